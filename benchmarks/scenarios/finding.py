"""With k given, every cluster gets a center."""

import copy

import numpy as np
from sklearn.metrics import normalized_mutual_info_score

from benchmarks.scenarios.scoring import (
    at_least,
    at_most,
    blobs,
    embeddings,
    final_agreement,
    fitted,
    mean,
    missed,
    on_arrival,
    sites,
    soiled,
    stream,
)
from benchmarks.streams import agreement, noisy
from streamgc import GradientClustering
from streamgc.arrays import Matrix


@at_least(0.99)
def many_outliers() -> float:
    """Agreement on 24 clusters in a plane, with a fifth of the rows far off."""
    return mean(lambda s: final_agreement(stream("many_outliers", s, 24, 2, 8192), 24, s), 8)


@at_least(0.99)
def mostly_dirt() -> float:
    """Agreement when two rows in five are far off."""
    return mean(
        lambda s: final_agreement(soiled(stream("clean", s, 8, 2, 8192), 0.4, 40, s), 8, s), 8
    )


@at_least(0.995)
def noise_among_the_clusters() -> float:
    """Agreement when three rows in ten are spread evenly over the clusters' own range."""
    return mean(lambda s: final_agreement(noisy(stream("clean", s, 8, 8, 8192), 0.3, s), 8, s), 12)


@at_least(0.99)
def small_clusters() -> float:
    """Agreement when clusters of a hundredth of the rows lie among large ones and outliers."""
    return mean(lambda s: final_agreement(stream("unbalanced", s, 24, 2, 8192), 24, s), 8)


@at_most(0.01)
def a_thousand_clusters() -> float:
    """The share of them that is left without a center after eight batches."""
    places = np.random.default_rng(0).uniform(0, 100, (1000, 8))
    model = fitted(blobs(places, 16_384, 0).rows, 1000, 0, batch_size=2048, window_size=32_768)
    return missed(model.cluster_centers_, places) / len(places)


@at_least(0.95)
def first_batch() -> float:
    """Agreement after 256 rows, of which a tenth are outliers and the first is huge."""

    def run(seed: int) -> float:
        rows, labels = soiled(blobs(sites(16, 8, seed), 256, seed), 0.1, 40, seed)
        rows[0], labels[0] = 1e9, -1
        return agreement(labels, fitted(rows, 16, seed).predict_many(rows))

    return mean(run, 24)


@at_least(0.695)
def related_topics() -> float:
    """NMI on embeddings of 77 topics in families."""
    rows, labels = embeddings("banking77")

    def run(seed: int) -> float:
        model = GradientClustering(77, "cosine", seed=seed)
        return normalized_mutual_info_score(labels, on_arrival(model, rows))

    return mean(run, 3)


@at_least(0.8)
def faint_late_clusters() -> float:
    """Agreement when 8 of 10 clusters start late, far less apart than rows are, in 256 features."""

    def run(seed: int) -> float:
        places = 6 * np.eye(10, 256)
        model = fitted(blobs(places[:2], 1024, seed).rows, 10, seed)
        rows, labels = blobs(places, 4096, seed)
        model.learn_many(rows)
        return agreement(labels, model.predict_many(rows))

    return mean(run, 16)


def _hidden_plane(d: int, n: int) -> tuple[Matrix, Matrix]:
    """Return a drifting plane, and the same rows in d features."""
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(n, 2)) + np.arange(n)[:, None] / 4096
    return plane, plane @ np.linalg.qr(rng.normal(size=(d, 2)))[0].T


def _gain_of_exact_steps(rows: Matrix, k: int, seed: int) -> float:
    """Return by how many per cent a few exact steps lower the cost, every 1,024 rows."""
    model, gains = GradientClustering(k, seed=seed, track_drift=False), []
    for start in range(0, len(rows) - 1023, 1024):
        model.learn_many(rows[start : start + 1024])
        exact = copy.deepcopy(model)
        exact.converge(max_steps=3)
        gains.append(100 * (1 - exact.cost / model.cost))
    return float(np.mean(gains[3:]))


@at_most(1.5)
def flat_rows_in_many_features() -> float:
    """What it costs that not all old rows are reassigned, when 512 features hide a plane."""

    def cost(rows: Matrix) -> float:
        return mean(lambda seed: fitted(rows, 32, seed, loss="squared", track_drift=False).cost, 2)

    narrow, wide = map(cost, _hidden_plane(512, 8192))
    return wide / narrow


@at_most(0.14)
def wide_rows() -> float:
    """The per cent of the cost that exact steps would save, on embeddings of 77 topics."""
    return mean(lambda seed: _gain_of_exact_steps(embeddings("banking77").rows, 77, seed), 8)
