"""The speed of outlier scores, beside HalfSpaceTrees' and IsolationForest's."""

import functools
from collections.abc import Iterator
from typing import Any

from sklearn.ensemble import IsolationForest

from benchmarks import anomalies, peers
from benchmarks.detectors import half_space_trees
from benchmarks.streams import stream
from benchmarks.timing import Race, each, race
from streamgc.arrays import Matrix

ONE_ROW_TARGET = 3
ROWS, REPEATS = 16_384, 5


def races() -> Iterator[tuple[str, str, Race, float | None]]:
    """Yield some work, the peer, the times and any target."""
    shuttle = anomalies.shuttle(ROWS).rows
    blobs = stream("outliers", k=16, d=16, n=ROWS).rows
    for name, rows in (("Shuttle", shuttle), ("16 blobs in 16 features", blobs)):
        work = f"`score_one` with `learn_one`, no k, scaled, {name}"
        yield work, "river `HalfSpaceTrees`", row_by_row(rows), ONE_ROW_TARGET
    for batch in (16, 256, ROWS):
        work = f"`score_many`, Shuttle, batch {batch:,}"
        yield work, "`IsolationForest`", in_batches(shuttle, batch), None


def row_by_row(rows: Matrix) -> Race:
    """Time a new model's whole pass, in which each row is scored and then learned."""
    records = peers.dicts(rows)

    def timed(model: Any) -> float:
        return each(lambda x: (model.score_one(x), model.learn_one(x)), records)

    return race(
        lambda: timed(peers.model("auto", scale=True)),
        lambda: timed(half_space_trees()),
        REPEATS,
        threaded=False,
    )


def in_batches(rows: Matrix, batch: int) -> Race:
    """Time the scoring of a batch, by models that have learned the rows."""
    ours, peer = peers.model("auto", scale=True), IsolationForest(random_state=0).fit(rows)
    ours.learn_many(rows)
    timed = functools.partial(each, items=peers.cut(rows, batch)[:32])
    return race(
        lambda: timed(ours.score_many), lambda: timed(peer.score_samples), REPEATS, threaded=False
    )
