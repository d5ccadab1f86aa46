"""A model for each key: `python -m benchmarks.fleet`. Exits with 1 if a target is missed."""

import functools
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import psutil
from river import anomaly, cluster

from benchmarks.timing import Race, each, machine, micros, race, row, table
from streamgc import GradientClustering, KeyedClustering

REPEATS = 3
MOST_MIB = 400
# A larger fleet misses the processor's caches more, and so does the peer's.
MOST_GROWTH = 1.25


def readings(devices: int, each_has: int) -> pd.DataFrame:
    """Return three sensors of devices that take turns, each around a normal of its own."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(each_has, devices, 3)) + rng.uniform(0, 100, (devices, 3))
    frame = pd.DataFrame(rows.reshape(-1, 3).round(3), columns=["temp", "load", "vibration"])
    return frame.assign(device=[f"pump-{i}" for i in range(devices)] * each_has)


def keyed(k: Any = 3) -> KeyedClustering:
    """Return a new model."""
    return KeyedClustering(GradientClustering(k, seed=0), "device")


def ours(records: list[dict], method: str, k: Any = 3) -> float:
    """Return the seconds to ask about a row and learn it, over a new model's whole pass."""
    model = keyed(k)
    ask = getattr(model, method)
    return each(lambda x: (ask(x), model.learn_one(x)), records)


def by_hand(records: list[dict], method: str, new: Callable[[], Any]) -> float:
    """Return the same for a dict of a peer's models."""
    models: dict[str, Any] = {}

    def meet(given: dict) -> None:
        x = given.copy()
        key = x.pop("device")
        if key not in models:
            models[key] = new()
        getattr(models[key], method)(x)
        models[key].learn_one(x)

    return each(meet, records)


def races() -> Iterator[tuple[str, str, Race, float | None]]:
    """Yield some work, the peer, the times for a row, and any target."""
    frame = readings(500, 400)
    records, few = frame.to_dict("records"), readings(50, 400).to_dict("records")
    trees = functools.partial(anomaly.HalfSpaceTrees, seed=0)
    means = functools.partial(cluster.KMeans, 3, seed=0)
    for work, peer, rows, method, k, new, target in (
        ("label and learn, k = 3", "a dict of `KMeans`", records, "predict_one", 3, means, 1),
        ("score and learn, k = 3", "a dict of `HalfSpaceTrees`", few, "score_one", 3, trees, 5),
        ("score and learn, no k", "the same", few, "score_one", "auto", trees, None),
    ):
        timers = (
            functools.partial(ours, rows, method, k),
            functools.partial(by_hand, rows, method, new),
        )
        yield work, peer, race(*timers, REPEATS, threaded=False), target

    def loop(whole: pd.DataFrame) -> None:
        each(keyed().learn_one, whole.to_dict("records"))

    found = race(
        lambda: each(keyed().learn_many, [frame]) / len(frame),
        lambda: each(loop, [frame]) / len(frame),
        REPEATS,
        threaded=False,
    )
    yield "`learn_many` on a frame", "our `learn_one` on its rows", found, 3


def cost_of_a_row(devices: int) -> float:
    """Return the seconds to label and learn a row, in a fleet whose keys each have 12."""
    return ours(readings(devices, 12).to_dict("records"), "predict_one")


def resident() -> float:
    """Return the MiB that 10,000 keys of 300 rows add to a process, once each has been read."""
    frame, process, model = readings(10_000, 300), psutil.Process(), keyed()
    ours(readings(1, 300).to_dict("records"), "score_one")  # loads kernels
    before = process.memory_info().rss
    for start in range(0, len(frame), 100_000):
        model.learn_many(frame[start : start + 100_000])
    model.predict_many(frame[:10_000])
    model.score_many(frame[:10_000])
    return (process.memory_info().rss - before) / 2**20


def main() -> int:
    """Print each figure beside its target."""
    met = []

    def verdict(good: bool, target: str) -> str:
        met.append(good)
        return target + " MISSED" * (not good)

    print(machine())
    table("work", "peer", "ours, µs", "peer, µs", "ratio", "target")
    for work, peer, found, target in races():
        goal = verdict(found.ratio >= target, f"{target}×") if target else "-"
        row(work, peer, *map(micros, found), f"{found.ratio:.2f}×", goal)
    table("measure", "figure", "target")
    growth = cost_of_a_row(100_000) / min(cost_of_a_row(1000) for _ in range(REPEATS))
    goal = verdict(growth <= MOST_GROWTH, f"{MOST_GROWTH}×")
    row("cost of a row with 100,000 keys, over that with 1,000", f"{growth:.2f}×", goal)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        mib = pool.apply(resident)
    row("MiB for 10,000 keys of 300 rows", f"{mib:.0f}", verdict(mib <= MOST_MIB, f"{MOST_MIB}"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
