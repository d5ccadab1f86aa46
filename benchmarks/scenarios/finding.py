"""With k given, every cluster gets a center."""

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
from benchmarks.streams import agreement
from streamgc import GradientClustering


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


@at_least(0.67)
def related_topics() -> float:
    """NMI on embeddings of 77 topics in families."""
    rows, labels = embeddings("banking77")

    def run(seed: int) -> float:
        model = GradientClustering(77, "cosine", seed=seed)
        return normalized_mutual_info_score(labels, on_arrival(model, rows))

    return mean(run, 3)


@at_least(0.9)
def faint_late_clusters() -> float:
    """Agreement when 8 of 10 clusters start late, far less apart than rows are, in 256 features."""

    def run(seed: int) -> float:
        places = 6 * np.eye(10, 256)
        model = fitted(blobs(places[:2], 1024, seed).rows, 10, seed)
        rows, labels = blobs(places, 4096, seed)
        model.learn_many(rows)
        return agreement(labels, model.predict_many(rows))

    return mean(run, 4)


@at_most(1.005)
def wide_rows() -> float:
    """The cost over that of exact steps, when k·d is so large that few old rows are reassigned."""
    rows = np.tile(embeddings("banking77").rows[:4096], 8)
    bounded, exact = (fitted(rows, 77, 0, loss="cosine", relocate=r).cost for r in (True, False))
    return bounded / exact
