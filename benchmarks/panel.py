"""The measures by which every tuning constant is judged: the batteries' means, and our promises.

The data is fixed, and a measure's seed is that of its models. Nothing here is timed, so a run gives
the same figures each time.
"""

import contextlib
import cProfile
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks import anomalies, battery, corpora, feeds, scores, switches
from benchmarks.battery import Problem
from benchmarks.datasets import TEXTS, Datasets
from benchmarks.detectors import Ours
from benchmarks.feeds import blobs, sites
from benchmarks.streams import OUTLIER, SCENARIOS, Labelled, agreement, prequential, stream
from streamgc import GradientClustering
from streamgc._core.geometry import Geometry
from streamgc._core.window import tracking
from streamgc.arrays import Matrix

BATCH = 256
# A model's default window, and a short one with which a stream settles sooner.
WINDOW, SHORT_WINDOW = 4096, 1024
SETTLING_WINDOWS = 9


class Measure(NamedTuple):
    """The mean of `score(case, seed)` over some cases.

    A change of up to `margin` is too small to care about; if `relative`, that is a share.
    """

    name: str
    score: Callable[[Any, int], float]
    cases: list[Any]
    margin: float = 0.02
    lower_is_better: bool = False
    relative: bool = False

    def take(self, seed: int) -> float:
        return fmean(self.score(case, seed) for case in self.cases)


def panel(folder: Path | None) -> list[Measure]:
    """Return all the measures. A folder adds its shapes, pendigits, texts, anomalies and pump."""
    parts = _batteries(folder), _dirt(), _scores(folder), _change(), _counting(), _units(), _work()
    return [measure for part in parts for measure in part]


def _batteries(folder: Path | None) -> Iterator[Measure]:
    def one_pass(problem: Problem, seed: int) -> float:
        return battery.one_pass(GradientClustering("auto", seed=seed), problem)

    def topics(data: Labelled, seed: int) -> float:
        found = _learned(data.rows, "auto", seed, loss="cosine").predict_many(data.rows)
        return adjusted_mutual_info_score(data.labels, found)

    shapes = battery.stored_shapes(folder) + battery.generated_shapes()
    small = [problem for problem in shapes if len(problem.rows) <= 1000]
    sets = Datasets(folder, ["news_t"])
    texts = [
        Labelled(*(part[:3072] for part in sets.embeddings(name)))
        for name in corpora.EMBEDDINGS
        if name in sets.real(TEXTS) or not sets.real(TEXTS)
    ]
    yield Measure("shapes, ARI", one_pass, shapes, 0.01)
    yield Measure("small shapes by fit, ARI", battery.through_fit, small)
    yield Measure("images, ARI", one_pass, [battery.digits(), *battery.pendigits(folder)])
    if texts:
        yield Measure("texts, AMI", topics, texts, 0.01)


def _dirt() -> Iterator[Measure]:
    def misjudged(data: Labelled, seed: int) -> float:
        is_outlier = _learned(data.rows, _count(data), seed).score_many(data.rows) > 1
        return float(np.mean(is_outlier != (data.labels == OUTLIER)))

    def center_error(data: Labelled, seed: int) -> float:
        means = [data.rows[data.labels == label].mean(axis=0) for label in range(_count(data))]
        centers = _learned(data.rows, len(means), seed).cluster_centers_
        return float(cdist(means, centers).min(axis=1).clip(max=1).mean())

    given = [stream(name, 0, k, d, 12_288) for name in SCENARIOS for k, d in ((8, 8), (20, 2))]
    soiled = [
        feeds.soiled(blobs(sites(6, d, d), WINDOW, d, odds=[6, 6, 3, 3, 1, 1]), share, extent, d)
        for d in (2, 16)
        for share, extent in ((0.05, 40), (0.3, 40), (0.2, 3))
    ]
    spreads = ([1, 1, 1, 1], [1, 0.01, 0.01, 0.01], [0, 0, 0, 0])
    scored = [feeds.soiled(blobs(2 * sites(4, 8, 0), WINDOW, 0, s), 0.03, 40, 0) for s in spreads]
    yield Measure("scenarios, k given, ARI", _predicted, given, 0.01)
    yield Measure("scenarios, no k, ARI", _auto(_predicted), [stream(s, n=6144) for s in SCENARIOS])
    yield Measure("contamination, centers' error", center_error, soiled, 0.03, True)
    yield Measure("outliers, share misjudged", misjudged, scored, 0.01, True)


def _scores(folder: Path | None) -> Iterator[Measure]:
    def by(measure: Callable[..., float], **options: Any) -> Callable[[Any, int], float]:
        return lambda case, seed: measure(Ours(seed, **options), case)

    def foreign(data: anomalies.Directions, seed: int) -> float:
        return float(Ours(seed, loss="cosine").after(data.known, data.foreign).flagged.mean())

    tables = [
        anomalies.Marked(*(part[:3072] for part in data))
        for data in anomalies.tables(folder).values()
    ]
    faults = [anomalies.fault(length, after=0) for length in (30, 300, 450)]
    clean = [*anomalies.generated_clean_tables().values(), feeds.stays(0, 3000).rows]
    small = [blobs(sites(6, d, 0), WINDOW, d, odds=[60] * 3 + [1] * 3).rows for d in (2, 8)]
    directions = anomalies.generated_directions(2048)
    runs = anomalies.runs(folder)[1][::2]
    yield Measure("anomalies, AUC", by(scores.auc, scale=True), tables, 0.01)
    yield Measure("sensors' faults, AUC", by(scores.sensor_auc, scale=True), runs)
    yield Measure("faults, share flagged", by(scores.caught), faults)
    yield Measure("a new state, rows until normal", scores.rows_until_normal, [WINDOW], BATCH, True)
    yield Measure("false alarms, share", by(scores.alarms), clean, 0.003, True)
    few_centers = by(scores.alarms, n_clusters=3)
    yield Measure("false alarms, k too small, share", few_centers, small, 0.003, True)
    cosine = by(scores.alarms, loss="cosine")
    yield Measure("directions, false alarms", cosine, [directions.known], 0.003, True)
    yield Measure("foreign directions, share flagged", foreign, [directions])


def _change() -> Iterator[Measure]:
    def tracked(data: Labelled, seed: int, k: int | str | None = None) -> float:
        model = GradientClustering(k or _count(data), seed=seed)
        return prequential(model.learn_many, model.predict_many, data, 64, len(data.rows) // 2)

    def recovery(data: Labelled, seed: int) -> float:
        half = len(data.rows) // 2
        model = _learned(data.rows[:half], _count(data), seed)
        last_wrong = half
        for start in range(half, len(data.rows), BATCH):
            rows, labels = (part[start : start + BATCH] for part in data)
            if agreement(labels, model.predict_many(rows)) < 0.95:
                last_wrong = start + BATCH
            model.learn_many(rows)
        return last_wrong - half

    def straying(case: tuple[Labelled, Matrix], seed: int) -> float:
        data, places = case
        model = GradientClustering(len(places), seed=seed)
        errors = []
        for rows in np.split(data.rows, len(data.rows) // 512):
            model.learn_many(rows)
            errors.append(cdist(places, model.cluster_centers_).min(axis=1))
        return float(np.mean(errors[WINDOW // 512 :]))

    def returning(k: int | str, seed: int) -> float:
        model = GradientClustering(k, seed=seed, window_size=SHORT_WINDOW)
        return prequential(model.learn_many, model.predict_many, states, 64, len(states.rows) // 2)

    moving = [feeds.drifting(sites(4, 2, i), v, i) for i, v in enumerate((0.003, 0.01, 0.03))]
    moving.append(feeds.joined(blobs(sites(4, 2, 1), 8192, 9), moving[1]))
    jumps = [stream(name, seed, n=12_288) for name in ("jump", "replace") for seed in range(2)]
    bursts = [(feeds.bursts(seed), feeds.burst_places(seed)) for seed in range(3)]
    states = feeds.shifts(length=1500)
    yield Measure("drift, k given, ARI", tracked, moving)
    yield Measure("drift, no k, ARI", _auto(tracked), moving)
    yield Measure("jumps, rows to recover", recovery, jumps, BATCH / 2, True)
    yield Measure("bursts, centers' error", straying, bursts, 0.1, True)
    yield Measure("states that return, ARI", returning, ["auto", 3])


def _counting() -> Iterator[Measure]:
    def is_exact(data: Labelled, seed: int) -> float:
        return len(_learned(data.rows, "auto", seed).cluster_labels_) == _count(data)

    def events(data: Labelled, seed: int) -> float:
        model = _learned(data.rows, "auto", seed, window_size=SHORT_WINDOW)
        return sum(e["n_learned"] > SETTLING_WINDOWS * SHORT_WINDOW for e in model.events())

    dependent = [feed(0) for feed in feeds.DEPENDENT]
    dependent += [feeds.held(1, hold=3, n=2000), feeds.wandering(1, d=3, memory=20)]
    rounded = [feed(n, n) for feed in feeds.ROUNDED for n in (300, 500, 700, 1000, 1500, 2500)]
    sizes = ((30, 2), (200, 2), (300, 30), (1000, 1), (1000, 5), (2000, 100), (4096, 2))
    clouds = [blobs(np.zeros((1, d)), n, n + d) for n, d in sizes]
    counted = [
        *map(feeds.few, range(2)),
        feeds.stays(0, 2000),
        blobs(0.7 * sites(15, 2, 0), 3000, 0),
        blobs(feeds.grid(7, 7), WINDOW, 0),
        blobs(sites(8, 2, 0), 3000, 0, odds=[20] * 3 + [1] * 5),
        blobs(feeds.with_a_pair(7, 32, 6, 0), 2000, 0),
    ]
    n = 40 * SHORT_WINDOW
    steady = [stream("outliers", n=n), feeds.moons(0, n), blobs(feeds.grid(3, 4.5), n, 0)]
    yield Measure("dependent rows, ARI", _auto(_final), dependent)
    yield Measure("rounded rows, ARI", _auto(_final), rounded)
    yield Measure("one Gaussian, share whole", is_exact, clouds)
    yield Measure("counts, share exact", is_exact, counted)
    yield Measure("steady feeds, events", events, steady, 1, True)


def _units() -> Iterator[Measure]:
    rng = np.random.default_rng(0)
    unlike = []
    for seed in range(3):
        rows, labels = stream("clean", seed, 6, 3, 2048)
        flags = rng.random((len(rows), 3)) < 1 / 30
        glitches = rng.random(len(rows)) < 0.1
        glitched = rows + np.outer(glitches * rng.normal(0, 1e5, len(rows)), [1, 0, 0])
        unlike += [
            Labelled(rows * [1e-3, 1, 1e3], labels),
            Labelled(np.hstack([rows, flags]), labels),
            Labelled(glitched, np.where(glitches, OUTLIER, labels)),
        ]
    slanted = [feeds.slanted(seed) for seed in range(8)]
    yield Measure("scaling, ARI", functools.partial(_final, scale=True), unlike)
    matrix = functools.partial(_final, loss="huber:matrix=auto")
    yield Measure("learned matrix, ARI", matrix, slanted)


def _work() -> Iterator[Measure]:
    """Arithmetic and the interpreter each take much of the time, so both are counted."""

    def distances(case: tuple[Matrix, Any], seed: int) -> float:
        with _counted_distances() as counts:
            _learned(*case, seed, window_size=SHORT_WINDOW)
        return sum(counts) / len(case[0])

    def calls(case: tuple[Matrix, Any], seed: int) -> float:
        with cProfile.Profile(builtins=False) as profile:
            _learned(*case, seed, window_size=SHORT_WINDOW, scale=True)
        # Calls in `kernels` depend on what has been compiled so far.
        files = {m.__file__ for name, m in switches.modules().items() if "kernels" not in name}
        count = sum(e.callcount for e in profile.getstats() if e.code.co_filename in files)
        return 1000 * count / len(case[0])

    steady = stream("outliers", n=24 * SHORT_WINDOW).rows
    moving = feeds.drifting(sites(8, 2, 0), 0.01, 0).rows
    overlapping = blobs(sites(8, 32, 0) / 8, 8192, 0).rows
    for title, k in (("k given", 8), ("no k", "auto")):
        cases = [(rows, k) for rows in (steady, moving, overlapping)]
        yield Measure(f"work, {title}, distances a row", distances, cases, 0.15, True, True)
        yield Measure(f"work, {title}, calls in 1,000 rows", calls, cases, 0.15, True, True)


@contextlib.contextmanager
def _counted_distances() -> Iterator[list[int]]:
    """Note the size of each table of distances that a step or a caller of `Geometry` takes."""
    counts: list[int] = []
    depth = 0

    def counting(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(geometry: Geometry, centers: Matrix, points: Any, *rest: Any, **named: Any) -> Any:
            nonlocal depth
            if not depth:
                counts.append(len(centers) * len(points))
            depth += 1
            try:
                return method(geometry, centers, points, *rest, **named)
            finally:
                depth -= 1

        return call

    def assigning(centers: Matrix, points: Any, exact_from: float, which: Any, *out: Any) -> Any:
        counts.append(len(centers) * len(which))
        return assign(centers, points, exact_from, which, *out)

    assign = tracking.assign
    methods = {n: counting(getattr(Geometry, n)) for n in ("nearest", "distances", "squares")}
    with mock.patch.multiple(Geometry, **methods), mock.patch.object(tracking, "assign", assigning):
        yield counts


def _learned(rows: Matrix, k: int | str, seed: int, **options: Any) -> GradientClustering:
    model = GradientClustering(k, seed=seed, **options)
    model.learn_many(rows)
    model.flush()
    return model


def _count(data: Labelled) -> int:
    """Return how many clusters a stream has in its second half."""
    late = data.labels[len(data.labels) // 2 :] if len(data.labels) > WINDOW else data.labels
    return len(np.unique(late[late != OUTLIER]))


def _auto(score: Callable[..., float]) -> Callable[[Labelled, int], float]:
    return functools.partial(score, k="auto")


def _final(data: Labelled, seed: int, k: str | None = None, **options: Any) -> float:
    """Return the ARI of the last window's rows, after one pass."""
    model = _learned(data.rows, k or _count(data), seed, **options)
    return agreement(data.labels[-WINDOW:], model.predict_many(data.rows[-WINDOW:]))


def _predicted(data: Labelled, seed: int, k: str | None = None) -> float:
    """Return the ARI of the last fifth, each batch predicted before it is learned."""
    model = GradientClustering(k or _count(data), seed=seed)
    return prequential(model.learn_many, model.predict_many, data, BATCH, len(data.rows) // 5)
