"""`streamgc demo`: the main job on real data, with nothing to set up."""

import click

from streamgc.cli._shared.console import reporting, show_clusters


@click.command("demo")
def command() -> None:
    """Cluster real data beside river's KMeans, clean and with glitches."""
    with reporting():
        from streamgc.cli import _demo as demo

        rows, classes = demo.image_segments()
        k = len(set(classes))
        print(
            f"ImageSegments, which ships with river: {len(rows):,} patches of outdoor photographs, "
            f"{len(rows[0])} features,\n{k} classes labelled by the Vision Group of the University "
            "of Massachusetts. One pass, a row at a time.\n",
            flush=True,
        )
        model = demo.learn(demo.ours(k, seed=0), rows)
        show_clusters(model, stdout=True)
        print("\ncluster  commonest true classes")
        for label, shares in demo.composition(model, rows, classes).items():
            print(f"{label:>7}  " + ", ".join(f"{name} {share:.0%}" for name, share in shares))

        print(f"\n{'':<44}{'streamgc':>10}{'river KMeans':>14}")
        for title, share in (
            ("clean", 0.0),
            (f"glitches in {demo.GLITCHES:.0%} of rows", demo.GLITCHES),
        ):
            mine, theirs = demo.agreements(rows, classes, share)
            print(f"{'agreement, ' + title:<44}{mine:>10.2f}{theirs:>14.2f}", flush=True)
        mine, theirs = demo.speeds(rows, k)
        print(f"{'rows learned a second':<44}{mine:>10,.0f}{theirs:>14,.0f}   {mine / theirs:.1f}×")
        print(
            "\nAgreement is the adjusted Rand index with the true classes (0 is chance, 1 perfect),"
            f"\nthe mean of {demo.SEEDS} seeds. streamgc has scale=True; KMeans follows a "
            "StandardScaler,\nwith the best of three step sizes. A glitch puts one cell 100 to "
            "1,000\nstandard deviations out.\nNext: streamgc run your.csv -k 5"
        )
