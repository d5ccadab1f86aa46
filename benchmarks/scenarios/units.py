"""Units and a matrix are learned from the rows."""

import numpy as np

from benchmarks.scenarios.scoring import (
    at_least,
    at_most,
    blobs,
    final_agreement,
    fitted,
    mean,
    sites,
    stream,
)
from benchmarks.streams import Labelled

LEARNED = "huber:matrix=auto"


@at_least(0.99)
def glitches_in_one_feature() -> float:
    """Agreement under `scale`, when the feature that parts the clusters is often far out."""

    def run(seed: int) -> float:
        rows, labels = blobs([[0, 0], [12, 0], [24, 0], [0, 12], [12, 12], [24, 12]], 4096, seed)
        rows[::10, 0], labels[::10] = np.random.default_rng(seed).uniform(-1e5, 1e5, 410), -1
        return final_agreement(Labelled(rows, labels), 6, seed, scale=True)

    return mean(run, 4)


@at_least(0.99)
def a_rare_flag() -> float:
    """Agreement under `scale`, beside flags that are set in one row of thirty and mean nothing."""

    def run(seed: int) -> float:
        rows, labels = stream("clean", seed, 6, 3, 4096)
        flags = np.random.default_rng(seed).random((len(rows), 3)) < 1 / 30
        return final_agreement(Labelled(np.hstack([rows, flags]), labels), 6, seed, scale=True)

    return mean(run, 6)


@at_least(1)
def a_glitch_in_a_constant() -> float:
    """The share of runs in which the one row where a constant is far out scores as an outlier."""

    def run(seed: int) -> bool:
        rows = np.column_stack([blobs(sites(3, 2, seed), 1024, seed).rows, np.ones(1024)])
        rows[100, 2] = 1e6
        return fitted(rows, 3, seed, scale=True).score_many(rows[[100]])[0] > 100

    return mean(run, 4)


def _slanted(k: int, d: int, n: int, seed: int) -> Labelled:
    """Return long clusters that lie side by side, along no axis."""
    noise, labels = blobs(np.zeros((k, d)), n, seed)
    rows = noise * ([3.0] + [0.4] * (d - 1))
    rows[:, :2] += np.outer(labels, [2.0, 3.0])
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]
    return Labelled(rows @ axes, labels)


@at_least(0.95)
def long_clusters() -> float:
    """Agreement with a learned matrix, after 512 rows of long clusters side by side."""
    return mean(lambda s: final_agreement(_slanted(3, 8, 512, s), 3, s, loss=LEARNED), 12)


@at_most(0.01)
def a_quiet_feature() -> float:
    """The share of rows scored as outliers once a constant feature begins to vary a little."""

    def run(seed: int) -> float:
        rows = blobs([[0, 0, 0], [10, 0, 0], [0, 10, 0]], 4096, seed).rows
        model = fitted(rows * [1, 1, 0], 3, seed, loss=LEARNED)
        return np.mean(model.score_many(rows * [1, 1, 0.5]) > 1)

    return mean(run, 2)


@at_most(1.25)
def units_from_a_small_first_batch() -> float:
    """The ratio of the units of two features that are alike, when the first came from 8 rows."""

    def run(seed: int) -> float:
        model = fitted(blobs([[0, 0]], 512, seed).rows, 1, seed, scale=True, batch_size=8)
        scores = model.score_many(model.cluster_centers_ + np.eye(2))
        return scores.max() / scores.min()

    return max(map(run, range(12)))
