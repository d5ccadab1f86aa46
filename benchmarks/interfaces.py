"""Whole passes by a new model, through each interface: `python -m benchmarks.interfaces`."""

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import pandas as pd
from river import cluster
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.datasets import load_iris

from benchmarks import feeds, peers
from benchmarks.datasets import TABLE, Datasets
from benchmarks.timing import each, machine, race, row, table
from streamgc import GradientClustering
from streamgc.arrays import Matrix
from streamgc.sklearn import GradientClusterer

Pass = Callable[[], object]


class Work(NamedTuple):
    """One row of the table. `passes` returns ours and the peer's."""

    name: str
    peer: str
    target: float
    passes: Callable[[], tuple[Pass, Pass]]


def by_row(rows: Callable[[], Matrix], k: Any) -> tuple[Pass, Pass]:
    """Label each row, and then learn it."""
    records = peers.dicts(rows())

    def through(model: Any) -> None:
        for x in records:
            model.predict_one(x)
            model.learn_one(x)

    peer = cluster.DBSTREAM if k == "auto" else functools.partial(cluster.KMeans, k, seed=0)
    return lambda: through(GradientClustering(k, seed=0)), lambda: through(peer())


def in_calls(rows: Callable[[], Matrix], k: int, size: int, ours: Any) -> tuple[Pass, Pass]:
    """Learn `size` rows at a time, by the method that `ours(k)` returns."""
    whole = rows()
    calls = [whole[start : start + size] for start in range(0, len(whole), size)]
    return (
        lambda: each(ours(k), calls),
        lambda: each(MiniBatchKMeans(k, batch_size=size, random_state=0).partial_fit, calls),
    )


def fitting(rows: Callable[[], Matrix], k: int) -> tuple[Pass, Pass]:
    """Fit all the rows at once."""
    whole = rows()
    return (
        lambda: GradientClusterer(k, random_state=0).fit(whole),
        lambda: KMeans(k, random_state=0).fit(whole),
    )


def transforming(rows: Callable[[], Matrix], k: int) -> tuple[Pass, Pass]:
    """Take every row's distance to every center."""
    whole = rows()
    ours, peer = (
        kind(k, random_state=0).fit(whole) for kind in (GradientClusterer, MiniBatchKMeans)
    )
    return lambda: ours.transform(whole), lambda: peer.transform(whole)


def all_work(folder: Path | None) -> Iterator[Work]:
    """Without a folder, generated rows stand in for each set."""
    sets = Datasets(folder, ["news_t", "2CDT"])

    def office() -> Matrix:
        if folder and (path := folder / "sensors/occupancy.csv.gz").exists():
            rows = pd.read_csv(path).iloc[:, 1:-1].to_numpy(float)
        else:
            rows = feeds.wandering(d=5).rows
        return (rows - rows.mean(axis=0)) / rows.std(axis=0)

    def drifting() -> Matrix:
        real = "2CDT" in sets.real(TABLE)
        return (sets.table("2CDT") if real else feeds.drifting(feeds.grid(2, 9)[:2], 0.01, 0)).rows

    def pens() -> Matrix:
        return sets.table("pendigits").rows

    def learn_many(k: int, loss: str = "huber") -> Any:
        return GradientClustering(k, loss, seed=0).learn_many

    def partial_fit(k: int) -> Any:
        return GradientClusterer(k, random_state=0).partial_fit

    texts = functools.cache(lambda name: sets.embeddings(name).rows)
    banking = functools.partial(texts, "banking77")
    histograms = functools.partial(learn_many, loss="jensen_shannon")
    batches = "`MiniBatchKMeans`"
    for name, peer, target, run, *arguments in (
        ("by row: occupancy, k = 5", "river's `KMeans`", 3, by_row, office, 5),
        ("by row: 2CDT", "river's `KMeans`", 2, by_row, drifting, 2),
        ("by row: occupancy, no k", "`DBSTREAM`", 3, by_row, office, "auto"),
        ("`learn_many`: pendigits by 256", batches, 3, in_calls, pens, 10, 256, learn_many),
        ("`learn_many`: pendigits by 2,048", batches, 1, in_calls, pens, 10, 2048, learn_many),
        ("`jensen_shannon`: pendigits", batches, 0.5, in_calls, pens, 10, 256, histograms),
        ("`partial_fit`: pendigits by 32", batches, 2, in_calls, pens, 10, 32, partial_fit),
        ("`partial_fit`: banking77 by 256", batches, 1.5, in_calls, banking, 77, 256, partial_fit),
        ("`fit`: iris", "`KMeans`", 1, fitting, lambda: load_iris().data, 3),
        ("`fit`: pendigits", "`KMeans`", 2, fitting, pens, 10),
        ("`transform`: banking77", batches, 1, transforming, banking, 77),
    ):
        yield Work(name, peer, target, functools.partial(run, *arguments))


@click.command()
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of real sets, as for benchmarks.workloads.",
)
@click.option("--repeats", type=click.IntRange(1), default=5, help="Turns to time.")
def main(data: Path | None, repeats: int) -> None:
    """Time each beside its target, and exit with 1 if one is missed."""
    print(machine())
    table("work", "peer", "ours, ms", "peer, ms", "ratio", "target")
    met = []
    for name, peer, target, passes in all_work(data):
        timers = (functools.partial(each, lambda run: run(), [run]) for run in passes())
        found = race(*timers, repeats, threaded=not name.startswith("by row"))
        met.append(found.ratio >= target)
        times = (f"{seconds * 1e3:,.1f}" for seconds in found)
        row(name, peer, *times, f"{found.ratio:.2f}×", f"{target:g}×" + " MISSED" * (not met[-1]))
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
