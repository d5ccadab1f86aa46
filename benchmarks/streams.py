"""Labelled synthetic streams: unit Gaussians at least 8 apart, with something going wrong."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Matrix

OUTLIER = -1
SEPARATION = 8.0

SCENARIOS = {
    "clean": "steady clusters",
    "outliers": "5% of rows are scattered over 40 times the clusters' range",
    "many_outliers": "the same with 20%",
    "heavy_tails": "Student-t noise with 1.5 degrees of freedom",
    "late": "all but two clusters start 30% of the way in; 5% outliers",
    "replace": "half way, three clusters give way to new ones; 5% outliers",
    "jump": "half way, all clusters give way to new ones; 5% outliers",
    "drift": "all clusters move steadily; 5% outliers",
    "unbalanced": "three clusters have 15 times the rows of the others; 5% outliers",
}
_DIRT = {"clean": 0.0, "heavy_tails": 0.0, "many_outliers": 0.2}


class Labelled(NamedTuple):
    """Rows in stream order, and the cluster that each came from."""

    rows: Matrix
    labels: Indices


def sites(rng: np.random.Generator, count: int, d: int) -> Matrix:
    """Return places for clusters, in a cube that is not much larger than they need."""
    side = 1.6 * SEPARATION * count ** (1 / d)
    places = rng.uniform(0, side, (count, d))
    for i in range(1, count):
        while np.linalg.norm(places[:i] - places[i], axis=1).min() < SEPARATION:
            places[i] = rng.uniform(0, side, d)
    return places


def stream(scenario: str, seed: int = 0, k: int = 8, d: int = 8, n: int = 20_480) -> Labelled:
    """Return one of the SCENARIOS."""
    if scenario not in SCENARIOS:
        raise ValueError(f"no scenario {scenario!r}; there are {', '.join(SCENARIOS)}")
    rng = np.random.default_rng([seed, k, d])
    places = sites(rng, 2 * k, d)
    odds = np.ones(k)
    odds[:3] = 15 if scenario == "unbalanced" else 1
    labels = rng.choice(k, n, p=odds / odds.sum())
    if scenario == "late":
        labels[: int(0.3 * n)] %= 2
    if ending := {"replace": 3, "jump": k}.get(scenario):
        second_half = labels[n // 2 :]
        second_half[second_half < ending] += k

    offsets = rng.standard_normal((n, d))
    if scenario == "heavy_tails":
        offsets *= 0.7 * rng.standard_t(1.5, (n, 1))
    if scenario == "drift":
        journeys = 2 * rng.standard_normal(d) + rng.standard_normal((k, d))
        offsets += np.linspace(0, 1, n)[:, None] * journeys[labels]
    rows = places[labels] + offsets

    dirty = np.flatnonzero(rng.random(n) < _DIRT.get(scenario, 0.05))
    rows[dirty] = 20 * places.max() * rng.uniform(-1, 1, (len(dirty), d))
    labels[dirty] = OUTLIER
    return Labelled(rows, labels)


def noisy(data: Labelled, share: float, seed: int) -> Labelled:
    """Spread a share of the rows evenly over the clusters' own range."""
    (rows, labels), rng = data, np.random.default_rng(seed)
    dirty, noise = rng.random(len(rows)) < share, rng.uniform(rows.min(), rows.max(), rows.shape)
    return Labelled(np.where(dirty[:, None], noise, rows), np.where(dirty, OUTLIER, labels))


def agreement(truth: Indices, found: Indices) -> float:
    """Return the adjusted Rand index over the rows that are not outliers."""
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(truth[truth != OUTLIER], found[truth != OUTLIER]))


def prequential(
    learn: Callable[[Matrix], object],
    predict: Callable[[Matrix], Indices],
    data: Labelled,
    batch: int = 256,
    scored: int = 4096,
) -> float:
    """Return the agreement on the last `scored` rows, each batch predicted before it is learned."""
    found, first = [], max(batch, (len(data.rows) - scored) // batch * batch)
    for start in range(0, len(data.rows), batch):
        rows = data.rows[start : start + batch]
        if start >= first:
            found.append(predict(rows))
        learn(rows)
    return agreement(data.labels[first:], np.concatenate(found))
