"""Fit a model to a sample of all the rows, and again if that has missed a rare cluster."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.search.matching import NONE
from streamgc._internal import fit_rows
from streamgc._whole import sampling
from streamgc._whole.rare import Fringe, fit_to_centers
from streamgc._whole.rows import Heading, Passes, Weighted, join
from streamgc._whole.stream import AGEING, reweigh
from streamgc.arrays import Indices, Mask, Vector
from streamgc.estimator import GradientClustering
from streamgc.losses.registry import resolve

# Centers from m rows cost about k/m more than those from all: a thousandth, for 32 clusters.
_SAMPLE_ROWS, _ROWS_A_CLUSTER = 2**15, 128
# Wide rows make a shorter sample, but never one below a stream's usual window.
_SAMPLE_VALUES, _LEAST_WINDOW = 2**23, 4096
# Every pair of the fringe's rows is compared.
_FRINGE_ROWS = 4096
# While centers are sought, a rare cluster weighs at least this share of the largest. That wins it
# a center that would otherwise halve a round cluster, but not one that a distinct cluster needs.
_RARE_SHARE = 0.04
# With no fixed number of centers to compete for, it need only be heavy enough to be seen.
_SEEN_SHARE = 0.01
# However many rare clusters there are, they are lent no more than this share of all the weight.
_MOST_LENT = 0.25
# Scattered outliers meanwhile keep this share of their weight, or they would drown such a cluster.
_MUTED = 0.02
_UNNAMED = Heading()


class Weightless(ValueError):
    """There is nothing to fit."""

    def __init__(self, text: str = "every row has a weight of zero; at least one must weigh more"):
        super().__init__(text)


class Fitted(NamedTuple):
    """A model whose window holds `n_sampled` rows, which stand for `n_rows`."""

    model: GradientClustering
    n_rows: int
    n_sampled: int


class _Census(NamedTuple):
    rows: int
    values: int
    weight: float
    whole_weights: bool


def fit_whole(settings: Mapping[str, Any], passes: Passes, heading: Heading = _UNNAMED) -> Fitted:
    """Return a new model of all the rows, in memory that does not depend on their number.

    `settings` are a model's arguments. Without a `window_size`, one is chosen. All rows count
    whatever their age, so `halflife` and `max_age` are left for `stream.go_on` to set.
    """

    GradientClustering(**settings)  # checks them

    def weighty() -> Iterator[Weighted]:
        return (part if part.weights.all() else part.take(part.weights > 0) for part in passes())

    census = _count(weighty())
    if not census.rows:
        raise Weightless
    size = settings.get("window_size") or _sample_size(settings, census)
    rng = np.random.default_rng(None if settings.get("seed") is None else settings["seed"] % 2**64)
    sample, sampled = sampling.draw(weighty(), size, rng), census.rows > size
    if census.whole_weights and census.weight <= size:
        sample = sampling.repeated(sample)
    sample = sample.take(sampling.scrambling(sample))
    window = settings.get("window_size") or max(sample.n, _LEAST_WINDOW)
    settings = {**settings, **dict.fromkeys(AGEING), "window_size": window}
    # A row of the sample weighs what a row of the stream that may follow it does.
    unit = census.weight / census.rows * size / sample.weights.sum() if sampled else 1.0

    def fitted(data: Weighted, lent: Vector | float = 0.0) -> GradientClustering:
        model, weights = GradientClustering(**settings), unit * (data.weights + lent)
        plain = bool(np.allclose(weights, 1, rtol=1e-12, atol=0))
        fit_rows(model, heading.table(data.rows), None if plain else weights)
        if np.any(lent):
            reweigh(model, weights, unit * data.weights)
        return model

    first = Fitted(fitted(sample), census.rows, sample.n)
    if not first.model.relocate:
        return first
    fringe = Fringe(first.model, sample, heading)
    parts = weighty() if sampled else [sample]
    most = min(_FRINGE_ROWS, max(1, window // 4))
    far = sampling.draw((part.take(fringe.holds(part.rows)) for part in parts), most, rng)
    inner = sample.take(~fringe.holds(sample.rows))

    def refitted(kept: Mask, lent: Vector) -> Fitted:
        """Fit a sample that has every `kept` row of the fringe, and the rest at the usual rate."""
        others = sampling.draw([inner, far.take(~kept)], window - int(kept.sum()), rng)
        outliers = fit_to_centers(first.model, heading.table(others.rows))[1] > 1
        taken = (1 - _MUTED) * others.weights * (outliers & lent.any())
        model = fitted(join([others, far.take(kept)]), np.append(-taken, lent))
        return Fitted(model, census.rows, others.n + len(lent))

    if not resolve(first.model.loss).robust:  # each far row counts in full, and needs no help
        return refitted(np.ones(far.n, bool), np.zeros(far.n)) if sampled and far.n else first
    groups = fringe.groups(far)
    floor = _SEEN_SHARE if settings["n_clusters"] == "auto" else _RARE_SHARE * fringe.shares.max()
    while (kept := groups != NONE).any():
        lent = _lent(far.weights[kept], groups[kept], floor, sample.weights.sum())
        if not (sampled or lent.any()):
            break
        second = refitted(kept, lent)
        _, distances = fit_to_centers(second.model, heading.table(far.rows[kept]))
        unserved = np.flatnonzero(np.bincount(groups[kept], np.sign(distances - 1)) > 0)
        if not len(unserved):
            return second
        # What was lent to a group that won no center has only pulled another center aside.
        groups[np.isin(groups, unserved)] = NONE
    return first


def _count(parts: Iterator[Weighted]) -> _Census:
    rows, values, weight, whole = 0, 0, 0.0, True
    for part in parts:
        rows, values, weight = rows + part.n, values + part.n_values, weight + part.weights.sum()
        whole = whole and not (part.weights % 1).any()
    return _Census(rows, values, weight, whole)


def _sample_size(settings: Mapping[str, Any], census: _Census) -> int:
    k = settings["n_clusters"]
    wanted = max(_SAMPLE_ROWS, 0 if k == "auto" else _ROWS_A_CLUSTER * k)
    return max(_LEAST_WINDOW, min(wanted, _SAMPLE_VALUES * census.rows // max(1, census.values)))


def _lent(weights: Vector, groups: Indices, floor: float, total: float) -> Vector:
    """Return what to add to each row's weight, for its group to have the share `floor`."""
    own = np.bincount(groups, weights)
    lent = weights * np.maximum(floor * total / own[groups] - 1, 0)
    return lent * min(1, _MOST_LENT * total / (lent.sum() or 1))
