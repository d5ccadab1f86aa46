"""What a scenario is, and the data and measures that several of them share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks import streams
from benchmarks.streams import OUTLIER, Labelled
from streamgc import GradientClustering
from streamgc.arrays import Indices, Matrix

BATCH = 256


class Scenario(NamedTuple):
    """A score, and the least that passes; or the most, if the bar is a `ceiling`."""

    score: Callable[[], float]
    bar: float
    ceiling: bool

    @property
    def name(self) -> str:
        return self.score.__name__

    def passes(self, score: float) -> bool:
        return score <= self.bar if self.ceiling else score >= self.bar


def at_least(bar: float) -> Callable[[Callable[[], float]], Scenario]:
    return lambda score: Scenario(score, bar, ceiling=False)


def at_most(bar: float) -> Callable[[Callable[[], float]], Scenario]:
    return lambda score: Scenario(score, bar, ceiling=True)


stream = functools.lru_cache(maxsize=64)(streams.stream)


@functools.cache
def embeddings(name: str) -> Labelled:
    from benchmarks import corpora  # needs the bench extra, which the tests do without

    return corpora.embeddings(corpora.EMBEDDINGS[name])


def blobs(places: Any, n: int, seed: int, spread: Any = 1.0, odds: Any = None) -> Labelled:
    """Return Gaussians around `places`. `spread` and `odds` may be given for each."""
    rng, places = np.random.default_rng(seed), np.asarray(places, float)
    p = None if odds is None else np.divide(odds, np.sum(odds))
    labels = rng.choice(len(places), n, p=p)
    widths = np.broadcast_to(spread, len(places))[labels, None]
    return Labelled(places[labels] + widths * rng.normal(size=(n, places.shape[1])), labels)


def drifting(places: Any, speed: float, seed: int, odds: Any = None) -> Labelled:
    """Return 8,192 rows of `blobs` in a plane, which all move `speed` deviations with each row."""
    rows, labels = blobs(places, 8192, seed, odds=odds)
    return Labelled(rows + np.outer(speed * np.arange(len(rows)), [0.8, 0.6]), labels)


def sites(count: int, d: int, seed: int) -> Matrix:
    return streams.sites(np.random.default_rng([seed, count]), count, d)


def grid(side: int, gap: float) -> Matrix:
    """Return the places of a square grid."""
    return gap * np.indices((side, side), float).reshape(2, -1).T


def with_a_pair(count: int, d: int, gap: float, seed: int) -> Matrix:
    """Return places that are far apart, but for the first two, which have a `gap` between them."""
    places = 8 * np.random.default_rng([seed, count]).normal(size=(count, d))
    places[1] = places[0] + gap / np.sqrt(d)
    return places


def soiled(data: Labelled, share: float, extent: float, seed: int) -> Labelled:
    """Scatter a share of the rows over `extent` times the range of the data."""
    rng, (rows, labels) = np.random.default_rng([seed, 1]), data
    dirty = rng.random(len(rows)) < share
    noise = rows.mean(axis=0) + extent * np.ptp(rows, axis=0) * rng.uniform(-0.5, 0.5, rows.shape)
    return Labelled(np.where(dirty[:, None], noise, rows), np.where(dirty, OUTLIER, labels))


def fitted(rows: Matrix, k: Any, seed: int, **options: Any) -> GradientClustering:
    model = GradientClustering(k, seed=seed, **options)
    model.learn_many(rows)
    return model


def final_agreement(data: Labelled, k: Any, seed: int, **options: Any) -> float:
    """Return the adjusted Rand index of the last 2,048 rows, after one pass."""
    found = fitted(data.rows, k, seed, **options).predict_many(data.rows[-2048:])
    return streams.agreement(data.labels[-2048:], found)


def on_arrival(model: GradientClustering, rows: Matrix, batch: int = BATCH) -> Indices:
    """Return each row's label as it is just after its batch has been learned."""
    found = []
    for start in range(0, len(rows), batch):
        model.learn_many(rows[start : start + batch])
        found.append(model.predict_many(rows[start : start + batch]))
    return np.concatenate(found)


def missed(centers: Matrix, places: Matrix) -> int:
    """Return how many places are the nearest one to no center."""
    apart = np.linalg.norm(centers[:, None] - places, axis=2)
    return len(places) - len(set(apart.argmin(axis=1)))


def generations(model: GradientClustering) -> Indices:
    return np.array([cluster["generation"] for cluster in model.clusters().values()])


def mean(score: Callable[[int], float], seeds: int) -> float:
    return float(np.mean([score(seed) for seed in range(seeds)]))
