"""The models that `benchmarks.quality` compares, each with its grid of settings."""

import copy
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from river import cluster
from scipy.spatial.distance import cdist
from sklearn.cluster import HDBSCAN, MiniBatchKMeans
from sklearn.neighbors import kneighbors_graph
from sknetwork.clustering import Leiden

from benchmarks.streams import OUTLIER, Labelled
from streamgc import GradientClustering
from streamgc.arrays import Indices, Matrix, Vector

SEED = 0
# The time of river's models grows with the square of their micro-clusters, so a run is given up
# once it has this many.
MOST_MICRO_CLUSTERS = 400

Grid = list[Callable[[], Any]]


class GivenUp(Exception):
    """A run would take too long."""


class Hints(NamedTuple):
    """What the true labels tell of a data set, and the loss that suits its kind."""

    k: int
    radius: float
    origin: Vector
    deviation: float
    loss: str

    @classmethod
    def of(cls, data: Labelled, loss: str, recent: int) -> "Hints":
        """Measure a cluster's radius on the `recent` rows only, since drift smears it."""
        clean, labels = data.rows[data.labels != OUTLIER], data.labels[data.labels != OUTLIER]
        members = (clean[-recent:][labels[-recent:] == c] for c in np.unique(labels[-recent:]))
        radii = [np.median(np.linalg.norm(m - m.mean(axis=0), axis=1)) for m in members]
        return cls(
            len(np.unique(labels[-len(labels) // 3 :])),
            float(np.median(radii)),
            clean.mean(axis=0),
            float(np.sqrt(clean.var(axis=0).mean())),
            loss,
        )


class OneByOne:
    """A river clusterer behind the interface of batches.

    river draws first centers around one value for all features, so it is given centered rows.
    """

    def __init__(self, kind: Any, origin: Vector, **settings: Any) -> None:
        self.model, self.origin = kind(**settings), origin

    def learn_many(self, rows: Matrix) -> None:
        for values in (rows - self.origin).tolist():
            self.model.learn_one(dict(enumerate(values)))
        kinds = ("micro_clusters", "p_micro_clusters")
        if max(len(getattr(self.model, kind, ())) for kind in kinds) > MOST_MICRO_CLUSTERS:
            raise GivenUp

    def predict_many(self, rows: Matrix) -> Indices:
        return np.array(
            [self.model.predict_one(dict(enumerate(x))) for x in (rows - self.origin).tolist()]
        )


class ByDensity(OneByOne):
    """DBSTREAM or DenStream, which label by the nearest center. Those are found once a batch."""

    def predict_many(self, rows: Matrix) -> Indices:
        model = self.model
        if isinstance(model, cluster.DenStream):
            # Its `predict_one` forms the clusters, and adds to the micro-clusters' sums as it does.
            model = copy.copy(model)
            model.p_micro_clusters = {i: _twin(m) for i, m in model.p_micro_clusters.items()}
            model.predict_one(dict(enumerate(rows[0].tolist())))
        centers = [list(center.values()) for center in model.centers.values()]
        if not centers:
            return np.zeros(len(rows), np.int64)
        return cdist(rows - self.origin, centers).argmin(axis=1)


def _twin(micro_cluster: Any) -> Any:
    twin = copy.copy(micro_cluster)
    twin.linear_sum, twin.squared_sum = dict(twin.linear_sum), dict(twin.squared_sum)
    return twin


class Hindsight:
    """Batch HDBSCAN, which sees the rows that it labels."""

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    def label(self, rows: Matrix) -> Indices:
        """Noise joins its nearest clustered row, since every other model labels every row."""
        distances = cdist(rows, rows) if rows.shape[1] <= 32 else _by_product(rows)
        if len(rows) < self._settings.get("min_cluster_size", 0):
            return np.zeros(len(rows), np.int64)
        labels = HDBSCAN(metric="precomputed", copy=True, **self._settings).fit_predict(distances)
        noise = labels < 0
        if not noise.all():
            labels[noise] = labels[~noise][distances[np.ix_(noise, ~noise)].argmin(axis=1)]
        return labels


class Communities:
    """Leiden on the graph that links each row to its 15 nearest. It too has hindsight.

    Despite the seed, two fits to the same rows may differ by a few hundredths.
    """

    def __init__(self, resolution: float = 1.0) -> None:
        self._resolution = resolution

    def label(self, rows: Matrix) -> Indices:
        graph = kneighbors_graph(rows, min(15, len(rows) - 1))
        leiden = Leiden(self._resolution, return_probs=False, random_state=SEED)
        return leiden.fit_predict(graph + graph.T)


def _by_product(rows: Matrix) -> Matrix:
    rows = np.asarray(rows, float)
    products = rows @ rows.T
    squares = products.diagonal()
    return np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))


class Batched(MiniBatchKMeans):
    """scikit-learn's model under the same names."""

    learn_many, predict_many = MiniBatchKMeans.partial_fit, MiniBatchKMeans.predict


def _automatic(hints: Hints) -> Grid:
    return [
        partial(GradientClustering, "auto", hints.loss, seed=SEED, granularity=granularity)
        for granularity in (1.0, 0.5, 2.0)
    ]


def _k_given(hints: Hints, track_drift: bool = True) -> Grid:
    return [partial(GradientClustering, hints.k, hints.loss, seed=SEED, track_drift=track_drift)]


def _dbstream(hints: Hints) -> Grid:
    make = partial(ByDensity, cluster.DBSTREAM, hints.origin)
    return [make] + [
        partial(
            make,
            clustering_threshold=reach * hints.radius,
            fading_factor=fading,
            cleanup_interval=100,
        )
        for reach, fading in ((1.0, 0.01), (1.5, 0.01), (2.5, 0.01), (1.5, 0.001))
    ]


def _denstream(hints: Hints) -> Grid:
    make = partial(ByDensity, cluster.DenStream, hints.origin)
    return [make] + [
        partial(make, epsilon=reach * hints.radius, decaying_factor=decay, n_samples_init=100)
        for reach, decay in ((0.7, 0.25), (1.1, 0.25), (1.6, 0.25), (1.1, 1.0))
    ]


def _hdbscan(hints: Hints) -> Grid:
    return [Hindsight] + [
        partial(Hindsight, min_cluster_size=size, min_samples=samples)
        for size, samples in ((5, 2), (15, 5), (50, 10))
    ]


def _leiden(hints: Hints) -> Grid:
    return [partial(Communities, resolution) for resolution in (1.0, 0.3, 0.1, 0.01)]


def _minibatch(hints: Hints) -> Grid:
    return [
        partial(Batched, hints.k, init=init, reassignment_ratio=ratio, random_state=SEED)
        for ratio, init in itertools.product((0.01, 0.0, 0.1), ("k-means++", "random"))
    ]


def _river(kind: Any, hints: Hints, halflives: tuple[float, ...], **fixed: Any) -> Grid:
    return [
        partial(OneByOne, kind, hints.origin, seed=SEED, halflife=h, sigma=sigma, **fixed)
        for h, sigma in itertools.product(halflives, (hints.deviation, 0.1 * hints.deviation))
    ]


def _kmeans(hints: Hints) -> Grid:
    return _river(cluster.KMeans, hints, (0.01, 0.1, 0.5), n_clusters=hints.k)


def _streamkmeans(hints: Hints) -> Grid:
    grid = partial(_river, cluster.STREAMKMeans, hints, (0.1, 0.5), n_clusters=hints.k)
    return grid(chunk_size=10) + grid(chunk_size=100)


def _clustream(hints: Hints) -> Grid:
    k = hints.k
    sizes = {"n_macro_clusters": k, "max_micro_clusters": min(5 * k, max(2 * k, 100))}
    return _river(cluster.CluStream, hints, (0.1, 0.5), **sizes)


class Contender(NamedTuple):
    """A model's settings. With `defaults`, the first are those, and have a column of their own."""

    name: str
    grid: Callable[[Hints], Grid]
    defaults: bool = False
    in_river: bool = False


_DBSTREAM = Contender("DBSTREAM", _dbstream, defaults=True, in_river=True)
_HDBSCAN = Contender("HDBSCAN", _hdbscan, defaults=True)
BATTERY_PEERS = [_HDBSCAN, _DBSTREAM, Contender("Leiden", _leiden, defaults=True)]
GROUPS = {
    "streamgc": [
        Contender("auto", _automatic, defaults=True),
        Contender("k given", _k_given),
        Contender("k given, no tracking", partial(_k_given, track_drift=False)),
    ],
    "density": [
        _DBSTREAM,
        Contender("DenStream", _denstream, defaults=True, in_river=True),
        _HDBSCAN,
    ],
    "k-means": [
        Contender("MiniBatchKMeans", _minibatch),
        Contender("KMeans", _kmeans, in_river=True),
        Contender("STREAMKMeans", _streamkmeans, in_river=True),
        Contender("CluStream", _clustream, in_river=True),
    ],
}
