"""Our model and its peers, timed on the same rows."""

from typing import Any

import numpy as np
from river import cluster
from sklearn.cluster import MiniBatchKMeans

from benchmarks.timing import REPEATS, Race, each, race
from streamgc import GradientClustering
from streamgc.arrays import Matrix

WINDOW_BATCHES = 16


def model(k: int | str, batch: int = 256, **options: object) -> GradientClustering:
    """Return a model with default settings and a window of 16 batches."""
    arguments: dict = {"window_size": WINDOW_BATCHES * batch, "seed": 0, **options}
    return GradientClustering(k, batch_size=batch, **arguments)


def fast_hdbscan() -> Any:
    """Return fast_hdbscan's model at its defaults. It is imported late, since that compiles."""
    from fast_hdbscan import HDBSCAN

    return HDBSCAN()


def evoc() -> Any:
    """Return EVōC at its defaults."""
    from evoc import EVoC

    return EVoC()


def dicts(rows: Matrix) -> list[dict[str, float]]:
    """Return rows as river takes them."""
    names = [f"x{j}" for j in range(rows.shape[1])]
    return [dict(zip(names, row, strict=True)) for row in rows.tolist()]


def cut(rows: Matrix, batch: int) -> list[Matrix]:
    """Return whole batches."""
    return np.split(rows[: len(rows) // batch * batch], len(rows) // batch)


def learn_many(rows: Matrix, k: int, batch: int, repeats: int = REPEATS, **options: object) -> Race:
    """Time a batch after the first window, with searches and all other upkeep included."""
    batches = cut(rows, batch)
    first, rest = batches[:WINDOW_BATCHES], batches[WINDOW_BATCHES:]
    return race(
        lambda: each(model(k, batch, **options).learn_many, rest, first),
        lambda: each(MiniBatchKMeans(k, batch_size=batch, random_state=0).partial_fit, rest, first),
        repeats,
    )


def predict_many(rows: Matrix, k: int, batch: int) -> Race:
    """Time the labelling of a batch."""
    batches = cut(rows, batch)
    ours, first = model(k, batch), batches[:WINDOW_BATCHES]
    each(ours.learn_many, first)
    return race(
        lambda: each(ours.predict_many, batches), lambda: peer_predicting(k, first, batches)
    )


def peer_predicting(k: int, learned: list[Matrix], labelled: list[Matrix]) -> float:
    """Time `predict` on a new peer, since one keeps the thread count that it was fitted with."""
    peer = MiniBatchKMeans(k, batch_size=len(learned[0]), random_state=0)
    each(peer.partial_fit, learned)
    return each(peer.predict, labelled)


def one_row(rows: Matrix, k: int, **options: object) -> tuple[Race, Race]:
    """Time `learn_one` and `predict_one` on four windows of rows, after the first.

    Our model learns them four times over, so that its upkeep counts as it does in `learn_many`.
    """
    records = dicts(rows[: 5 * 4096])
    first, rest = records[:4096], records[4096:]
    ours, peer = model(k, **options), cluster.KMeans(k, seed=0)
    for fed in (ours, peer):
        each(fed.learn_one, first)
    learning = race(
        lambda: each(model(k, **options).learn_one, 4 * rest, first),
        lambda: each(peer.learn_one, rest),
        threaded=False,
    )
    return learning, race(
        lambda: each(ours.predict_one, rest), lambda: each(peer.predict_one, rest), threaded=False
    )
