"""Outliers are told from ordinary rows, however wide or alike those are."""

import numpy as np

from benchmarks.scenarios.scoring import (
    at_least,
    at_most,
    blobs,
    final_agreement,
    fitted,
    mean,
    sites,
    soiled,
    stream,
)
from benchmarks.streams import OUTLIER, Labelled


@at_most(0.5)
def outnumbered_cluster() -> float:
    """A small cluster's distance from its center, when more outliers than that lie to one side."""

    def run(seed: int) -> float:
        rows = blobs([[0, 0], [20, 0]], 8192, seed, odds=[19, 1]).rows
        rows[::8] = np.random.default_rng(seed).uniform([500, -5000], [9000, 5000], (1024, 2))
        return np.linalg.norm(fitted(rows, 2, seed).cluster_centers_ - [20, 0], axis=1).min()

    return mean(run, 4)


@at_most(0.01)
def outlier_scores() -> float:
    """The share of rows that a score over 1 puts on the wrong side."""

    def run(seed: int) -> float:
        rows, labels = stream("outliers", seed, 8, 8, 8192)
        return np.mean((fitted(rows, 8, seed).score_many(rows) > 1) != (labels == OUTLIER))

    return mean(run, 4)


@at_most(0.01)
def wide_cluster() -> float:
    """The share of rows scored as outliers, when a cluster is 100 times as wide as the rest."""

    def run(seed: int) -> float:
        rows = blobs(2 * sites(4, 8, seed), 8192, seed, spread=[1, 0.01, 0.01, 0.01]).rows
        return np.mean(fitted(rows, 4, seed).score_many(rows) > 1)

    return mean(run, 8)


@at_least(0.99)
def late_wide_cluster() -> float:
    """Agreement when a cluster 100 times as wide as the rest starts after centers have settled."""

    def run(seed: int) -> float:
        places, spread = 4 * sites(5, 8, seed), [1, 0.01, 0.01, 0.01, 0.01]
        before = blobs(places, 6144, seed, spread, odds=[0, 1, 1, 1, 1])
        after = blobs(places, 8192, seed, spread)
        return final_agreement(
            Labelled(*map(np.concatenate, zip(before, after, strict=True))), 5, seed
        )

    return mean(run, 8)


@at_least(0.99)
def glitches_among_few_values() -> float:
    """The share of glitches scored as outliers, when all other rows are one of five."""

    def run(seed: int) -> float:
        rows, labels = soiled(blobs(sites(5, 3, seed), 4096, seed, spread=0), 0.03, 40, seed)
        return np.mean(fitted(rows, 5, seed).score_many(rows[labels == OUTLIER]) > 1)

    return mean(run, 4)


@at_most(0.01)
def one_hot_rows() -> float:
    """The share of rows scored as outliers, when each is one of 15 values, five of them rare."""

    def run(seed: int) -> float:
        rows = blobs(np.eye(15), 4096, seed, 1e-4, odds=[10] * 10 + [1] * 5).rows
        return np.mean(fitted(rows, 1, seed).score_many(rows) > 1)

    return mean(run, 3)


@at_most(0)
def two_like_glitches() -> float:
    """Centers that go to a glitch that comes twice, when there is one to spare."""

    def run(seed: int) -> int:
        rows = blobs(sites(3, 2, seed), 512, seed).rows
        rows[[100, 300]] = 1e6
        return np.count_nonzero(fitted(rows, 4, seed).cluster_centers_[:, 0] > 1e3)

    return mean(run, 8)


@at_least(0.99)
def cluster_out_of_place() -> float:
    """The share of a cluster's rows scored as outliers, while its center is still far from it."""

    def run(seed: int) -> float:
        places = np.array([[0, 0], [200, 0], [0, 200], [200, 200]])
        rows, labels = blobs(places, 1024, seed)
        places[0] = 25
        model = fitted(rows, 4, seed, init=places, relocate=False, step_size=0.1)
        return np.mean(model.score_many(rows[labels == 0]) > 1)

    return mean(run, 4)


@at_most(1.1)
def huber_on_clean_rows() -> float:
    """The squared error of Huber centers over that of the means, when there are no outliers."""
    places, errors = 100.0 * np.arange(32)[:, None], np.zeros(2)
    for seed in range(8):
        rows = blobs(places, 4096, seed).rows
        for i, loss in enumerate(("huber", "squared")):
            model = fitted(rows, 32, seed, loss=loss, init=places, relocate=False)
            errors[i] += np.sum((model.cluster_centers_ - places) ** 2)
    return errors[0] / errors[1]
