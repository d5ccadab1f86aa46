"""Embeddings, text and many clusters: `python -m benchmarks.workloads`."""

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from benchmarks import corpora, peers
from benchmarks.datasets import TABLE, TEXTS, Datasets
from benchmarks.passes import Outcome, Passes
from benchmarks.speed import SHAPES
from benchmarks.streams import OUTLIER, stream
from benchmarks.timing import machine, row, table

LOSSES = ("cosine", "huber")
# For each corpus, the least ratio of speeds and the least NMI on the real set.
EMBEDDING_TARGETS = {"stackoverflow": (3, 0.73), "banking77": (2, 0.685), "news_t": (1, 0.74)}
ONE_ROW_TARGETS = {"huber": 8, "cosine": 6}
# What release 0.1.0 reached, as the mean of three seeds.
RELEASED_MNIST_COST = 39.02

# From an outcome: what its quality must be, in words, and whether it is.
Goal = Callable[[Outcome], tuple[str, bool]]


class Work(NamedTuple):
    """One row of the table."""

    name: str
    peer: str
    data: Callable[[], Any]
    run: Callable[[Passes, Any, int, str], Outcome]
    loss: str
    ratio: float | None = None
    goal: Goal | None = None


def at_least(least: float) -> Goal:
    """A floor on NMI."""
    return lambda outcome: (f"≥ {least:g}", outcome.ours >= least)


def at_most(most: float) -> Goal:
    """A ceiling on cost, or on mistakes."""
    return lambda outcome: (f"≤ {most:.4g}", outcome.ours <= most)


def cheaper_than_peer(outcome: Outcome) -> tuple[str, bool]:
    """With many clusters, our cost is at most 0.6 of the peer's."""
    share = outcome.ours / outcome.peer
    return f"≤ 0.6 of the peer's; is {share:.2f}", share <= 0.6


def same_count(outcome: Outcome) -> tuple[str, bool]:
    """Speed with no k counts only if the clusters are found."""
    return f"= {outcome.peer:g}", outcome.ours == outcome.peer


def embedding_work(sets: Datasets) -> Iterator[Work]:
    """A floor on NMI is for the real set. A generated one is judged by its speed."""
    for name in dict.fromkeys([*EMBEDDING_TARGETS, *sets.real(TEXTS)]):
        real, (ratio, nmi) = name in sets.real(TEXTS), EMBEDDING_TARGETS.get(name, (None, None))
        title = f"{name if real else name + '-like'} embeddings"
        data = functools.cache(functools.partial(sets.embeddings, name))
        goal = at_least(nmi) if real and nmi else None
        for loss in LOSSES:
            yield Work(f"learn {title}", "`partial_fit`", data, Passes.labels, loss, ratio, goal)
        for loss in LOSSES:
            yield Work(
                f"predict {title}", "`predict`", data, Passes.whole_array, loss, 1, at_most(0)
            )


def dense_work() -> Iterator[Work]:
    """These are the same with a folder as without."""
    near_released = at_most(1.01 * RELEASED_MNIST_COST)
    yield Work(
        "learn MNIST as float32",
        "`partial_fit`",
        corpora.mnist,
        Passes.cost,
        "huber",
        1.5,
        near_released,
    )
    many = functools.partial(stream, "clean", k=1000, d=8, n=32_768)
    run = functools.partial(Passes.cost, batch=2048)
    yield Work(
        "learn many blobs, batch 2,048", "`partial_fit`", many, run, "huber", 0.5, cheaper_than_peer
    )
    for d, k in dict.fromkeys(shape[:2] for shape in SHAPES):
        blobs = functools.partial(stream, "outliers", k=k, d=d, n=131_072)
        name = f"predict blobs in {d} features"
        yield Work(name, "`predict`", blobs, Passes.whole_array, "huber", 1, at_most(0))


def table_work(sets: Datasets) -> Iterator[Work]:
    """Only pendigits has targets."""
    for name in dict.fromkeys(["pendigits", *sets.real(TABLE)]):
        title = f"one row at a time, {name if name in sets.real(TABLE) else name + '-like'}"
        data = functools.partial(sets.table, name)
        targets = ONE_ROW_TARGETS if name == "pendigits" else {"huber": None}
        for loss, ratio in targets.items():
            yield Work(title, "river `KMeans`", data, Passes.row_by_row, loss, ratio)


def text_work(sets: Datasets) -> Iterator[Work]:
    """Sparse rows, as dicts and as a matrix."""
    real = "stackoverflow" in sets.real(TEXTS)
    title = "stackoverflow" if real else "stackoverflow-like"
    data = functools.cache(functools.partial(sets.texts, "stackoverflow"))
    for form, peer, run, ratio, nmi in (
        ("dicts", "river `TFIDF` itself", Passes.after_tfidf, 1, 0.56),
        ("CSR", "`partial_fit`", Passes.hashed, 10, 0.58),
    ):
        goal = at_least(nmi) if real else None
        for loss in LOSSES:
            yield Work(f"{title} words as {form}", peer, data, run, loss, ratio, goal)


def automatic_work(sets: Datasets) -> Iterator[Work]:
    """Once settled, finding k may take as long again as k given. Tracking may cost a tenth.

    A young stream is searched often by design, so a whole pass with no k has no target.
    """
    for scenario, k, d in (("clean", 16, 16), ("outliers", 8, 8)):
        data = functools.partial(stream, scenario, k=k, d=d, n=40 * 4096)
        name = f"find k, settled, {scenario} blobs in {d} features"
        yield Work(name, "ours with k given", data, Passes.settled, "huber", 0.5, same_count)
    sources = [
        ("blobs", functools.partial(stream, "outliers"), "huber"),
        *((n, functools.partial(sets.table, n), "huber") for n in sets.real(TABLE)),
        *((n, functools.partial(sets.embeddings, n), "cosine") for n in sets.real(TEXTS)),
    ]
    for name, data, loss in sources:
        yield Work(f"find k, young, {name}", "ours with k given", data, Passes.automatic, loss)
    for name, data, loss in sources:
        if name not in sets.in_time_order:
            yield Work(f"track, steady {name}", "ours without", data, Passes.tracking, loss, 0.9)


def fit_work(sets: Datasets) -> Iterator[Work]:
    """`fit` with no k takes at most half of fast_hdbscan's time, and no more than EVōC's."""
    for name, load, kind, title, peer, loss, ratio in (
        ("pendigits", sets.table, TABLE, "fast_hdbscan", peers.fast_hdbscan, "huber", 2),
        ("banking77", sets.embeddings, TEXTS, "EVōC", peers.evoc, "cosine", 1),
    ):
        work = f"find k by fit, {name if name in sets.real(kind) else name + '-like'}"
        run = functools.partial(Passes.whole_fit, peer=peer)
        yield Work(work, title, functools.partial(load, name), run, loss, ratio)


def report(work: Work, passes: Passes, most_rows: int | None) -> bool:
    """Print one row, and return whether it meets its targets."""
    data = work.data()
    k = len(set(data.labels.tolist()) - {OUTLIER})
    data = type(data)(*(part[:most_rows] for part in data))
    start = work.name, f"{len(data.labels):,}", f"{k:,}", work.loss, work.peer
    try:
        outcome = work.run(passes, data, k, work.loss)
    except ValueError as error:
        row(*start, *["-"] * 6, f"MISSED: {error}")
        return False
    fast = outcome.seconds.ratio >= (work.ratio or 0)
    goal, good = work.goal(outcome) if work.goal else ("-", True)
    row(
        *start,
        *(f"{seconds * 1e3:,.1f}" for seconds in outcome.seconds),
        f"{outcome.seconds.ratio:.3g}×",
        (f"{work.ratio:g}×" if work.ratio else "-") + " MISSED" * (not fast),
        f"{outcome.measure} {outcome.ours:.4g}",
        "-" if outcome.peer is None else f"{outcome.peer:.4g}",
        goal + " MISSED" * (not good),
    )
    return fast and good


@click.command()
@click.argument("only", nargs=-1)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of real sets, as NAME.tsv.gz and NAME.csv.gz.",
)
@click.option(
    "--in-time-order",
    default="news_t",
    show_default=True,
    metavar="A,B",
    help="The real sets that are not to be shuffled.",
)
@click.option("--rows", type=click.IntRange(1), help="Use only the first rows, as a quick check.")
@click.option("--repeats", type=click.IntRange(1), default=5, help="Turns to time.")
@click.option("--seeds", type=click.IntRange(1), default=3, help="Seeds to average quality over.")
def main(
    only: tuple[str, ...],
    data: Path | None,
    in_time_order: str,
    rows: int | None,
    repeats: int,
    seeds: int,
) -> None:
    """Time whole passes beside their targets, and exit with 1 if one is missed.

    ONLY picks the rows whose work and loss have all of its words, as in `learn news_t cosine`.
    A comma gives a choice, as in `MNIST,CSR`.
    """
    sets = Datasets(data, in_time_order.split(","))
    works = [*embedding_work(sets), *dense_work(), *table_work(sets), *text_work(sets)]
    chosen = [
        work
        for work in (*works, *automatic_work(sets), *fit_work(sets))
        if all(
            any(word in f"{work.name} {work.loss}".lower() for word in choice.lower().split(","))
            for choice in only
        )
    ]
    if not chosen:
        raise click.UsageError(f"no row has all of: {' '.join(only)}")
    print(machine())
    speed = "ours, ms", "peer, ms", "ratio", "target"
    table("work", "rows", "k", "loss", "peer", *speed, "our quality", "peer's", "target")
    met = [report(work, Passes(repeats, seeds), rows) for work in chosen]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
