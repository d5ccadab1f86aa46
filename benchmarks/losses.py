"""What a plugin's loss costs: `python -m benchmarks.losses`.

A radial plugin is timed against the built-in Huber. A general loss is timed against the plain
NumPy step on the same windows; the model's time also covers its checks and relocation.
"""

import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import race
from streamgc import GradientClustering, Loss
from streamgc._core.step import apply_sums, gradient_sums
from streamgc.arrays import Array, Matrix
from streamgc.losses.registry import resolve

CLUSTERS = FEATURES = 16
WINDOW, BATCH = 4096, 256  # the model's defaults
OUTLIERS = 0.05
# The plain step is slow and costs the same every time, so fewer of its steps are timed.
BATCHES, PLAIN_BATCHES = 256, 16
MOST_RADIAL_COST, LEAST_GENERAL_GAIN = 3.0, 2.0


class GeneralHuber(Loss):
    """Huber's loss, declared so that the model cannot know it for a radial one."""

    L = 1.0
    delta = 6.0

    def g(self, x: Array, y: Array) -> Array:
        return np.linalg.norm(x - y, axis=-1)

    def f(self, x: Array, y: Array) -> Array:
        r = self.g(x, y)
        return np.where(r <= self.delta, 0.5 * r * r, self.delta * (r - 0.5 * self.delta))

    def grad_f(self, x: Array, y: Array) -> Array:
        return (x - y) * (self.delta / np.maximum(self.g(x, y), self.delta))[..., None]


def blobs(rng: np.random.Generator, side: float, outer: float) -> Matrix:
    """Return unit Gaussians in a cube of this side, and outliers from 0 to `outer`."""
    n = WINDOW + BATCHES * BATCH
    centers = rng.uniform(0, side, (CLUSTERS, FEATURES))
    rows = centers[rng.integers(CLUSTERS, size=n)] + rng.normal(size=(n, FEATURES))
    stray = rng.random(n) < OUTLIERS
    rows[stray] = rng.uniform(0, outer, (stray.sum(), FEATURES))
    return rows


def histograms(rng: np.random.Generator) -> Matrix:
    """Return counts of 100 draws from one of several distributions."""
    shares = rng.dirichlet(np.full(FEATURES, 0.3), CLUSTERS)
    return rng.multinomial(100, shares[rng.integers(CLUSTERS, size=WINDOW + BATCHES * BATCH)]) * 1.0


def warmed(loss: Loss, rows: Matrix) -> GradientClustering:
    """Return a model with default settings whose window is full."""
    model = GradientClustering(n_clusters=CLUSTERS, loss=loss, seed=0)
    model.learn_many(rows[:WINDOW])
    return model


def learning(loss: Loss, rows: Matrix) -> float:
    """Return the seconds that `learn_many` takes for a batch."""
    model = warmed(loss, rows)
    began = time.perf_counter()
    for start in range(WINDOW, len(rows), BATCH):
        model.learn_many(rows[start : start + BATCH])
    return (time.perf_counter() - began) / BATCHES


def plain_stepping(loss: Loss, rows: Matrix) -> float:
    """Return the seconds that the plain step takes on a window."""
    centers, points = warmed(loss, rows).cluster_centers_, loss.to_domain(rows)
    p = np.full(WINDOW, 1 / WINDOW)
    began = time.perf_counter()
    for start in range(BATCH, (PLAIN_BATCHES + 1) * BATCH, BATCH):
        sums = gradient_sums(loss, centers, points[start : start + WINDOW], p)
        centers = apply_sums(loss, centers, sums, step_size=None)
    return (time.perf_counter() - began) / PLAIN_BATCHES


def main() -> int:
    """Print the ratios, and return 1 if any misses its target."""
    rng = np.random.default_rng(0)
    rows = blobs(rng, side=16, outer=640)
    met = []

    print(f"{'radial plugin':<16}{'µs a batch':>12}{'huber':>10}  time against huber")
    for name in ("cauchy", "welsch", "tukey"):
        ours, peer = race(
            *(partial(learning, resolve(loss), rows) for loss in (name, "huber")), threaded=False
        )
        met.append(ours / peer <= MOST_RADIAL_COST)
        goal = f"at most {MOST_RADIAL_COST:g}×{'' if met[-1] else ': MISSED'}"
        print(f"{name:<16}{ours * 1e6:>12.0f}{peer * 1e6:>10.0f}  {ours / peer:.1f}× ({goal})")

    print(f"\n{'general loss':<16}{'µs a batch':>12}{'plain':>10}  speed against the plain step")
    for name, loss, data in (
        ("GeneralHuber", GeneralHuber(), rows),
        ("time_of_day", resolve("time_of_day"), blobs(rng, side=24, outer=24)),
        ("jensen_shannon", resolve("jensen_shannon"), histograms(rng)),
    ):
        ours, peer = race(
            partial(learning, loss, data), partial(plain_stepping, loss, data), threaded=False
        )
        met.append(peer / ours >= LEAST_GENERAL_GAIN)
        goal = f"at least {LEAST_GENERAL_GAIN:g}×{'' if met[-1] else ': MISSED'}"
        print(f"{name:<16}{ours * 1e6:>12.0f}{peer * 1e6:>10.0f}  {peer / ours:.1f}× ({goal})")
    return 0 if all(met) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
