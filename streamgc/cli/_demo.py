"""The measurements that `streamgc demo` shows."""

import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from river import cluster, datasets, metrics, preprocessing

from streamgc.arrays import Matrix
from streamgc.estimator import GradientClustering

Row = dict[str, float]
Model = TypeVar("Model", bound=Any)

GLITCHES = 0.05
SEEDS = 3
# river's KMeans calls its step size `halflife`. It is given whichever of these does best.
_PEER_STEPS = (0.01, 0.05, 0.5)
# One pass is over too soon to time, and is mostly seeding.
_TIMED_PASSES = 10


def image_segments() -> tuple[list[Row], list[str]]:
    """Return the data set's rows and their classes."""
    source: Any = datasets.ImageSegments
    pairs = list(source())
    return [x for x, _ in pairs], [y for _, y in pairs]


def glitched(rows: Matrix, share: float, seed: int) -> Matrix:
    """Return rows in a `share` of which one cell is 100 to 1,000 standard deviations out."""
    rng, dirty = np.random.default_rng(seed), rows.copy()
    hit = np.flatnonzero(rng.random(len(rows)) < share)
    columns = rng.integers(rows.shape[1], size=len(hit))
    sizes = rng.uniform(100, 1000, len(hit)) * rng.choice([-1, 1], len(hit))
    dirty[hit, columns] += sizes * rows.std(axis=0)[columns]
    return dirty


def ours(k: int, seed: int) -> GradientClustering:
    """Return the model that the demo shows."""
    return GradientClustering(k, scale=True, seed=seed)


def learn(model: Model, rows: Sequence[Row]) -> Model:
    """Feed `model` one row at a time, and return it."""
    for x in rows:
        model.learn_one(x)
    return model


def composition(
    model: GradientClustering, rows: Sequence[Row], classes: Sequence[str]
) -> dict[int, list[tuple[str, float]]]:
    """Return each cluster's three commonest classes, with their shares."""
    counts: dict[int, Counter[str]] = {label: Counter() for label in model.centers}
    for x, name in zip(rows, classes, strict=True):
        counts[model.predict_one(x)][name] += 1
    return {
        label: [(name, n / count.total()) for name, n in count.most_common(3)]
        for label, count in counts.items()
    }


def agreements(rows: Sequence[Row], classes: Sequence[str], share: float) -> tuple[float, float]:
    """Return our score and the peer's on the clean rows, after learning them with glitches."""
    k, names = len(set(classes)), list(rows[0])
    cells = np.array([[x[name] for name in names] for x in rows], float)
    feeds = [
        [dict(zip(names, row, strict=True)) for row in glitched(cells, share, seed).tolist()]
        for seed in range(SEEDS)
    ]

    def score(make: Callable[[int], Any]) -> float:
        scores = []
        for seed, feed in enumerate(feeds):
            model, metric = learn(make(seed), feed), _untyped(metrics.AdjustedRand)
            for x, name in zip(rows, classes, strict=True):
                metric.update(name, model.predict_one(x))
            scores.append(float(metric.get()))
        return statistics.mean(scores)

    def peer(step: float) -> Callable[[int], Any]:
        return lambda seed: _untyped(preprocessing.StandardScaler) | _kmeans(k, step, seed)

    return score(lambda seed: ours(k, seed)), max(score(peer(step)) for step in _PEER_STEPS)


def speeds(rows: Sequence[Row], k: int) -> tuple[float, float]:
    """Return rows learned a second by us and by the peer, which is spared its scaler."""

    def rate(model: Any) -> float:
        learn(model, rows)
        began = time.perf_counter()
        for _ in range(_TIMED_PASSES):
            learn(model, rows)
        return _TIMED_PASSES * len(rows) / (time.perf_counter() - began)

    return rate(ours(k, seed=0)), rate(_kmeans(k, _PEER_STEPS[0], seed=0))


def _kmeans(k: int, step: float, seed: int) -> Any:
    return cluster.KMeans(k, halflife=step, seed=seed)


def _untyped(constructor: Any) -> Any:
    """Call one of river's constructors that have no annotations."""
    return constructor()
