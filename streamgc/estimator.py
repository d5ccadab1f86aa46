"""The river estimator."""

import datetime
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal, Self, TypedDict

import numpy as np
from river import base

from streamgc._core import prediction
from streamgc._core.history import KINDS
from streamgc._describe.clusters import describe
from streamgc._describe.plain import Description, plain
from streamgc._explain import shares
from streamgc._explain.fields import explained
from streamgc._model import parameters, pickling, snapshot, values
from streamgc._model.frozen import frozen
from streamgc._model.model import Model
from streamgc._model.tables import like
from streamgc._model.view import Center
from streamgc.arrays import Indices, Matrix
from streamgc.losses.contract import Loss, positive

Time = float | datetime.date | np.datetime64
Duration = float | datetime.timedelta | np.timedelta64

ONE = 1.0  # the default weight, known by its identity


class Cluster(TypedDict):
    """What `GradientClustering.clusters` says of one cluster."""

    weight: float
    radius: float
    generation: int


class Event(TypedDict):
    """What `GradientClustering.events` says of one change.

    `kind` is "birth", "end", "split", "merge" or "relocation". The cluster `label` split from, or
    merged into, the `other` one. It happened when the model had learned `n_learned` rows, and the
    cluster then had about `rows` rows of the window.
    """

    kind: str
    label: int
    other: int | None
    n_learned: int
    rows: int


def _parameter(name: str) -> Any:
    """A parameter as it was given. Setting it is checked, and takes effect or is refused."""

    def read(model: "GradientClustering") -> Any:
        return model._model.state.arguments.given[name]

    def write(model: "GradientClustering", value: Any) -> None:
        # A subclass may store its arguments before or after it hands them on.
        if "_model" in vars(model) and (
            name in parameters.MUTABLE or not _same(value, read(model))
        ):
            model._model.locked(model._model.change, {name: value})

    return property(read, write)


def _same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, int | str) and isinstance(b, int | str) and a == b)


class GradientClustering(base.Clusterer):
    """Clusters a stream by gradient steps on a sliding, weighted window.

    Every `batch_size` rows, each row of the window is assigned to its nearest center, and each
    center takes one gradient step on the loss of its rows. The same rows and seed give the same
    model however they are split into calls, and reading from a model never changes it. Bad input
    raises ValueError and leaves the model as it was.

    Parameters
    ----------
    n_clusters
        The number of centers. Labels run from 0 to `n_clusters` − 1. With `"auto"`, clusters are
        born, split, merge and end as the stream goes, may have any shape, and labels may have gaps.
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
        Whether to move centers that do little to clusters that have none, and to keep outliers
        from carrying a center off.
    scale
        Whether to divide each feature by a robust measure of its spread. `"auto"` does so only
        where units or tails plainly call for it, and then takes logarithms of skewed amounts.
        Centers stay in the input's units; `cost`, radii and a loss's parameters are in scaled ones.
    missing
        With `"impute"`, a row with None or NaN, or without a usual feature, goes by the features
        that it has. With `"raise"`, None and NaN are errors, and an absent key is 0.
    seed
        Fixes seeding and relocation.
    max_clusters
        With `n_clusters="auto"`, the most clusters that are alive at once.
    granularity
        With `n_clusters="auto"`, above 1 gives finer clusters and below 1 coarser ones.
    track_drift
        Whether steps go by fewer rows than the window's while clusters move. It is off with
        `halflife`, `max_age`, `step_size` or `relocate=False`.
    outlier_rate
        If set, about this share of recent rows scores above 1.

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

    n_clusters: int | Literal["auto"] = _parameter("n_clusters")
    loss: str | Loss = _parameter("loss")
    window_size: int = _parameter("window_size")
    batch_size: int = _parameter("batch_size")
    halflife: float | None = _parameter("halflife")
    max_age: float | None = _parameter("max_age")
    step_size: float | None = _parameter("step_size")
    init: Any = _parameter("init")
    relocate: bool = _parameter("relocate")
    scale: bool | Literal["auto"] = _parameter("scale")
    missing: str = _parameter("missing")
    seed: int | None = _parameter("seed")
    max_clusters: int = _parameter("max_clusters")
    granularity: float = _parameter("granularity")
    track_drift: bool = _parameter("track_drift")
    outlier_rate: float | None = _parameter("outlier_rate")

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 5,
        loss: str | Loss = "huber",
        window_size: int = 4096,
        batch_size: int = parameters.BATCH_SIZE,
        halflife: Duration | None = None,
        max_age: Duration | None = None,
        step_size: float | None = None,
        init: Any = None,
        relocate: bool = True,
        scale: bool | Literal["auto"] = "auto",
        missing: Literal["raise", "impute"] = "impute",
        seed: int | None = None,
        max_clusters: int = 256,
        granularity: float = 1.0,
        track_drift: bool = True,
        outlier_rate: float | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._model = Model(parameters.new_state(given))

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        model = attributes.pop("_model")
        return attributes | {"_state": model.locked(lambda: pickling.pack(model.state))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        model = Model(pickling.take_state(attributes))
        vars(self).update(attributes, _model=model)

    def _repr_html_(self) -> str:
        """Show the clusters in a notebook."""
        from streamgc._report.page.notebook import framed

        return framed(self)

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change `halflife`, `max_age`, `step_size`, `relocate` or `outlier_rate`: all, or none."""
        ours = {
            name: new_attrs[name] for name in self._model.state.arguments.given if name in new_attrs
        }
        parameters.to_changes(ours, self._model.state.engine.settings)
        super().mutate({name: value for name, value in new_attrs.items() if name not in ours})
        self._model.locked(self._model.change, ours)

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(parameters.MUTABLE)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"n_clusters": 3, "window_size": 64, "batch_size": 16, "seed": 0}

    def learn_one(self, x: Mapping[Any, Any], w: float = ONE, t: Time | None = None) -> None:
        """Learn one row, with weight `w`, at time `t` (seconds or a datetime)."""
        state = self._model.state
        if not (w is ONE and t is None and state.join(x, state.plan.cells, 0)):
            self._model.learn_one(x, w, t)

    def learn_many(self, X: Any, w: Any = None, t: Any = None) -> None:
        """Learn the rows of an array or a data frame; `w` and `t` are one value or one for each."""
        self._model.learn_many(X, w, t)

    def predict_one(self, x: Mapping[Any, Any], t: Time | None = None) -> int:
        """Return the label of the nearest prototype, or 0 before any learning.

        `t` is checked, but has no effect: centers move only when the model learns.
        """
        if t is not None:
            values.time(t)
        state = self._model.state
        nearest = state.label_dict(x)
        return state.labels[nearest] if nearest >= 0 else self._model.predict_one(x)

    def predict_many(self, X: Any) -> Any:
        """Return each row's label: a series of the frame's own kind, or an array for an array."""
        return like(X, "cluster", self._model.predict_many(X))

    def score_one(self, x: Mapping[Any, Any]) -> float:
        """Return how far, new and rare a row's place is. Above 1 it is an outlier."""
        score = self._model.state.score_dict(x)
        return score if score >= 0 else self._model.score_one(x)

    def score_many(self, X: Any) -> Any:
        """Return `score_one` for each row, in the form that `predict_many` does."""
        return like(X, "outlier_score", self._model.label_many(X).outlier_score)

    def explain_one(self, x: Mapping[Any, Any]) -> dict[Hashable, float]:
        """Return `{feature: share}` of a row's outlier score, largest first. Shares sum to 1."""
        blocks = explained(self._model, self._model.row(x))
        return shares.as_dicts([values.mapping(x).keys()], blocks)[0]

    def explain_many(self, X: Any) -> Any:
        """Return `explain_one` for each row, as what `X` is: a frame, an array or dicts."""
        table = self._model.table(X)
        return shares.in_form_of(X, table, explained(self._model, table))

    def distances_one(self, x: Mapping[Any, Any]) -> dict[int, float]:
        """Return `{label: distance}` to each cluster's nearest prototype, by the loss's metric."""
        labels, distances = self._model.distances(self._model.row(x))
        return dict(zip(labels, distances[0].tolist(), strict=True))

    def distances_many(self, X: Any) -> Matrix:
        """Return each row's `distances_one`: n × k, in the order of `cluster_labels_`."""
        return self._model.distances(self._model.table(X))[1]

    def flush(self) -> None:
        """Step now on the rows of a part batch, if there are any."""
        self._model.locked(self._model.flush)

    def step(self) -> None:
        """Take one more step on the window. With no new rows, `cost` never rises."""
        self._model.converge(0.0, 1)

    def converge(self, tol: float = 1e-10, max_steps: int = 1000) -> int:
        """Step to the method's fixed point, and return the number of steps taken.

        It stops once a step moves no center by more than `tol` cluster radii, or at `max_steps`.
        """
        if tol != 0:
            positive("tol", tol)
        return self._model.converge(tol, parameters.count("max_steps", max_steps))

    @property
    def centers(self) -> dict[int, dict[Hashable, Any]]:
        """`{label: {feature: value}}`, as a copy.

        A category has its commonest value. Sparse features are listed while they are in use.
        """
        state = self._model.state
        features, view = state.all_features(), state.view()
        kind = Center if (features.ragged and features.kept) or features.span else dict
        rows = [kind(features.as_row(row)) for row in view.centers(len(features.names)).tolist()]
        return dict(zip(view.engine.clusters.labels.tolist(), rows, strict=True))

    @property
    def cluster_labels_(self) -> Indices:
        """The label of each row of `cluster_centers_`, in ascending order."""
        return self._model.state.view().engine.clusters.labels.copy()

    @property
    def cluster_centers_(self) -> Matrix:
        """The center of each cluster as a k × d array, with columns as in `feature_names_in_`."""
        state = self._model.state
        features = state.all_features()
        return features.spread_out(state.view().centers(len(features.names)))

    @property
    def prototypes_(self) -> Matrix:
        """Every center that takes steps. With no k, a cluster has as many as its shape needs."""
        state = self._model.state
        features = state.all_features()
        return features.spread_out(state.view().prototypes(len(features.names)))

    @property
    def prototype_labels_(self) -> Indices:
        """The label of each row of `prototypes_`. A row gets the label of the nearest."""
        return self._model.state.view().engine.clusters.prototype_labels

    @property
    def feature_names_in_(self) -> list[Hashable]:
        """The features in order of first appearance; 0 to d − 1 for arrays.

        A category has a column for each of its values, named `(field, value)`.
        """
        return self._model.state.all_features().public_names()

    @property
    def n_learned(self) -> int:
        """The number of rows learned so far."""
        return self._model.state.n_learned

    @property
    def cost(self) -> float:
        """J: the weighted mean loss over the window."""
        view, (rows, p) = self._model.shares()
        return prediction.cost(view.engine, rows, p) if p.any() else 0.0

    def clusters(self) -> dict[int, Cluster]:
        """Measure each cluster.

        `weight` is its share of the window, `radius` the median distance of its rows that are not
        outliers, and `generation` the number of times that its center has been relocated.
        """
        view, (rows, p) = self._model.shares()
        clusters = view.engine.clusters
        columns = clusters.labels, *prediction.summary(view.engine, rows, p), clusters.generations
        return {
            label: Cluster(weight=weight, radius=radius, generation=generation)
            for label, weight, radius, generation in zip(
                *(c.tolist() for c in columns), strict=True
            )
        }

    def describe(self, typical: int = 5) -> dict[int, Description]:
        """Say what each cluster is, with up to so many `typical` rows, in values fit for JSON."""
        count = typical if typical == 0 else parameters.count("typical", typical)
        return plain(describe(frozen(self._model), typical=count))

    def events(self) -> list[Event]:
        """Return the latest 1,024 births, ends, splits, merges and relocations, oldest first."""
        return self._events()[1]

    def _events(self) -> tuple[int, list[Event]]:
        """Return how many events there have ever been, too."""
        past = self._model.state.engine.history
        return past.n_events, [
            Event(
                kind=KINDS[kind],
                label=label,
                other=None if other < 0 else other,
                n_learned=at,
                rows=rows,
            )
            for kind, label, other, at, rows in past.events.tolist()
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot, atomically. The loss must be a registered one."""
        snapshot.write(path, self._model, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a snapshot; the model continues exactly as the saved one would have.

        A file that is damaged, or from a newer release, raises `SnapshotError`.
        """
        return cls._holding(Model(snapshot.read(path)[0]))

    @classmethod
    def _holding(cls, model: Model) -> Self:
        made = cls(**model.state.arguments.given)
        made._model = model
        return made
