"""Centers follow a stream that changes, and labels stay with clusters that do not."""

import numpy as np

from benchmarks.scenarios.scoring import (
    BATCH,
    at_least,
    at_most,
    blobs,
    fitted,
    generations,
    mean,
    on_arrival,
    sites,
    stream,
)
from benchmarks.streams import agreement
from streamgc import GradientClustering

HALF = 10_240


def _rows_to_recover(scenario: str, **options: object) -> float:
    def run(seed: int) -> int:
        rows, labels = stream(scenario, seed, 8, 8)
        model, last = fitted(rows[:HALF], 8, seed, **options), HALF
        for start in range(HALF, HALF + 5120, BATCH):
            batch = slice(start, start + BATCH)
            if agreement(labels[batch], model.predict_many(rows[batch])) < 0.97:
                last = batch.stop
            model.learn_many(rows[batch])
        return last - HALF

    return mean(run, 8)


@at_most(1024)
def all_clusters_jump() -> float:
    """Rows until every batch is labelled rightly again, after all eight clusters are replaced."""
    return _rows_to_recover("jump")


@at_most(4000)
def a_jump_without_tracking() -> float:
    """The same when the whole window counts, as with `halflife` or `track_drift=False`."""
    return _rows_to_recover("jump", track_drift=False)


@at_least(0.95)
def generations_after_a_jump() -> float:
    """The share of labels that get a new generation when all clusters are replaced."""

    def run(seed: int) -> float:
        rows = stream("jump", seed, 8, 8).rows
        model = fitted(rows[:HALF], 8, seed)
        before = generations(model)
        model.learn_many(rows[HALF:])
        return np.mean(generations(model) > before)

    return mean(run, 24)


def _relocations(rows: np.ndarray, start: int, k: int, seed: int, **options: object) -> int:
    model = fitted(rows[:start], k, seed, **options)
    before = generations(model).sum()
    model.learn_many(rows[start:])
    return generations(model).sum() - before


@at_most(2)
def wavering_shares() -> float:
    """Relocations once settled, with nine centers for six clusters whose shares waver."""

    def run(seed: int) -> int:
        places, odds = sites(6, 4, seed), np.random.default_rng(seed).uniform(0.5, 1.5, (10, 6))
        odds[:3] = 1
        parts = [blobs(places, 4096, 100 * seed + i, odds=o).rows for i, o in enumerate(odds)]
        return _relocations(np.concatenate(parts), 12_288, 9, seed)

    return mean(run, 8)


@at_most(0.5)
def shapeless_cloud() -> float:
    """Relocations after the first window, in one Gaussian that no placing of 30 centers suits."""

    def run(seed: int) -> int:
        rows = blobs(np.zeros((1, 64)), 4096, seed).rows
        return _relocations(rows, 512, 30, seed, window_size=512, batch_size=64)

    return mean(run, 5)


@at_most(5)
def steady_heavy_tails() -> float:
    """Relocations after the first window, when rows have heavy tails and the window is short."""
    return mean(
        lambda s: _relocations(
            stream("heavy_tails", s, 8, 2, 8192).rows, 512, 10, s, window_size=512, batch_size=64
        ),
        8,
    )


@at_least(0.99)
def slow_takeover() -> float:
    """Agreement at the end, when a cluster fades out as another fades in, too slowly to notice."""

    def run(seed: int) -> float:
        places = sites(9, 4, seed)
        parts = [
            blobs(places, 1024, 100 * seed + i, odds=[1] * 7 + [1 - share, share])
            for i, share in enumerate(np.clip(np.linspace(-0.4, 1.2, 32), 0, 1))
        ]
        model = fitted(np.concatenate([part.rows for part in parts]), 8, seed)
        return agreement(parts[-1].labels, model.predict_many(parts[-1].rows))

    return mean(run, 6)


@at_least(0.95)
def fast_drift() -> float:
    """Agreement when four clusters circle so fast that a window holds a quarter turn."""

    def run(seed: int) -> float:
        noise, labels = blobs(np.zeros((4, 2)), 12_288, seed)
        angles = np.pi / 2 * (labels + np.arange(len(labels)) / 4096)
        rows = noise + 10 * np.column_stack([np.cos(angles), np.sin(angles)])
        found = on_arrival(GradientClustering(4, seed=seed), rows, 64)
        return agreement(labels[4096:], found[4096:])

    return mean(run, 3)


@at_least(0.9)
def drift_after_a_calm() -> float:
    """Agreement on 4,096 rows of slow drift, which begins when reviews have become rare."""

    def run(seed: int) -> float:
        rows, labels = blobs([[0, 0], [6, 0]], 16_384, seed)
        rows[:, 0] += 0.002 * np.maximum(np.arange(len(rows)) - 12_288, 0)
        found = on_arrival(GradientClustering(2, seed=seed), rows, 64)
        return agreement(labels[12_288:], found[12_288:])

    return mean(run, 6)


@at_most(0.5)
def bursts_are_no_drift() -> float:
    """How far centers stray, in deviations, when each run of 512 rows has an offset of its own."""

    def run(seed: int) -> float:
        rng, places, errors = np.random.default_rng(seed), 4 * sites(4, 2, seed), []
        model = GradientClustering(4, seed=seed)
        for burst in range(48):
            model.learn_many(blobs(places, 512, 100 * seed + burst).rows + 0.7 * rng.normal(size=2))
            errors.append(np.linalg.norm(model.cluster_centers_[:, None] - places, axis=2).min(0))
        return np.mean(errors[8:])

    return mean(run, 8)


@at_most(1)
def drift_in_a_long_window() -> float:
    """How far centers lag, in deviations, when clusters move and the window is far from full."""

    def run(seed: int) -> float:
        places, n = 10 * sites(4, 2, seed), 16_384
        rows = blobs(places, n, seed).rows + np.linspace([0, 0], [6, 0], n)
        centers = fitted(rows, 4, seed, window_size=2**17).cluster_centers_ - [6, 0]
        return np.linalg.norm(centers[:, None] - places, axis=2).min(axis=0).mean()

    return mean(run, 4)
