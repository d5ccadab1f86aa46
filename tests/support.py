"""Small streams, and the method written out with nothing of the engine's."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamgc import GradientClustering, Loss
from streamgc._core.step import apply_sums, gradient_sums

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]


def blobs(places, n, seed=0, spread=1.0):
    """Return n rows around the places, and which place each belongs to."""
    rng, places = np.random.default_rng(seed), np.asarray(places, float)
    labels = rng.integers(len(places), size=n)
    return places[labels] + spread * rng.normal(size=(n, places.shape[1])), labels


def dicts(rows):
    return [dict(enumerate(row)) for row in np.asarray(rows).tolist()]


def fitted(rows, k, **options):
    model = GradientClustering(k, **{"seed": 0, **options})
    model.learn_many(rows)
    return model


def generations(model):
    return [cluster["generation"] for cluster in model.clusters().values()]


def misses(model, places):
    """Return how far the worst served place is from a center."""
    apart = np.linalg.norm(np.asarray(places)[:, None] - model.cluster_centers_, axis=-1)
    return apart.min(axis=1).max()


def assert_steady(model, places, within=0.5):
    """Each place has one center near it, and nothing has happened since the first window."""
    assert len(model.centers) == len(places)
    assert misses(model, places) < within
    assert not [event for event in model.events() if event["n_learned"] > 4096]


def plain_shares(weights, times, now, halflife=None, max_age=None):
    age = now - times
    p = weights * 2.0 ** (-age / (halflife or np.inf)) * (age <= (max_age or np.inf))
    return p / (p.sum() or 1.0)


def tying(loss):
    """Return a loss whose least distances tie if they differ only as BLAS rounds equal rows."""

    def g(x, y):
        distances = loss.g(x, y)
        return np.maximum(distances, distances.min(axis=-1, keepdims=True) * (1 + 2.0**-47))

    return SimpleNamespace(g=g, grad_f=loss.grad_f)


def plain_run(loss, init, rows, weights, times, window_size, batch_size, step_size=None, **ageing):
    """Yield the centers after each batch, by the plain step."""
    centers = np.array(init, float)
    for stop in range(batch_size, len(rows) + 1, batch_size):
        window = slice(max(0, stop - window_size), stop)
        p = plain_shares(weights[window], times[window], times[:stop].max(), **ageing)
        sums = gradient_sums(tying(loss), centers, rows[window], p)
        centers = apply_sums(loss, centers, sums, step_size)
        yield centers


class LogCosh(Loss):
    """A loss that the engine cannot know for a radial one."""

    L = 1.0

    def g(self, x, y):
        return np.sqrt(((x - y) ** 2).sum(axis=-1))

    def f(self, x, y):
        r = self.g(x, y)
        return np.logaddexp(r, -r) - np.log(2)

    def grad_f(self, x, y):
        r = self.g(x, y)
        return (np.tanh(r) / np.where(r > 0, r, 1))[..., None] * (x - y)


def phases(*places, n=1024):
    """Return n rows around each set of places in turn."""
    return np.concatenate([blobs(each, n, seed)[0] for seed, each in enumerate(places)])


def with_an_ended_cluster():
    """Return a model whose labels are 1 to 3, since the cluster at the origin has ended."""
    lasting = [[30, 0], [0, 30]]
    rows = phases([[0, 0]], [[0, 0], *lasting], [*lasting, [30, 30]])
    return fitted(rows, "auto", window_size=512, batch_size=64)


def convoy(n, speed=0.01, seed=0):
    """Return rows of two clusters 8 apart, of which one follows in the other's tracks."""
    rows, labels = blobs([[0, 0], [8, 0]], n, seed)
    rows[:, 0] += speed * np.arange(n)
    return rows, labels
