"""Memory from 1 to 10 million rows: `python -m benchmarks.memory`. Exits with 1 if it grows."""

import multiprocessing
import sys

import psutil
from sklearn.cluster import MiniBatchKMeans

from benchmarks import peers
from benchmarks.streams import stream
from benchmarks.timing import row, table

MARKS = (1_000_000, 10_000_000)
MOST_GROWTH = 1.01


def resident(name: str) -> list[int]:
    """Return the process's resident bytes as the stream passes each mark."""
    rows = stream("jump", k=16, d=16, n=65_536).rows  # repeated, so clusters keep moving
    learn, items, size = {
        "learn_many": lambda: (peers.model(16).learn_many, peers.cut(rows, 256), 256),
        "learn_one": lambda: (peers.model(16).learn_one, peers.dicts(rows), 1),
        "MiniBatchKMeans": lambda: (MiniBatchKMeans(16).partial_fit, peers.cut(rows, 4096), 4096),
    }[name]()
    readings, done = [], 0
    for mark in MARKS:
        while done * size < mark:
            learn(items[done % len(items)])
            done += 1
        readings.append(psutil.Process().memory_info().rss)
    return readings


def main() -> int:
    """Measure each in a process of its own."""
    table("process", *(f"MiB at {mark:,} rows" for mark in MARKS), "growth")
    flat = True
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in ("learn_many", "learn_one", "MiniBatchKMeans"):
            early, late = pool.apply(resident, [name])
            flat &= name == "MiniBatchKMeans" or late <= MOST_GROWTH * early
            row(f"`{name}`", f"{early / 2**20:.1f}", f"{late / 2**20:.1f}", f"{late / early:.3f}×")
    return 0 if flat else 1


if __name__ == "__main__":
    sys.exit(main())
