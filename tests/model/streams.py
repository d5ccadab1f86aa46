"""Small streams of each kind that a model stores or steps in a way of its own."""

import pickle
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from streamgc import GradientClustering, RadialLoss
from tests.support import LogCosh, blobs


class Fair(RadialLoss):
    """A radial loss of the kind that plugins bring, with no quadratic zone."""

    curvature = 1.0

    def phi(self, r):
        return r - np.log1p(r)

    def dphi(self, r):
        return r / (1 + r)


def documents(n, fresh=12, seed=0, topics=3):
    """Return dicts with 6 words of a topic and `fresh` that never come again, and their topics."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(topics, size=n)
    rows = [
        {topic * 10 + word: 1 + rng.random() for word in rng.permutation(10)[:6].tolist()}
        | {1000 + i * fresh + word: 0.1 + 0.2 * rng.random() for word in range(fresh)}
        for i, topic in enumerate(truth.tolist())
    ]
    return rows, truth


def as_csr(rows, width=None):
    """Return dicts whose keys are positions as a matrix."""
    columns = [column for row in rows for column in row]
    values = [value for row in rows for value in row.values()]
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, columns, starts), (len(rows), width or max(columns) + 1))


def distance(model, other):
    """Return the largest difference between two models' centers, in any feature."""
    pairs = zip(model.centers.values(), other.centers.values(), strict=True)
    return max(abs(a.get(name, 0) - b.get(name, 0)) for a, b in pairs for name in {*a, *b})


def reopened(model):
    return pickle.loads(pickle.dumps(model))


class Stream(NamedTuple):
    """Rows, as an array or as dicts, with any times, and the settings that they call for."""

    rows: Any
    times: Any
    options: dict

    def model(self):
        usual = {"n_clusters": 3, "window_size": 64, "batch_size": 16, "seed": 0}
        return GradientClustering(**usual | self.options)

    def learn_many(self, model, start, stop):
        t = None if self.times is None else self.times[start:stop]
        model.learn_many(self.rows[start:stop], t=t)

    def learn_one(self, model, i):
        row = self.rows[i]
        x = row if isinstance(row, dict) else dict(enumerate(row.tolist()))
        model.learn_one(x, t=None if self.times is None else float(self.times[i]))


JUMP = 96
_OPTIONS = {
    "dense": {},
    "float32": {},
    "sparse": {"loss": "squared"},
    "cosine": {"loss": "cosine"},
    "scaled with gaps": {"scale": True, "missing": "impute"},
    "timed": {"halflife": 30.0, "max_age": 50.0},
    "radial plugin": {"loss": Fair()},
    "general loss": {"loss": LogCosh()},
}
KINDS = list(_OPTIONS)


def stream_of(kind, n=240):
    """Return a stream in which, from row JUMP on, dense rows have new clusters."""
    places = 30 * np.eye(3) + 1
    rows = blobs(places, n)[0]
    rows[JUMP:] = blobs(-2 * places, n - JUMP)[0]
    if kind == "scaled with gaps":
        rows[::7, 1] = np.nan
    if kind == "float32":
        rows = rows.astype(np.float32)
    if kind == "sparse":
        rows = documents(n, fresh=30)[0]
    return Stream(rows, np.arange(n) / 2 if kind == "timed" else None, _OPTIONS[kind])
