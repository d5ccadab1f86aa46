"""Cut rows that have no gap between them into a few numbers of segments, to be compared."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgc._whole import sampling
from streamgc._whole.routine import fit_whole
from streamgc._whole.rows import Heading, Passes, in_memory
from streamgc.arrays import Vector

COUNTS = range(2, 9)
# These give a share to within a percent or two, and all the fits take about as long as one.
_ROWS = 4096


class Segments(NamedTuple):
    """A fit with k given.

    `silhouette` is the mean of 1 − a/b, for a row's distances to its nearest center and the next.
    `shares` has each segment's part of the weight, largest first.
    """

    k: int
    silhouette: float
    shares: Vector


def compare(settings: Mapping[str, Any], passes: Passes, heading: Heading) -> Iterator[Segments]:
    """Fit a sample with each of `COUNTS` that is below its number of distinct rows."""
    weighty = (part.take(part.weights > 0) for part in passes())
    sample = sampling.draw(weighty, _ROWS, np.random.default_rng(settings.get("seed")))
    distinct = len(np.unique(np.nan_to_num(sample.rows, nan=np.inf), axis=0))
    for k in range(COUNTS.start, min(COUNTS.stop, distinct)):
        model = fit_whole({**settings, "n_clusters": k}, in_memory(sample), heading).model
        distances = model.distances_many(heading.table(sample.rows))
        own, other = np.sort(distances, axis=1)[:, :2].T
        ratios = np.divide(own, other, out=np.ones(sample.n), where=other > 0)
        weights = np.bincount(distances.argmin(axis=1), sample.weights, k)
        silhouette = 1 - float(np.average(ratios, weights=sample.weights))
        yield Segments(k, silhouette, -np.sort(-weights) / weights.sum())
