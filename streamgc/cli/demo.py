"""`streamgc demo`: the main job on real data, with nothing to set up."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamgc.cli._shared.console import reporting

if TYPE_CHECKING:
    from streamgc.cli._demo import Stream
    from streamgc.estimator import GradientClustering


@click.command("demo")
@click.option(
    "--report",
    metavar="FILE.html",
    default="streamgc-demo.html",
    show_default=True,
    help="Where to write the page that shows the clusters.",
)
def command(report: str) -> None:
    """Cluster a dirty stream of real data with no k given, beside river's models."""
    with reporting():
        from streamgc._atomic import atomic_write
        from streamgc.cli import _demo as demo
        from streamgc.cli._shared.paths import check_paths

        check_paths({}, {"--report": report})
        data = demo.stream(demo.GLITCHES, 0)
        (n, d), k = data.clean.shape, len(set(data.classes))
        _say(
            f"ImageSegments ships with river: {n:,} patches of outdoor photographs, with {d} "
            f"features, in {k} classes labelled by the Vision Group of the University of "
            f"Massachusetts. We stream it once, hold the {demo.LATE} back until late, and in "
            f"{demo.GLITCHES:.0%} of the rows put one value 100 to 1,000 standard deviations out. "
            "The model sees no class, and is given no k:"
        )
        print('    GradientClustering(n_clusters="auto", scale=True)\n', flush=True)
        model, page = demo.watched(data)
        _tell(model, data)
        _compare(k)
        with atomic_write(report) as file:
            file.write(page.encode())
        print("Next, on your own data: streamgc fit FILE -o labelled.csv --report report.html")
        print(f"See these clusters in the report: {Path(report).resolve().as_uri()}")


def _say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 88), end="\n\n", flush=True)


def _tell(model: "GradientClustering", data: "Stream") -> None:
    """Say what the model made of the stream."""
    from streamgc.cli import _demo as demo

    labels, late = demo.labels_of(model, data), data.classes == demo.LATE
    print("cluster   rows   prototypes   commonest true classes")
    for label, prototypes in Counter(model.prototype_labels_.tolist()).items():
        size = int((labels == label).sum())
        classes = Counter(data.classes[labels == label].tolist()).most_common(3)
        shares = (f"{name} {n / size:.0%}" for name, n in classes if n >= size / 20)
        found = ", ".join(shares) or "none: it has only glitches"
        print(f"{label:>7}  {size:>5,}   {prototypes:>10}   {found}")
    print()
    _say(
        "A cluster has as many prototypes as its shape needs, and a row goes to the nearest. This "
        "is one run; another seed cuts the classes differently, so the last table has means."
    )

    flagged, glitches = model.score_many(data.fed) > 1, data.glitches
    _say(
        f"Glitches: {flagged[glitches].sum()} of the {glitches.sum()} are flagged as outliers, and "
        f"{flagged[~glitches].mean():.0%} of the other rows."
    )
    label, first = demo.best_for_late(labels, data)[0], int(late.argmax()) + 1
    born = [
        f", which began at row {event['n_learned']:,},"
        for event in model.events()
        if event["label"] == label and event["kind"] in ("birth", "split")
    ][-1:]
    _say(
        f"The late class: the first {demo.LATE} came at row {first:,}. Cluster {label}"
        f"{''.join(born)} has {(labels[late] == label).mean():.0%} of the {demo.LATE}, and "
        f"is {late[labels == label].mean():.0%} {demo.LATE}."
    )


def _compare(k: int) -> None:
    """Show each contender on the stream without its glitches, and with them."""
    from streamgc.cli import _demo as demo

    line = "{:<21}{:>10}{:>13}{:>12}{:>10}{:>13}".format
    print(f"{'':<22}{' clean ':-^9}    {' with glitches ':-^31}{'rows a':>13}")
    print(line("", "agreement", "agreement", "late class", "clusters", "second"))
    for contender in demo.contenders(k):
        clean, make = demo.best_result(contender, 0.0)
        dirty, _ = demo.best_result(contender, demo.GLITCHES)
        rate = demo.rate(make, scaled=contender.scalers != [None])
        scores = (f"{score:z.2f}" for score in (clean.agreement, dirty.agreement, dirty.late))
        print(line(contender.name, *scores, f"{dirty.clusters:.0f}", f"{rate:,.0f}"), flush=True)
    print()
    _say(
        "Agreement is the adjusted Rand index with the true classes (0 is chance, 1 perfect), and "
        f"late class is the F1 score of the best cluster for it; both are means of {demo.SEEDS} "
        "seeds. Each peer has the best of three settings and of river's standard and robust "
        "scalers, and is timed without its scaler."
    )
