"""The scikit-learn estimator. Needs the `sklearn` extra."""

import numbers
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, Literal, Self

import numpy as np

from streamgc._core.kernels.cells import finite as finite_cells
from streamgc._core.rows import Rows, SparseRows, dense
from streamgc._internal import model_of
from streamgc._model import levels
from streamgc._model.features import Features
from streamgc._model.notices import report_left_out, too_few_distinct
from streamgc._model.parameters import BATCH_SIZE
from streamgc._model.tables import has_text, to_table
from streamgc._whole.routine import fit_whole
from streamgc._whole.rows import Heading, Weighted, in_memory
from streamgc._whole.stream import go_on
from streamgc.arrays import Indices, Matrix, Vector
from streamgc.estimator import GradientClustering
from streamgc.losses import registry
from streamgc.losses.contract import Loss

try:
    from sklearn.base import BaseEstimator, ClusterMixin, OneToOneFeatureMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "streamgc.sklearn needs scikit-learn 1.6 or later: pip install 'streamgc[sklearn]'"
    ) from error

__all__ = ["GradientClusterer"]


class GradientClusterer(ClusterMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Gradient clustering, of a whole data set with `fit` or of a stream with `partial_fit`.

    The parameters are those of `streamgc.GradientClustering`, but for these.

    Parameters
    ----------
    window_size
        How many rows are kept: a sample of them in `fit`, and the latest in `partial_fit`. None
        lets `fit` choose, and is otherwise 4096.
    missing
        Its default is `"raise"`, as scikit-learn expects.
    random_state
        Takes the place of `seed`.
    mark_outliers
        Whether a row that scores above 1 gets the label −1, rather than its cluster's.

    Attributes
    ----------
    labels_
        The label of each row of the last `fit` or `partial_fit`.
    cluster_centers_, cluster_labels_
        The centers (k, d), and the label of each. After `fit` those are 0 to k − 1.
    prototypes_, prototype_labels_
        Every center that takes steps, and the label of each. A row gets that of the nearest.
    model_
        The `GradientClustering` inside, which can score outliers, list events and be saved.

    Examples
    --------
    >>> X = [[1, 2], [1, 3], [2, 2], [30, 8], [31, 8], [30, 9]]
    >>> clusterer = GradientClusterer(n_clusters=2, random_state=0).fit(X)
    >>> near, far = clusterer.predict([[0, 0], [33, 7]])
    >>> clusterer.labels_.tolist() == [near] * 3 + [far] * 3
    True
    >>> clusterer.transform(X).shape
    (6, 2)
    """

    model_: GradientClustering
    outlier_rate: float | None = None  # for pickles from before it

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 5,
        *,
        loss: str | Loss = "huber",
        window_size: int | None = None,
        batch_size: int = int(BATCH_SIZE),
        halflife: float | None = None,
        max_age: float | None = None,
        step_size: float | None = None,
        init: Any = None,
        relocate: bool = True,
        scale: bool | Literal["auto"] = "auto",
        missing: Literal["raise", "impute"] = "raise",
        random_state: int | np.random.RandomState | None = None,
        max_clusters: int = 256,
        granularity: float = 1.0,
        track_drift: bool = True,
        mark_outliers: bool = False,
        outlier_rate: float | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.loss = loss
        self.window_size = window_size
        self.batch_size = batch_size
        self.halflife = halflife
        self.max_age = max_age
        self.step_size = step_size
        self.init = init
        self.relocate = relocate
        self.scale = scale
        self.missing = missing
        self.random_state = random_state
        self.max_clusters = max_clusters
        self.granularity = granularity
        self.track_drift = track_drift
        self.mark_outliers = mark_outliers
        self.outlier_rate = outlier_rate

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster all of `X`, whatever its order, as `streamgc fit` does. `y` is ignored."""
        settings = self._settings() | {"seed": self._seed()}
        if self.__sklearn_is_fitted__():
            del self.model_  # which would not fit the features that are now noted
        rows = self._rows(X, reset=True)
        names, data = _in_numbers(rows, sample_weight, self.missing == "impute")
        if isinstance(self.n_clusters, numbers.Integral) and data.n < self.n_clusters:
            raise ValueError(f"n_clusters={self.n_clusters} is more than n_samples={data.n}")
        model = fit_whole(settings, in_memory(data), Heading(names)).model
        go_on(model, settings)
        self.model_ = model
        self.labels_ = self._label(rows)
        k = model.n_clusters
        if k != "auto" and (text := too_few_distinct(_counted(data), k)):
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the next rows of a stream and step on them; `labels_` is then theirs."""
        settings, first = self._settings(), not self.__sklearn_is_fitted__()
        rows = self._rows(X, reset=first)
        weights = None if sample_weight is None else _weights(sample_weight, rows.shape[0])
        model = GradientClustering(**settings, seed=self._seed()) if first else self.model_
        given = model_of(model).state.arguments.given
        for name, value in settings.items():  # after `set_params`: takes effect, or is refused
            if value is not given[name] and name != "init":
                plain = value is None or isinstance(value, numbers.Real | str)
                if plain and value != given[name]:
                    setattr(model, name, value)
        model_of(model).learn_and_flush(rows, weights)
        self.model_ = model
        self.labels_ = self._label(rows)
        return self

    def predict(self, X: Any) -> Indices:
        """Return the label of each row's nearest prototype."""
        check_is_fitted(self)
        return self._label(self._rows(X, reset=False))

    def transform(self, X: Any) -> Matrix:
        """Return the distance to each cluster's nearest prototype, as in `cluster_labels_`."""
        check_is_fitted(self)
        return self.model_.distances_many(self._rows(X, reset=False))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the sum of squared distances to the nearest prototypes, like `KMeans`."""
        check_is_fitted(self)
        rows = self._rows(X, reset=False)
        weights = _weights(sample_weight, rows.shape[0])
        parts = [(rows, weights)] if _is_frame(rows) else in_memory(Weighted(rows, weights))()
        return -float(sum(w @ self.model_.distances_many(x).min(axis=1) ** 2 for x, w in parts))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name each column of `transform` by its cluster's label."""
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # checks them
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{label}" for label in self.cluster_labels_], object)

    @property
    def cluster_centers_(self) -> Matrix:
        check_is_fitted(self)
        return self.model_.cluster_centers_

    @property
    def cluster_labels_(self) -> Indices:
        check_is_fitted(self)
        return self.model_.cluster_labels_

    @property
    def prototypes_(self) -> Matrix:
        check_is_fitted(self)
        return self.model_.prototypes_

    @property
    def prototype_labels_(self) -> Indices:
        check_is_fitted(self)
        return self.model_.prototype_labels_

    def _settings(self) -> dict[str, Any]:
        """Return the model's arguments, but for the seed and for those that it may choose."""
        settings: dict[str, Any] = {
            name: getattr(self, name) for name in registry.parameters_of(type(self))
        }
        del settings["random_state"]
        if not isinstance(settings.pop("mark_outliers"), bool | np.bool_):
            raise ValueError(f"mark_outliers must be True or False, not {self.mark_outliers!r}")
        if self.window_size is None:
            del settings["window_size"]
        if self.batch_size == BATCH_SIZE:  # which follows a smaller window
            del settings["batch_size"]
        if hasattr(self.init, "columns"):  # the model knows features by position
            settings["init"] = np.asarray(self.init)
        return settings

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _rows(self, X: Any, reset: bool) -> Any:
        """Return a frame as it is if it has categories, and otherwise an array or a matrix."""
        if _is_frame(X) and (has_text(X) if reset else model_of(self.model_).state.features.fields):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return X
        if not reset and self._is_plain(X):
            return X
        finite = "allow-nan" if self.missing == "impute" else True
        kinds = [np.float64, np.float32]
        return validate_data(
            self, X, reset=reset, accept_sparse="csr", dtype=kinds, ensure_all_finite=finite
        )

    def _is_plain(self, X: Any) -> bool:
        """Whether scikit-learn would pass an array as it is. To ask takes longer than a step."""
        return (
            type(X) is np.ndarray
            and X.dtype in (np.float64, np.float32)
            and X.shape[1:] == (self.n_features_in_,)
            and len(X) > 0
            and not hasattr(self, "feature_names_in_")
            and finite_cells(X)
        )

    def _label(self, rows: Any) -> Indices:
        if not self.mark_outliers:
            return np.asarray(self.model_.predict_many(rows))
        found = model_of(self.model_).label_many(rows)
        return np.where(found.outlier_score > 1, -1, found.cluster)


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _in_numbers(
    rows: Any, sample_weight: Any, gaps: bool
) -> tuple[tuple[Hashable, ...] | None, Weighted]:
    """Give a frame's categories their columns, whose names are returned too."""
    names = None
    if _is_frame(rows):
        features, table = levels.learned(Features(), to_table(rows, gaps))
        if features.left_out:
            report_left_out(features.left_out)
        names, rows = features.names, dense(features.align(table))
    return names, Weighted(rows, _weights(sample_weight, rows.shape[0]))


def _counted(data: Weighted) -> Iterator[Rows]:
    """Yield the rows that have weight, a part at a time."""
    for part in in_memory(data)():
        rows = part.take(part.weights > 0).rows
        if not part.dense:
            rows.sum_duplicates()
            counts, columns = np.diff(rows.indptr), rows.indices.astype(np.int64)
            rows = SparseRows.packed(counts, columns, rows.data.astype(float), rows.shape[1])
        yield rows


def _weights(given: Any, n: int) -> Vector:
    if given is None:
        return np.ones(n)
    if isinstance(given, numbers.Real):
        given = np.full(n, given)
    weights: Vector = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows")
    if (weights < 0).any():
        raise ValueError(f"sample_weight holds {weights.min():g}; a weight cannot be negative")
    return weights
