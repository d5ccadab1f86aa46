"""Timing two things in turns, and printing the outcome."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

# The two sides are timed in turns, this often, so that a busy spell slows both.
REPEATS = 9

Timer = Callable[[], float]


class Race(NamedTuple):
    """Seconds for one item of work, from the turn whose ratio was the median."""

    ours: float
    peer: float

    @property
    def ratio(self) -> float:
        """How many times as fast as the peer we are."""
        return self.peer / self.ours


def each(call: Callable[[Any], object], items: Sequence[Any], warm_up: Iterable[Any] = ()) -> float:
    """Return the mean seconds that `call` takes for an item."""
    for item in warm_up:
        call(item)
    began = time.perf_counter()
    for item in items:
        call(item)
    return (time.perf_counter() - began) / len(items)


def race(ours: Timer, peer: Timer, repeats: int = REPEATS, threaded: bool = True) -> Race:
    """Time both in turns. A `threaded` peer gets the better median of one thread and of all."""
    ours()  # loads kernels
    mine: list[float] = []
    theirs: dict[int, list[float]] = {1: [], (threaded and os.cpu_count()) or 1: []}
    for _ in range(repeats):
        for threads, times in theirs.items():
            with threadpool_limits(threads):
                times.append(peer())
        time.sleep(0.15 * threaded)  # until the peer's idle threads stop spinning
        mine.append(ours())
    best = min(theirs.values(), key=statistics.median)
    return sorted(map(Race, mine, best), key=lambda pair: pair.ratio)[repeats // 2]


def table(*headings: str) -> None:
    """Start a Markdown table."""
    print()
    row(*headings)
    print("|" + "---|" * len(headings))


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def micros(seconds: float) -> str:
    """Format a time in microseconds."""
    return f"{seconds * 1e6:,.{2 if seconds < 1e-5 else 0}f}"


def machine() -> str:
    """Describe the hardware and the versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{n} {version(n)}" for n in ("numba", "numpy", "river", "scikit-learn"))
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} × {processor}; Python {platform.python_version()}, {versions}"
