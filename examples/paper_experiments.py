"""The experiments of "Gradient Based Clustering", run through the public estimator.

    python -m examples.paper_experiments --out docs/img

Prints a Markdown table and saves two pictures for each data set. Needs streamgc[test].
"""

from pathlib import Path

import click

from examples.paper import experiments, report


@click.command(help=__doc__)
@click.option(
    "--data",
    type=click.Choice(list(experiments.DATA)),
    multiple=True,
    default=list(experiments.DATA),
    help="Run on this data set only.",
)
@click.option("--runs", type=click.IntRange(min=2), default=20, show_default=True)
@click.option("--steps", type=click.IntRange(min=1), default=300, show_default=True)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="build/paper",
    show_default=True,
    help="The folder for the pictures.",
)
def main(data: tuple[str, ...], runs: int, steps: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    results = []
    for name in data:
        dataset = experiments.DATA[name]()
        panels = []
        for noise in experiments.NOISES:
            click.echo(f"{dataset.title}, {noise}: {runs} runs", err=True)
            panels.append(experiments.compare(dataset, noise, runs, steps))
        report.draw(panels[:1], out / f"paper-{name}-kmeans.png")
        report.draw(panels[1:], out / f"paper-{name}-huber.png")
        results += panels
    click.echo(report.table(results))
    click.echo(f"The pictures are in {out}.", err=True)


if __name__ == "__main__":
    main()
