"""One whole pass by a new model, against a peer's: how long it takes, and what it finds."""

from collections.abc import Callable
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from river import cluster, feature_extraction
from sklearn.cluster import MiniBatchKMeans
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer
from sklearn.metrics import normalized_mutual_info_score, pairwise_distances_argmin_min
from sklearn.preprocessing import normalize

from benchmarks import peers
from benchmarks.corpora import Texts
from benchmarks.streams import Labelled
from benchmarks.timing import Race, each, race
from streamgc.arrays import Matrix
from streamgc.sklearn import GradientClusterer

LAST_DOCUMENTS = 4096
# A stream has settled once it has filled this many windows.
SETTLING_WINDOWS = 9
HASHED_FEATURES = 2**20
# Distances closer than this, relative to their size, are a tie for float32 rows.
TIE = 1e-6


class Outcome(NamedTuple):
    """Seconds for a pass, and each side's quality by one measure."""

    seconds: Race
    measure: str
    ours: float
    peer: float | None = None


class Passes(NamedTuple):
    """The kinds of pass. Times are the median of `repeats`, and quality the mean of `seeds`."""

    repeats: int
    seeds: int

    def labels(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Learn batches. NMI is over all rows, each batch labelled just after it is learned."""
        batches = _batches(data.rows, 256)

        def nmi(learn: Callable[[Any], object], predict: Callable[[Any], Any]) -> float:
            found = []
            for batch in batches:
                learn(batch)
                found.append(predict(batch))
            return normalized_mutual_info_score(data.labels, np.concatenate(found))

        ours = (peers.model(k, loss=loss, seed=seed) for seed in range(self.seeds))
        theirs = (_mini_batch(k, 256, seed) for seed in range(self.seeds))
        return Outcome(
            self._learning(batches, k, 256, loss),
            "NMI",
            fmean(nmi(model.learn_many, model.predict_many) for model in ours),
            fmean(nmi(model.partial_fit, model.predict) for model in theirs),
        )

    def cost(self, data: Labelled, k: int, loss: str, batch: int = 256) -> Outcome:
        """Learn batches. Cost is the mean squared distance of all rows to the last centers."""
        batches, costs = _batches(data.rows, batch), []
        for seed in range(self.seeds):
            ours, peer = peers.model(k, batch, loss=loss, seed=seed), _mini_batch(k, batch, seed)
            each(ours.learn_many, batches)
            each(peer.partial_fit, batches)
            costs.append(
                [np.mean(_nearest(data.rows, m.cluster_centers_) ** 2) for m in (ours, peer)]
            )
        return Outcome(self._learning(batches, k, batch, loss), "cost", *np.mean(costs, axis=0))

    def automatic(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Learn batches with no k given, against a model that is given the k that this finds."""
        batches, ours = _batches(data.rows, 256), peers.model("auto", loss=loss)
        each(ours.learn_many, batches)
        found = len(ours.cluster_labels_)
        timers = (_own_pass(batches, n, loss=loss) for n in ("auto", found))
        return Outcome(race(*timers, self.repeats, threaded=False), "clusters", found)

    def settled(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Learn the batches after a stream has settled, with no k against the true k given."""
        batches = _batches(data.rows, 256)
        first = SETTLING_WINDOWS * peers.WINDOW_BATCHES
        young, rest = batches[:first], batches[first:]
        if not rest:
            raise ValueError(f"a stream settles only after {256 * first:,} rows")

        def timer(n: int | str) -> Callable[[], float]:
            return lambda: len(rest) * each(peers.model(n, loss=loss).learn_many, rest, young)

        ours = peers.model("auto", loss=loss)
        each(ours.learn_many, batches)
        seconds = race(timer("auto"), timer(k), self.repeats, threaded=False)
        return Outcome(seconds, "clusters", len(ours.cluster_labels_), k)

    def whole_fit(self, data: Labelled, k: int, loss: str, peer: Callable[[], Any]) -> Outcome:
        """`fit` with no k, against a batch peer. Both are warm. A peer's noise is one label."""
        sides = (lambda: GradientClusterer("auto", loss=loss, random_state=0), peer)
        scores = [
            normalized_mutual_info_score(data.labels, new().fit_predict(data.rows)) for new in sides
        ]
        timers = [lambda new=new: each(new().fit_predict, [data.rows]) for new in sides]
        return Outcome(race(*timers, self.repeats), "NMI", *scores)

    def tracking(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Learn batches, against a model with `track_drift` off. NMI is by the last centers."""
        batches, sides = _batches(data.rows, 256), (True, False)

        def nmi(track: bool, seed: int) -> float:
            model = peers.model(k, loss=loss, seed=seed, track_drift=track)
            each(model.learn_many, batches)
            return normalized_mutual_info_score(data.labels, model.predict_many(data.rows))

        quality = [fmean(nmi(track, seed) for seed in range(self.seeds)) for track in sides]
        timers = (_own_pass(batches, k, loss=loss, track_drift=track) for track in sides)
        return Outcome(race(*timers, self.repeats, threaded=False), "NMI", *quality)

    def whole_array(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Label all rows in one call, and count those that are not given their nearest center."""
        rows, ours = data.rows, peers.model(k, loss=loss)
        first = _batches(rows, 256)[: peers.WINDOW_BATCHES]
        each(ours.learn_many, first)
        points = normalize(rows.astype(float)) if loss == "cosine" else rows.astype(float)
        centers = ours.cluster_centers_
        given = np.linalg.norm(points - centers[ours.predict_many(rows)], axis=1)
        wrong = np.sum(given > (1 + TIE) * _nearest(points, centers) + TIE)
        seconds = race(
            lambda: each(ours.predict_many, [rows] * 3),
            lambda: peers.peer_predicting(k, first, [rows] * 3),
            self.repeats,
        )
        return Outcome(seconds, "wrong labels", int(wrong))

    def row_by_row(self, data: Labelled, k: int, loss: str) -> Outcome:
        """Label each row and then learn it, against river's KMeans."""
        records = peers.dicts(data.rows)
        sides = (
            lambda seed: peers.model(k, loss=loss, seed=seed),
            lambda seed: cluster.KMeans(k, seed=seed),
        )

        def labels(model: Any) -> list[int]:
            found = []
            for x in records:
                found.append(model.predict_one(x))
                model.learn_one(x)
            return found

        timers = [lambda new=new: each(labels, [new(0)]) for new in sides]
        scores = [
            fmean(
                normalized_mutual_info_score(data.labels, labels(new(s))) for s in range(self.seeds)
            )
            for new in sides
        ]
        return Outcome(race(*timers, self.repeats, threaded=False), "NMI", *scores)

    def after_tfidf(self, data: Texts, k: int, loss: str) -> Outcome:
        """Learn and label each dict that river's TFIDF makes, against the time to make them."""

        def through(
            learn: Callable[[Any], object], read: Callable[[Any], Any], items: list
        ) -> list:
            results = []
            for item in items:
                learn(item)
                results.append(read(item))
            return results

        def weigh(documents: list[str]) -> list[dict[str, float]]:
            tfidf = feature_extraction.TFIDF()
            return through(tfidf.learn_one, tfidf.transform_one, documents)

        def labels(seed: int) -> list[int]:
            model = peers.model(k, loss=loss, seed=seed)
            return through(model.learn_one, model.predict_one, records)

        records, last = weigh(data.documents), slice(-LAST_DOCUMENTS, None)
        timers = lambda: each(labels, [0]), lambda: each(weigh, [data.documents])
        nmi = fmean(
            normalized_mutual_info_score(data.labels[last], labels(seed)[last])
            for seed in range(self.seeds)
        )
        seconds = race(*timers, self.repeats, threaded=False)
        return Outcome(seconds, f"NMI (last {LAST_DOCUMENTS:,})", nmi)

    def hashed(self, data: Texts, k: int, loss: str) -> Outcome:
        """As `labels`, on TF-IDF in CSR with 2²⁰ hashed features and no English stop words."""
        hasher = HashingVectorizer(
            n_features=HASHED_FEATURES, stop_words="english", alternate_sign=False, norm=None
        )
        rows = TfidfTransformer().fit_transform(hasher.transform(data.documents))
        # The peer takes many seconds for a pass, and varies little.
        fewer = Passes(min(self.repeats, 3), self.seeds)
        return fewer.labels(Labelled(rows, data.labels), k, loss)

    def _learning(self, batches: list[Any], k: int, batch: int, loss: str) -> Race:
        return race(
            lambda: len(batches) * each(peers.model(k, batch, loss=loss).learn_many, batches),
            lambda: len(batches) * each(_mini_batch(k, batch, 0).partial_fit, batches),
            self.repeats,
        )


def _mini_batch(k: int, batch: int, seed: int) -> MiniBatchKMeans:
    return MiniBatchKMeans(k, batch_size=batch, random_state=seed)


def _own_pass(batches: list[Any], k: int | str, **options: Any) -> Callable[[], float]:
    return lambda: len(batches) * each(peers.model(k, **options).learn_many, batches)


def _batches(rows: Any, size: int) -> list[Any]:
    return [rows[start : start + size] for start in range(0, rows.shape[0], size)]


def _nearest(rows: Matrix, centers: Matrix) -> Matrix:
    return pairwise_distances_argmin_min(rows.astype(float), centers.astype(float))[1]
