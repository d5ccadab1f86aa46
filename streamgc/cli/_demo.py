"""The stream that `streamgc demo` makes of real data, and what it measures on it."""

import functools
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from river import cluster, datasets, metrics, preprocessing

from streamgc._records.labelling import label
from streamgc._records.schema import Rows
from streamgc._report.page.document import about
from streamgc._report.page.ranking import Ranking
from streamgc._report.page.recording import Recording
from streamgc.arrays import Indices, Mask, Matrix
from streamgc.estimator import GradientClustering

Row = dict[str, float]
Maker = Callable[[int], Any]

GLITCHES, SEEDS = 0.05, 3
# This class is held back, and then spread over the last part of the stream.
LATE, _LATE_PART = "sky", 0.4
# Each peer is given whichever of these does best. river's KMeans calls its step size `halflife`.
_SCALERS: Any = preprocessing.StandardScaler, preprocessing.RobustScaler
_STEP_SIZES, _RADII = (0.01, 0.05, 0.5), (1.0, 2.0, 3.0)
# One pass is over too soon to time, and is mostly seeding.
_TIMED_PASSES = 5


class Stream(NamedTuple):
    """Rows as they were measured, the same as they are `fed` to a model, and their classes."""

    names: list[str]
    clean: Matrix
    fed: Matrix
    classes: np.ndarray

    @property
    def glitches(self) -> Mask:
        return np.asarray((self.clean != self.fed).any(axis=1))

    def dicts(self, rows: Matrix) -> list[Row]:
        """Return rows as river takes them."""
        return [dict(zip(self.names, row, strict=True)) for row in rows.tolist()]


class Result(NamedTuple):
    """How a model labels the clean rows in the end, as a mean over the seeds."""

    agreement: float
    late: float
    clusters: float


class Contender(NamedTuple):
    """A model, with a maker for each setting that it may choose from, and the scalers before it."""

    name: str
    makers: Sequence[Maker]
    scalers: Sequence[Any] = _SCALERS


def ours(seed: int) -> GradientClustering:
    """Return the model that the demo shows."""
    return GradientClustering("auto", scale=True, seed=seed)


def contenders(k: int) -> Iterator[Contender]:
    """Yield our model, and river's: one that is told k, and one that needs none."""

    def kmeans(step: float, seed: int) -> Any:
        model: Any = cluster.KMeans(k, halflife=step, seed=seed)
        # It draws each value when first read, in an order that would differ in every process.
        for center in model.centers.values():
            center.update({name: center[name] for name in image_segments()[0]})
        return model

    def dbstream(radius: float, seed: int) -> Any:
        return cluster.DBSTREAM(radius)

    yield Contender("streamgc", [ours], [None])
    yield Contender(f"river KMeans, k = {k}", [functools.partial(kmeans, s) for s in _STEP_SIZES])
    yield Contender("river DBSTREAM", [functools.partial(dbstream, radius) for radius in _RADII])


@functools.cache
def image_segments() -> tuple[list[str], Matrix, np.ndarray]:
    """Return the data set's features, rows and classes."""
    source: Any = datasets.ImageSegments
    records, classes = zip(*source(), strict=True)
    return list(records[0]), np.array([list(x.values()) for x in records], float), np.array(classes)


def glitched(rows: Matrix, share: float, rng: np.random.Generator) -> Matrix:
    """Return rows in a `share` of which one cell is 100 to 1,000 standard deviations out."""
    hit = np.flatnonzero(rng.random(len(rows)) < share)
    columns, dirty = rng.integers(rows.shape[1], size=len(hit)), rows.copy()
    sizes = rng.uniform(100, 1000, len(hit)) * rng.choice([-1, 1], len(hit))
    dirty[hit, columns] += sizes * rows.std(axis=0)[columns]
    return dirty


def stream(share: float, seed: int) -> Stream:
    """Shuffle the data, with one class held back and a `share` of the rows glitched."""
    (names, rows, classes), rng = image_segments(), np.random.default_rng(seed)
    times = rng.random(len(rows))
    order = np.argsort(np.where(classes == LATE, 1 - _LATE_PART * times, times))
    return Stream(names, rows[order], glitched(rows[order], share, rng), classes[order])


def watched(data: Stream) -> tuple[GradientClustering, str]:
    """Learn and label the stream as `streamgc run` would; return the model and its report."""
    model = ours(seed=0)
    ranking = Ranking(model, data.names, list, "row")
    recording = Recording(model, data.names, "run", "class", list, ranking)
    for start in range(0, len(data.fed), model.batch_size):
        part = slice(start, start + model.batch_size)
        rows = Rows(data.fed[part], None, None, {})
        labels = label(model, data.names, rows, explain_above=recording.explain_above)
        places = range(start + 1, len(data.fed) + 1)
        recording.labelled(data.classes[part].tolist(), places, rows, labels)
        recording.learned()
    title = f"ImageSegments, with glitches and a late {LATE}"
    return model, recording.report({"title": title, "about": about(model)})


def labels_of(model: Any, data: Stream) -> Indices:
    """Return a model's label for each clean row."""
    return np.array([model.predict_one(x) for x in data.dicts(data.clean)])


def best_for_late(labels: Indices, data: Stream) -> tuple[int, float]:
    """Return the cluster that best matches the late class, and its F1 score."""
    own = Counter(labels[data.classes == LATE].tolist())
    scores = {c: 2 * n / (own.total() + int((labels == c).sum())) for c, n in own.items()}
    return max(scores.items(), key=lambda pair: pair[1])


def best_result(contender: Contender, share: float) -> tuple[Result, Maker]:
    """Return the result of the setting and scaler that agree best, and that setting's maker."""
    found = [
        (_result(make, scaler, share), make)
        for make in contender.makers
        for scaler in contender.scalers
    ]
    return max(found, key=lambda pair: pair[0].agreement)


def rate(make: Maker, scaled: bool) -> float:
    """Return the clean rows learned a second. A peer has them `scaled` beforehand, for free."""
    data, model = stream(0.0, 0), make(0)
    cells = (data.clean - data.clean.mean(axis=0)) / data.clean.std(axis=0)
    rows = _learn(model, data.dicts(cells if scaled else data.clean))
    began = time.perf_counter()
    for _ in range(_TIMED_PASSES):
        _learn(model, rows)
    return _TIMED_PASSES * len(rows) / (time.perf_counter() - began)


def _learn(model: Any, rows: list[Row]) -> list[Row]:
    for x in rows:
        model.learn_one(x)
    return rows


def _result(make: Maker, scaler: Any, share: float) -> Result:
    results = []
    for seed in range(SEEDS):
        data, model = stream(share, seed), make(seed) if scaler is None else scaler() | make(seed)
        _learn(model, data.dicts(data.fed))
        labels = labels_of(model, data)
        agreement: Any = metrics.AdjustedRand
        metric = agreement()
        for pair in zip(data.classes.tolist(), labels.tolist(), strict=True):
            metric.update(*pair)
        results.append((metric.get(), best_for_late(labels, data)[1], len(set(labels.tolist()))))
    return Result(*np.mean(results, axis=0).tolist())
