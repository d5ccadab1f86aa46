"""The speed targets: `python -m benchmarks.speed`. Exits with 1 if one is missed."""

import sys

from benchmarks import peers, score_speed
from benchmarks.streams import stream
from benchmarks.timing import Race, machine, micros, row, table
from streamgc.arrays import Matrix

# Features, clusters, batch size, and how many times MiniBatchKMeans' speed we must reach.
SHAPES = [(2, 8, 256, 8.0), (16, 16, 256, 6.0), (16, 16, 4096, 1.2), (128, 64, 256, 1.5)]
TIMED_BATCHES = 256
EVERYTHING_ON = {"scale": True, "missing": "impute"}


def blobs(d: int, k: int, batch: int) -> Matrix:
    """Return a window's worth of blobs with 5% outliers, and then the batches to time."""
    return stream("outliers", k=k, d=d, n=(peers.WINDOW_BATCHES + TIMED_BATCHES) * batch).rows


def main() -> int:
    """Print each ratio beside its target."""
    met = []

    def report(work: str, peer: str, result: Race, target: float | None) -> None:
        met.append(result.ratio >= (target or 0))
        goal = (f"{target:g}×" if target else "-") + " MISSED" * (not met[-1])
        row(work, peer, micros(result.ours), micros(result.peer), f"{result.ratio:.1f}×", goal)

    print(machine())
    table("work", "peer", "ours, µs", "peer, µs", "ratio", "target")
    usual = blobs(16, 16, 256)
    learning, predicting = peers.one_row(usual, 16)
    report("`learn_one`, 16 features, k = 16", "river `KMeans`", learning, 15)
    report("`predict_one`, the same", "river `KMeans`", predicting, 12)
    for d, k, batch, target in SHAPES:
        rows, shape = blobs(d, k, batch), f"{d} features, k = {k}, batch {batch:,}"
        report(f"`learn_many`, {shape}", "`partial_fit`", peers.learn_many(rows, k, batch), target)
        report("`predict_many`, the same", "`predict`", peers.predict_many(rows, k, batch), 1)

    learning, predicting = peers.one_row(usual, 16, **EVERYTHING_ON)
    report("`learn_one`, 16 features, k = 16, scaled and imputing", "river `KMeans`", learning, 10)
    report("`predict_one`, the same", "river `KMeans`", predicting, 6)
    many = peers.learn_many(usual, 16, 256, **EVERYTHING_ON)
    report("`learn_many`, the same, batch 256", "`partial_fit`", many, 3)
    for result in score_speed.races():
        report(*result)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
