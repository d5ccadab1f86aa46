"""Our outlier score and its peers, behind one interface."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from river import anomaly, preprocessing, stats
from sklearn.ensemble import IsolationForest

from benchmarks.peers import dicts
from streamgc import GradientClustering
from streamgc.arrays import Mask, Matrix, Vector


class Verdicts(NamedTuple):
    """Each row's score, and whether it is flagged."""

    scores: Vector
    flagged: Mask


class Detector(Protocol):
    """Each call starts from a new model."""

    def on_arrival(self, rows: Matrix, batch: int) -> Verdicts:
        """Judge the rows of a stream, each batch before it is learned."""

    def after(self, learned: Matrix, rows: Matrix) -> Verdicts:
        """Learn some rows, and then judge others without learning them."""


class Ours:
    """A model with no k, and otherwise its defaults but for the `options`."""

    def __init__(self, seed: int = 0, **options: Any) -> None:
        self._options = {"n_clusters": "auto", "seed": seed} | options

    def on_arrival(self, rows: Matrix, batch: int = 256) -> Verdicts:
        model, scores = GradientClustering(**self._options), np.empty(len(rows))
        for start in range(0, len(rows), batch):
            part = slice(start, start + batch)
            scores[part] = model.score_many(rows[part])
            model.learn_many(rows[part])
        return Verdicts(scores, scores > 1)

    def after(self, learned: Matrix, rows: Matrix) -> Verdicts:
        model = GradientClustering(**self._options)
        model.learn_many(learned)
        scores = model.score_many(rows)
        return Verdicts(scores, scores > 1)


class Forest:
    """IsolationForest at its defaults. It has hindsight: it is fitted to the whole stream."""

    def on_arrival(self, rows: Matrix, batch: int) -> Verdicts:
        return self.after(rows, rows)

    def after(self, learned: Matrix, rows: Matrix) -> Verdicts:
        margins = IsolationForest(random_state=0).fit(learned).decision_function(rows)
        return Verdicts(-margins, margins < 0)


def half_space_trees() -> Any:
    """Return river's detector at its defaults, behind the scaler that it needs."""
    return preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)


class Trees:
    """HalfSpaceTrees, a row at a time. It flags what is above its running 99th percentile."""

    def on_arrival(self, rows: Matrix, batch: int) -> Verdicts:
        return self._judged(rows, len(rows))

    def after(self, learned: Matrix, rows: Matrix) -> Verdicts:
        scores, flagged = self._judged(np.vstack([learned, rows]), len(learned))
        return Verdicts(scores[len(learned) :], flagged[len(learned) :])

    def _judged(self, rows: Matrix, n_learned: int) -> Verdicts:
        model, bar = half_space_trees(), stats.Quantile(0.99)
        found = Verdicts(np.empty(len(rows)), np.empty(len(rows), bool))
        for i, x in enumerate(dicts(rows)):
            score = found.scores[i] = model.score_one(x)
            found.flagged[i] = score > (bar.get() or np.inf)
            if i < n_learned:
                model.learn_one(x)
                bar.update(score)
        return found


PEERS: dict[str, Detector] = {"IsolationForest": Forest(), "HalfSpaceTrees": Trees()}
