"""Speed where there is no target, losses included: `python -m benchmarks.survey`."""

import gc
import os
import subprocess
import sys
import tempfile
import time

import faiss
import numpy as np
from river import cluster, datasets
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.speed import SHAPES, blobs
from benchmarks.streams import stream
from benchmarks.timing import Race, each, machine, micros, race, row, table

FEW_REPEATS = 3
FIRST_LABEL = """
import streamgc
model = streamgc.GradientClustering(3)
for i in range(300):
    model.learn_one({"a": i % 3 * 9 + i / 1000, "b": i % 7})
model.predict_one({"a": 1, "b": 1})
"""
PEER_FIRST_LABEL = FIRST_LABEL.replace("import streamgc", "from river import cluster").replace(
    "streamgc.GradientClustering", "cluster.KMeans"
)


def show(work: str, result: Race) -> None:
    """Print one race."""
    row(work, micros(result.ours), micros(result.peer), f"{result.ratio:.1f}×")


def other_data() -> None:
    """Where bounds help little, and on real data."""
    table("`learn_many`, batch 256", "ours, µs", "`partial_fit`, µs", "ratio")
    rng = np.random.default_rng(0)
    for d, k in [(2, 8), (16, 16), (128, 64)]:
        places = rng.normal(size=(k, d)) * 2 / np.sqrt(2 * d)  # about 2 deviations apart
        rows = places[rng.integers(k, size=40_960)] + rng.normal(size=(40_960, d))
        show(f"overlapping, {d} features, k = {k}", peers.learn_many(rows, k, 256, FEW_REPEATS))
    shuttle = np.array([list(x.values()) for x, _ in datasets.Shuttle()], float)
    show("Shuttle, 9 features, k = 7", peers.learn_many(shuttle, 7, 256, FEW_REPEATS))
    wide = stream("outliers", k=256, d=768, n=256 * 144).rows
    show("blobs, 768 features, k = 256", peers.learn_many(wide, 256, 256, FEW_REPEATS))


def growth() -> None:
    """The cost of a batch when one size is ten times the usual."""
    table("size", "ours, µs", "times the usual", "`partial_fit`, µs", "ratio")
    usual = 0.0
    for title, d, k, window in [
        ("16 features, k = 16, window 4,096", 16, 16, 4096),
        ("window 40,960", 16, 16, 40_960),
        ("k = 160", 16, 160, 4096),
        ("160 features", 160, 16, 4096),
    ]:
        rows = stream("outliers", k=k, d=d, n=256 * 800).rows
        result = peers.learn_many(rows, k, 256, FEW_REPEATS, window_size=window)
        usual = usual or result.ours
        times = f"{result.ours / usual:.1f}"
        row(title, micros(result.ours), times, micros(result.peer), f"{result.ratio:.1f}×")


def assignment() -> None:
    """Labelling against faiss, and against a bare float32 matrix product on one thread."""
    table("shape", "`predict_many`, µs", "faiss, µs", "ratio", "GFLOP/s", "share of peak")
    square = np.ones((1024, 1024), np.float32)
    with threadpool_limits(1):
        peak = 2 * 1024**3 / min(each(lambda a: a @ a, [square]) for _ in range(10))
    for d, k, batch in [*(shape[:3] for shape in SHAPES), (768, 256, 256)]:
        batches = peers.cut(stream("outliers", k=k, d=d, n=32 * batch).rows, batch)
        result, rate = _assignment_of(batches, k)
        cells = micros(result.ours), micros(result.peer), f"{result.ratio:.1f}×"
        row(
            f"{d} features, k = {k}, batch {batch:,}",
            *cells,
            f"{rate / 1e9:.0f}",
            f"{rate / peak:.0%}",
        )
    print(f"\nPeak is NumPy's float32 product of 1,024² matrices: {peak / 1e9:.0f} GFLOP/s.")


def _assignment_of(batches: list[np.ndarray], k: int) -> tuple[Race, float]:
    (batch, d), model = batches[0].shape, peers.model(k, len(batches[0]))
    each(model.learn_many, batches)
    centers, index = np.ascontiguousarray(model.cluster_centers_), faiss.IndexFlatL2(d)
    index.add(centers.astype(np.float32))
    singles = [rows.astype(np.float32) for rows in batches]  # faiss is spared the conversion
    result = race(
        lambda: each(model.predict_many, batches),
        lambda: each(lambda rows: index.search(rows, 1), singles),
    )
    return result, 2 * batch * k * d / result.ours


def pauses() -> None:
    """How long single calls to `learn_one` take, from the first row on."""
    table("`learn_one`, 16 features, k = 16", "median, µs", "99.9%, µs", "worst, µs")
    steady, jump = blobs(16, 16, 256), stream("jump", k=16, d=16, n=69_632).rows
    for title, model, rows in [
        ("steady clusters", peers.model(16), steady),
        ("all clusters jump half way", peers.model(16), jump),
        ("river `KMeans`", cluster.KMeans(16, seed=0), steady),
    ]:
        records = peers.dicts(rows)
        gc.disable()  # its pauses would be the benchmark's own rows being scanned
        times = [each(model.learn_one, [x]) for x in records]
        gc.enable()
        row(title, *map(micros, np.percentile(times, [50, 99.9, 100])))


def first_label() -> None:
    """From starting Python to a label, after 300 rows."""
    table("time to the first label", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        for title, program in [
            ("cold kernel cache", FIRST_LABEL),
            ("warm kernel cache", FIRST_LABEL),
            ("river `KMeans`", PEER_FIRST_LABEL),
        ]:
            began = time.perf_counter()
            env = {**os.environ, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", program], env=env, check=True)
            row(title, f"{time.perf_counter() - began:.1f}")


if __name__ == "__main__":
    print(machine())
    for part in (other_data, growth, assignment, pauses, first_label):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
