"""Memory over a long stream: `python -m benchmarks.memory [WORK ...]`. Exits with 1 if it grows."""

import itertools
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from typing import Any

import psutil
from sklearn.cluster import MiniBatchKMeans

from benchmarks import corpora, peers
from benchmarks.streams import stream
from benchmarks.timing import row, table

# The rows at which memory is read.
MARKS = {
    "learn_many": (1_000_000, 10_000_000),
    "learn_one": (1_000_000, 10_000_000),
    "MiniBatchKMeans": (1_000_000, 10_000_000),
    "new_words": (100_000, 1_000_000),
}
MOST_GROWTH = 1.01


def documents() -> Iterator[dict[str, float]]:
    """Yield short texts without end, each with two words that were never seen before."""
    for i, title in enumerate(itertools.cycle(corpora.titles().documents)):
        yield dict.fromkeys([*title.split(), f"user{i}", f"link{i}"], 1.0)


def feed(name: str) -> tuple[Callable[[Any], object], Iterator[Any], int]:
    """Return a way to learn, endless items for it, and the rows in an item."""
    if name == "new_words":
        return peers.model(20, loss="cosine").learn_one, documents(), 1
    rows = stream("jump", k=16, d=16, n=65_536).rows  # repeated, so clusters keep moving
    if name == "learn_one":
        return peers.model(16).learn_one, itertools.cycle(peers.dicts(rows)), 1
    if name == "learn_many":
        return peers.model(16).learn_many, itertools.cycle(peers.cut(rows, 256)), 256
    return MiniBatchKMeans(16).partial_fit, itertools.cycle(peers.cut(rows, 4096)), 4096


def resident(name: str, marks: tuple[int, int]) -> list[int]:
    """Return the process's resident bytes as the stream passes each mark."""
    learn, items, size = feed(name)
    readings, done = [], 0
    for mark in marks:
        while done < mark:
            learn(next(items))
            done += size
        readings.append(psutil.Process().memory_info().rss)
    return readings


def main(names: list[str]) -> int:
    """Measure each in a process of its own."""
    if unknown := set(names) - set(MARKS):
        sys.exit(f"no work {', '.join(unknown)}; there are {', '.join(MARKS)}")
    table("work", "from row", "to row", "MiB before", "MiB after", "growth", "target")
    met = []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in names or MARKS:
            early, late = pool.apply(resident, [name, MARKS[name]])
            ours = name != "MiniBatchKMeans"
            met.append(not ours or late <= MOST_GROWTH * early)
            row(
                f"`{name}`",
                *(f"{mark:,}" for mark in MARKS[name]),
                *(f"{size / 2**20:.1f}" for size in (early, late)),
                f"{late / early:.3f}×",
                f"{MOST_GROWTH}×" + " MISSED" * (not met[-1]) if ours else "-",
            )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
