"""The river estimator."""

import datetime
import os
import sys
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal, Self, TypedDict

import numpy as np
from river import base

from streamgc._core import reading
from streamgc._model import parameters, snapshot, values
from streamgc._model.learner import Learner
from streamgc._model.tables import like
from streamgc.arrays import Matrix
from streamgc.losses.contract import Loss, positive

Time = float | datetime.date | np.datetime64

# A float's top byte holds its sign and most of its exponent. Below 0x5F the value is finite and
# under 4e149, so a packed row is checked by mapping its top bytes to ASCII or not.
_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)
_TOO_LARGE = bytes(0x80 * (byte & 0x7F >= 0x5F) for byte in range(256))
_ONE = 1.0  # the default weight, known by its identity
_UNUSABLE = b"\xff" * 8


class Cluster(TypedDict):
    """What `GradientClustering.clusters` says of one cluster."""

    weight: float
    radius: float
    generation: int


def _mutable(name: str) -> Any:
    """A parameter that is checked, and takes effect, whenever it is set."""

    def write(model: "GradientClustering", value: Any) -> None:
        model._learner.change(name, value)
        vars(model)[name] = value

    return property(lambda model: vars(model)[name], write)


class GradientClustering(base.Clusterer):
    """Clusters a stream by gradient steps on a sliding, weighted window.

    Every `batch_size` rows, each row of the window is assigned to its nearest center, and each
    center takes one gradient step on the loss of its rows. The same rows and seed give the same
    model however they are split into calls, and reading from a model never changes it. Bad input
    raises ValueError and leaves the model as it was.

    Parameters
    ----------
    n_clusters
        The number of centers. Labels run from 0 to `n_clusters` − 1.
    loss
        A registered name, such as `"huber"` or `"huber:delta=3"`, or a `Loss`.
    window_size
        How many of the latest rows are kept.
    batch_size
        Rows between steps.
    halflife
        The age at which a row counts half: in rows, or in seconds if rows carry `t`.
    max_age
        The age beyond which a row does not count, in the same unit.
    step_size
        One fixed step for all centers, below 2/L. By default each center takes the longest step
        that is safe for its cluster's weight.
    init
        Starting centers: `n_clusters` rows, or the `centers` of another model.
    relocate
        Whether to move centers that do little to clusters that have none, and to shield a center
        that outliers would carry off.
    scale
        Whether to divide each feature by a robust measure of its spread. Centers stay in the
        input's units; `cost`, radii and a loss's parameters are in scaled ones.
    missing
        What None and NaN do: `"raise"`, or `"impute"` to go by the features that a row has. An
        absent key is 0 either way.
    seed
        Fixes seeding and relocation.

    Examples
    --------
    >>> model = GradientClustering(n_clusters=2, seed=0)
    >>> for i in range(100):
    ...     model.learn_one({"temp": 20 + i % 3, "load": 1.0})
    ...     model.learn_one({"temp": 80 + i % 3, "load": 9.0})
    >>> model.learn_one({"temp": 9999.0, "load": 9.0})
    >>> model.flush()
    >>> {label: round(center["temp"]) for label, center in model.centers.items()}
    {0: 21, 1: 81}
    >>> model.predict_one({"temp": 78.0, "load": 8.5})
    1
    >>> model.score_one({"temp": 9999.0, "load": 9.0}) > 1
    True
    """

    halflife: float | None = _mutable("halflife")
    max_age: float | None = _mutable("max_age")
    step_size: float | None = _mutable("step_size")
    relocate: bool = _mutable("relocate")

    def __init__(
        self,
        n_clusters: int = 5,
        loss: str | Loss = "huber",
        window_size: int = 4096,
        batch_size: int = 256,
        halflife: float | None = None,
        max_age: float | None = None,
        step_size: float | None = None,
        init: Any = None,
        relocate: bool = True,
        scale: bool = False,
        missing: Literal["raise", "impute"] = "raise",
        seed: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.loss = loss
        self.window_size = window_size
        self.batch_size = batch_size
        self.init = init
        self.scale = scale
        self.missing = missing
        self.seed = seed
        vars(self).update(
            halflife=halflife, max_age=max_age, step_size=step_size, relocate=relocate
        )
        settings = parameters.to_settings(vars(self))
        self._learner = Learner(
            settings, None if init is None else parameters.to_init(init, settings)
        )

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(parameters.MUTABLE)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"n_clusters": 3, "window_size": 64, "batch_size": 16, "seed": 0}

    def learn_one(self, x: Mapping[Any, Any], w: float = _ONE, t: Time | None = None) -> None:
        """Learn one row, with weight `w`, at time `t` (seconds or a datetime)."""
        # The usual row takes this path, on which one more function call would show.
        count, get, pack, timed, rows, until = self._learner.quick_learning
        if type(x) is dict and len(x) == count and (t is None) != timed:
            try:
                packed = pack(*get(x))
            except Exception:  # the careful path names the cause
                packed = _UNUSABLE
            if packed[_TOP_BYTES].translate(_TOO_LARGE).isascii():
                if timed or w is not _ONE:
                    self._learner.annotate(w, t)
                rows.append(packed)
                if len(rows) >= until:
                    self._learner.catch_up()
                return
        self._learner.learn_one(x, w, t)

    def learn_many(self, X: Any, w: Any = None, t: Any = None) -> None:
        """Learn the rows of an array or a data frame; `w` and `t` are one value or one for each."""
        self._learner.learn_many(X, w, t)

    def predict_one(self, x: Mapping[Any, Any], t: Time | None = None) -> int:
        """Return the label of the nearest center, or 0 before any learning.

        `t` is checked, but has no effect: centers move only when the model learns.
        """
        if t is not None:
            values.time(t)
        quick = self._learner.quick_reading
        if quick is not None and type(x) is dict:
            count, get, pack, nearest, table = quick
            try:
                if len(x) == count and (label := nearest(pack(*get(x)), table)[0]) >= 0:
                    return label
            except Exception:  # the careful path names the cause
                pass
        return self._learner.label_one(x)[0]

    def predict_many(self, X: Any) -> Any:
        """Return each row's label: a series of the frame's own kind, or an array for an array."""
        return like(X, "cluster", self._learner.label_many(X).cluster)

    def score_one(self, x: Mapping[Any, Any]) -> float:
        """Return the distance to the nearest center over its outlier radius: above 1 is far."""
        return self._learner.label_one(x)[1]

    def score_many(self, X: Any) -> Any:
        """Return `score_one` for each row, in the form that `predict_many` does."""
        return like(X, "outlier_score", self._learner.label_many(X).outlier_score)

    def flush(self) -> None:
        """Step now on the rows of a part batch, if there are any."""
        self._learner.run(lambda stream: stream.flush())

    def step(self) -> None:
        """Take one more step on the window. With no new rows, `cost` never rises."""
        self._learner.run(lambda stream: stream.step())

    def converge(self, tol: float = 1e-10, max_steps: int = 1000) -> int:
        """Step to the method's fixed point, and return the number of steps taken.

        It stops once a step moves no center by more than `tol` cluster radii, or at `max_steps`.
        """
        if tol != 0:
            positive("tol", tol)
        return self._learner.converge(tol, parameters.count("max_steps", max_steps))

    @property
    def centers(self) -> dict[int, dict[Hashable, float]]:
        """`{label: {feature: value}}`, as a copy."""
        names = self._learner.features.columns
        rows = self.cluster_centers_.tolist()
        return {label: dict(zip(names, row, strict=True)) for label, row in enumerate(rows)}

    @property
    def cluster_centers_(self) -> Matrix:
        """The centers as a k × d array, with columns as in `feature_names_in_`."""
        engine = self._learner.reader()
        return (engine.centers / engine.space.factors)[:, : len(self._learner.features.columns)]

    @property
    def feature_names_in_(self) -> list[Hashable]:
        """The features in order of first appearance; 0 to d − 1 for arrays."""
        return list(self._learner.features.columns)

    @property
    def n_learned(self) -> int:
        """The number of rows learned so far."""
        return self._learner.stream.n_learned

    @property
    def cost(self) -> float:
        """J: the weighted mean loss over the window."""
        rows, p = self._learner.stream.window()
        return reading.cost(self._learner.reader(), rows, p) if p.any() else 0.0

    def clusters(self) -> dict[int, Cluster]:
        """Describe each cluster.

        `weight` is its share of the window, `radius` the median distance of its rows that are not
        outliers, and `generation` the number of times that its center has been relocated.
        """
        engine = self._learner.reader()
        weights, radii = reading.summary(engine, *self._learner.stream.window())
        facts = zip(
            weights.tolist(), radii.tolist(), engine.identities.generations.tolist(), strict=True
        )
        return {
            label: Cluster(weight=weight, radius=radius, generation=generation)
            for label, (weight, radius, generation) in enumerate(facts)
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot, atomically. The loss must be a registered one."""
        snapshot.write(path, vars(self), self._learner, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a snapshot; the model continues exactly as the saved one would have.

        A file that is damaged, or from a newer release, raises `SnapshotError`.
        """
        return snapshot.read(path, cls, lambda model: model._learner)[0]
