"""The number of clusters is found."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks.scenarios.scoring import (
    at_least,
    at_most,
    blobs,
    drifting,
    embeddings,
    fitted,
    grid,
    mean,
    on_arrival,
    sites,
    soiled,
    stream,
    with_a_pair,
)
from benchmarks.streams import Labelled, noisy
from streamgc import GradientClustering


def _miscount(rows: np.ndarray, k: int, seed: int) -> int:
    return abs(len(fitted(rows, "auto", seed).centers) - k)


@at_most(0.5)
def counting_touching_clusters() -> float:
    """The error in k, for 50 clusters that are 5 deviations apart."""
    return mean(lambda s: _miscount(blobs(sites(50, 2, s) * 5 / 8, 4096, s).rows, 50, s), 8)


@at_most(20)
def counting_many_clusters_early() -> float:
    """The error in k, for 100 clusters after 2,048 rows."""
    return mean(lambda s: _miscount(blobs(sites(100, 2, s), 2048, s).rows, 100, s), 4)


@at_most(10)
def counting_a_grid() -> float:
    """The error in k, for 196 clusters in a grid that are 7 deviations apart."""
    return mean(lambda s: _miscount(blobs(grid(14, 7), 16384, s).rows, 196, s), 4)


@at_most(0.5)
def counting_rounded_readings() -> float:
    """The error in k, for one Gaussian, of which one feature is rounded and converted."""

    def run(seed: int) -> int:
        rows = np.random.default_rng(seed).normal(size=(8192, 2))
        rows[:, 0] = rows[:, 0].round()
        rows = ((rows - 32) / 1.8).round(3)
        return _miscount(rows, 1, seed)

    return mean(run, 4)


@at_most(0.25)
def counting_held_readings() -> float:
    """The error in k, for one Gaussian in 40 features, of which each reading comes four times."""
    return mean(lambda s: _miscount(blobs(np.zeros((1, 40)), 2048, s).rows.repeat(4, 0), 1, s), 4)


@at_most(0.25)
def counting_three_states() -> float:
    """The error in k, for three rows at even steps, of which the middle one is the commonest."""
    states = np.repeat([0.0, 5.0, 10.0], [800, 6400, 800])[:, None]
    return mean(lambda s: _miscount(np.random.default_rng(s).permutation(states), 3, s), 4)


@at_most(0.25)
def counting_a_pair_in_many_features() -> float:
    """The error in k, for 7 clusters in 256 features, of which two are just 18 deviations apart."""
    return mean(lambda s: _miscount(blobs(with_a_pair(7, 256, 18, s), 8192, s).rows, 7, s), 4)


@at_most(0.25)
def not_cutting_one_large_cloud() -> float:
    """The events after the first window, for one Gaussian in 36 features."""

    def run(seed: int) -> int:
        model = fitted(blobs(np.zeros((1, 36)), 24576, seed).rows, "auto", seed)
        return sum(event["n_learned"] > 4096 for event in model.events())

    return mean(run, 4)


@at_most(0.25)
def counting_in_noise() -> float:
    """The error in k, for 8 clusters in a plane, with a quarter of the rows spread among them."""
    return mean(lambda s: _miscount(noisy(stream("clean", s, 8, 2, 12288), 0.25, s).rows, 8, s), 8)


@at_most(3)
def counting_beside_a_giant() -> float:
    """The error in k, when 49 clusters that are 5 deviations apart share half of the rows."""

    def run(seed: int) -> int:
        rows = blobs(sites(50, 2, seed) * 5 / 8, 12288, seed, odds=[49] + [1] * 49).rows
        return _miscount(rows, 50, seed)

    return mean(run, 6)


@at_most(0.75)
def not_cutting_a_skewed_cluster() -> float:
    """The error in k, for one exponential distribution."""
    return mean(lambda s: _miscount(np.random.default_rng(s).exponential(size=(8192, 1)), 1, s), 8)


@at_most(10)
def counting_digits() -> float:
    """The error in k, for scikit-learn's images of ten digits."""
    rows = load_digits().data
    return mean(lambda s: _miscount(np.random.default_rng(s).permutation(rows), 10, s), 3)


@at_most(0.5)
def counting_close_pairs() -> float:
    """The error in k, for 25 pairs of clusters that are 4 deviations apart."""

    def run(seed: int) -> int:
        places = 2 * sites(25, 2, seed)
        return _miscount(blobs([*places, *(places + np.array([4, 0]))], 8192, seed).rows, 50, seed)

    return mean(run, 8)


@at_most(8)
def flat_clusters_adrift() -> float:
    """Events from the 2nd window to the 8th, for four evenly filled squares that drift slowly."""

    def run(seed: int) -> int:
        rng, n = np.random.default_rng(seed), 8 * 4096
        rows = 2 * rng.integers(2, size=(n, 2)) + rng.random((n, 2)) + np.arange(n)[:, None] / 2000
        return sum(event["n_learned"] > 4096 for event in fitted(rows, "auto", seed).events())

    return mean(run, 8)


@at_most(0.5)
def steady_overlapping_classes() -> float:
    """Events from the 9th window to the 32nd, on noisy images of digits in 12 components."""
    digits = load_digits().data
    digits = digits @ np.linalg.eigh(np.cov(digits.T))[1][:, -12:]

    def run(seed: int) -> int:
        rng = np.random.default_rng(seed)
        rows = rng.choice(digits, 32 * 4096) + rng.normal(size=(32 * 4096, 12))
        return sum(event["n_learned"] > 8 * 4096 for event in fitted(rows, "auto", seed).events())

    return mean(run, 4)


@at_most(4)
def steady_rare_clusters() -> float:
    """Events from the 9th window to the 32nd, when most of 60 clusters have a few rows in each."""

    def run(seed: int) -> int:
        rows = blobs(2 * sites(60, 2, seed), 32 * 4096, seed, odds=np.arange(1, 61) ** -1.5).rows
        return sum(event["n_learned"] > 8 * 4096 for event in fitted(rows, "auto", seed).events())

    return mean(run, 8)


@at_most(0.25)
def a_small_newcomer() -> float:
    """The error in k, four windows after a cluster of 2% begins on a settled, dirty stream."""

    def run(seed: int) -> int:
        places = sites(5, 32, seed)
        before = blobs(places, 6 * 4096, seed, odds=[1, 1, 1, 1, 0])
        after = blobs(places, 4 * 4096, seed, odds=[12, 12, 12, 12, 1])
        data = Labelled(*map(np.concatenate, zip(before, after, strict=True)))
        return _miscount(soiled(data, 0.1, 40, seed).rows, 5, seed)

    return mean(run, 8)


@at_most(0.25)
def a_slow_split() -> float:
    """The error in k, after one of three settled clusters has parted over 30 windows."""

    def run(seed: int) -> int:
        rows, labels = blobs([[0, 0], [0, 0], [30, 0], [0, 30]], 60 * 4096, seed)
        gaps = np.interp(np.arange(len(rows)) / 4096, [10, 40], [0, 6])
        rows[:, 0] += gaps * np.array([0.5, -0.5, 0, 0])[labels]
        return _miscount(rows, 4, seed)

    return mean(run, 4)


@at_most(0.05)
def a_merge_as_the_stream_settles() -> float:
    """The error in k, after two of three clusters have met, at one time or another."""

    def run(seed: int) -> int:
        rows, labels = blobs([[0, 0], [0, 0], [30, 0]], 5 * 4096, seed)
        gaps = np.interp(np.arange(len(rows)) + 50 * seed, [4096, 12288], [10, 0])
        rows[:, 1] += gaps * np.array([0.5, -0.5, 0])[labels]
        return abs(len(fitted(rows, "auto", seed, window_size=2048).centers) - 2)

    return mean(run, 24)


@at_most(0.25)
def counting_from_few_rows() -> float:
    """The error in k, for three clusters after 64 rows."""
    return mean(lambda s: _miscount(blobs(sites(3, 16, s), 64, s).rows, 3, s), 24)


def _miscount_on_the_way(rows: np.ndarray, k: int, seed: int) -> float:
    model, errors = GradientClustering("auto", seed=seed), []
    for batch in np.split(rows, len(rows) // 256):
        model.learn_many(batch)
        errors.append(abs(len(model.centers) - k))
    return float(np.mean(errors[4:]))


@at_most(0.25)
def counting_while_drifting() -> float:
    """The mean error in k, for four clusters 5 deviations apart that move 2 in 100 rows."""
    places = [[0, 0], [5, 0], [0, 5], [5, 5]]
    return mean(lambda s: _miscount_on_the_way(drifting(places, 0.02, s).rows, 4, s), 6)


@at_most(0.25)
def counting_in_fast_drift() -> float:
    """The same for four that are 9 apart, and move 10 in 100 rows."""
    places = [[0, 0], [9, 0], [0, 9], [9, 9]]
    return mean(lambda s: _miscount_on_the_way(drifting(places, 0.1, s).rows, 4, s), 6)


def _passing_topics(n_rows: int, n_seeds: int) -> float:
    rows, labels = (part[:n_rows] for part in embeddings("news_t"))

    def run(seed: int) -> float:
        found = on_arrival(GradientClustering("auto", "cosine", seed=seed), rows)
        return adjusted_mutual_info_score(labels, found)

    return mean(run, n_seeds)


@at_least(0.8)
def counting_passing_topics() -> float:
    """Adjusted mutual information on embeddings of topics that come and go."""
    return _passing_topics(8192, 2)


@at_least(0.8)
def counting_topics_from_few_rows() -> float:
    """The same on the first 192 rows, where topics have too few to show a valley."""
    return _passing_topics(192, 8)


@at_most(1.25)
def not_cutting_topics() -> float:
    """Clusters for each topic, on embeddings of 20 topics that have subtopics."""
    rows = embeddings("stackoverflow").rows[:8192]
    return mean(lambda seed: len(fitted(rows, "auto", seed, loss="cosine").centers), 2) / 20
