"""Describes the clusters of a window: their size, their features or words, and typical rows."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._describe.fields import Field, fields_in, shares
from streamgc._describe.traits import SAMPLE, Figure, Group, figures
from streamgc._describe.typical import Row, Typical
from streamgc._describe.words import Term, Terms, is_text
from streamgc._model.categories import Level
from streamgc._model.frozen import FrozenWindow, WindowTable, logged
from streamgc.arrays import Indices, Mask, Matrix

_SHOWN_FEATURES = 6
# Of wide rows' features, this many are examined for a cluster: those in which it lies furthest out.
_EXAMINED_FEATURES = 32
# Rows this wide are taken for embeddings, whose features say less than any text does.
_WIDE = 64
# Figures are of all rows while the clusters have at most this many cells to look at between them.
# Beyond that they are of samples.
_CELLS, _LEAST_SAMPLE = 2**21, 256
# A share has changed if it has by this factor, and by so many standard errors.
_CHANGE, _SURE = 1.25, 3.5


class Texts(NamedTuple):
    """Rows that have a text in some `field`, as the model sees them."""

    field: str
    table: WindowTable
    texts: list[str]


class Cluster(NamedTuple):
    """One cluster.

    Attributes
    ----------
    trend
        "growing", "shrinking" or "steady": its share of the newer half of the rows, against that
        of the older half.
    figures
        A few features. Those that set it apart come first, and have a level.
    terms
        Words, or values of the texts' field.
    typical
        None if it is not among the largest, which alone were described.
    """

    rows: int
    share: float
    trend: str
    figures: Sequence[Figure] = ()
    terms: Sequence[Term] = ()
    typical: Sequence[Row] | None = None

    @property
    def traits(self) -> list[Figure]:
        """The features that set it apart."""
        return [figure for figure in self.figures if figure.level]


class Described(NamedTuple):
    """Each label's cluster.

    Attributes
    ----------
    terms
        Whether the clusters' terms are "words" or "values", if there can be any.
    field
        The field whose texts they come from, unless the features themselves are words.
    wordy, wide
        Whether the features are words; and whether they are so many that each says little.
    """

    clusters: dict[int, Cluster]
    terms: str | None = None
    field: str | None = None
    wordy: bool = False
    wide: bool = False


def describe(
    window: FrozenWindow, texts: Texts | None = None, *, typical: int = 0, most: int | None = None,
    table: WindowTable | None = None,
) -> Described:  # fmt: skip
    """Describe the `most` clusters that are largest, each with so many `typical` rows.

    The others are only counted. `table` is the window's, if that is at hand.
    """
    labels = window.view.engine.clusters.labels
    if not (window.p.any() and window.view.features.columns):
        return Described(
            {label: Cluster(0, 0.0, "steady", typical=[]) for label in labels.tolist()}
        )
    table = table or window.table(scored=False)
    found = _counted(table, labels)
    chosen = sorted(sorted(range(len(found)), key=lambda c: -found[c].share)[:most])
    wordy = is_text(table, window.view.features.ragged)
    fields = [] if wordy else fields_in(table)
    wide = wordy or sum(not field.is_counted for field in fields) >= _WIDE
    kind, top = _terms(window, table, texts, wordy, wide)
    # Words say more of an embedding than its features do, and so does a field that goes with them.
    features = _Features(window, table, fields, len(chosen)) if fields else None
    rows = Typical(window, table, texts, wordy) if typical else None
    for c in chosen:
        terms = top[c] if top else []
        worded = wide and (terms or kind == "words")
        own = features.of(c) if features and not worded else []
        shown = {figure.feature for figure in own}
        listed = [field for field in fields if not wide or field.name in shown]
        examples = rows.of(c, listed, typical) if rows else []
        found[c] = found[c]._replace(figures=own, terms=terms, typical=examples)
    field = texts.field if texts and not wordy else None
    return Described(dict(zip(labels.tolist(), found, strict=True)), kind, field, wordy, wide)


def _counted(table: WindowTable, labels: Indices) -> list[Cluster]:
    counted = table.p > 0
    owners, k = labels.searchsorted(table.labelled.cluster[counted]), len(labels)
    weights = np.bincount(owners, table.p[counted], k).tolist()
    sizes = np.bincount(owners, minlength=k).tolist()
    n = len(owners)
    older, newer = (
        np.bincount(half, minlength=k).tolist() for half in (owners[: n // 2], owners[n - n // 2 :])
    )
    return [
        Cluster(size, weight, _trend(before, since, n))
        for size, weight, before, since in zip(sizes, weights, older, newer, strict=True)
    ]


def _trend(before: int, since: int, n: int) -> str:
    error = math.sqrt((before + since) * (1 - (before + since) / n))
    if abs(since - before) <= _SURE * error or max(before, since) < _CHANGE * min(before, since):
        return "steady"
    return "growing" if since > before else "shrinking"


def _terms(
    window: FrozenWindow, table: WindowTable, texts: Texts | None, wordy: bool, wide: bool
) -> tuple[str | None, list[list[Term]]]:
    """Return the kind of the terms, and the best of each cluster."""
    if wordy:
        names: Sequence[Hashable] = window.view.features.names
        if window.view.features.categories:
            names = [": ".join(map(str, n)) if isinstance(n, Level) else n for n in names]
        terms = Terms("words", names, *window.cells())
    elif texts:
        terms, table = Terms.in_texts(texts.texts), texts.table
    else:
        return None, []
    # A field that is only shown may have nothing to do with the clusters.
    tested = not (wide and terms.kind == "words")
    k = len(table.centers)
    return terms.kind, terms.top(table.owners[table.serving], table.p, k, tested)


class _Features:
    """Compares the ordinary rows of a cluster with those of all others."""

    def __init__(
        self, window: FrozenWindow, table: WindowTable, fields: list[Field], n_clusters: int
    ) -> None:
        self._table = table
        self._fields = fields
        counted = np.zeros(len(table.names), bool)
        counted[[j for field in fields if field.is_counted for j in field.columns]] = True
        self._cells = as_compared(window, table, counted)
        width = min(len(table.names), _EXAMINED_FEATURES)
        self._most = max(_CELLS // (n_clusters * width), _LEAST_SAMPLE)
        self._ordinary = np.flatnonzero((table.p > 0) & (table.distances <= 1))
        if len(self._ordinary) > min(self._most, SAMPLE):  # so that any first part is a sample
            np.random.default_rng(0).shuffle(self._ordinary)
        self._owners = table.owners[table.serving[self._ordinary]]
        self._leads = None
        if len(fields) > _SHOWN_FEATURES and len(self._ordinary):
            self._leads = self._how_far_out(counted)

    def of(self, c: int) -> list[Figure]:
        """Return the features that set a cluster apart, and some in which it lies furthest out."""
        own = self._owners == c
        if not own.any():
            return []
        fields = self._fields
        if self._leads is not None:
            order = np.argsort(-self._leads[c], kind="stable")[:_EXAMINED_FEATURES]
            fields = [fields[i] for i in order.tolist()]
        columns = np.array([j for field in fields for j in field.columns])
        places = iter(range(len(columns)))
        narrow = [field._replace(columns=[next(places) for _ in field.columns]) for field in fields]
        mine, theirs = (self._group(self._ordinary[which], columns) for which in (own, ~own))
        found = figures(narrow, mine, theirs, _SHOWN_FEATURES)
        # The others are chosen by how far out they lie, but keep a steady order.
        firsts = {field.name: field.columns[0] for field in fields}
        return sorted(found, key=lambda f: -1 if f.level else firsts[f.feature])

    def _group(self, rows: Indices, columns: Indices) -> Group:
        rows = rows[: self._most]
        weights = self._table.p[rows]
        return Group(self._cells[rows[:, None], columns], weights / (weights.sum() or 1.0))

    def _how_far_out(self, counted: Mask) -> Matrix:
        """Return that of each cluster in each field."""
        table, fields = self._table, self._fields
        everyone = self._group(self._ordinary[:SAMPLE], np.arange(len(counted)))
        overall = np.nan_to_num(everyone.quantiles())
        overall[1, counted] = shares(everyone.rows[:, counted], everyone.weights)
        low, middle, high = logged(overall, table.knees)
        least, most = logged(
            np.array([np.fmin.reduce(self._cells), np.fmax.reduce(self._cells)]), table.knees
        )
        spreads = np.where(counted, 1.0, np.where(high > low, high - low, most - least))
        # By prototypes, since the center of a ring lies far out in no feature.
        firsts = table.owners.searchsorted(range(len(table.centers)))
        offsets = np.abs(logged(table.prototypes, table.knees) - middle)
        offsets = np.maximum.reduceat(offsets, firsts)
        leads = offsets / np.where(spreads > 0, spreads, np.inf)
        starts = np.cumsum([0, *(len(field.columns) for field in fields[:-1])])
        columns = [j for field in fields for j in field.columns]
        return np.maximum.reduceat(leads[:, columns], starts, axis=1)


def as_compared(window: FrozenWindow, table: WindowTable, counted: Mask) -> Matrix:
    """Return the input's own values, but for a loss whose centers lie elsewhere, as on a sphere."""
    if not window.view.engine.geometry.bounded:
        return table.rows
    gaps = np.isnan(table.rows)
    rows = (
        window.loss.fill(table.prototypes[table.serving], table.rows) if gaps.any() else table.rows
    )
    placed = table.restored(window.loss.to_domain(table.points(rows)))
    return np.where(gaps | counted, table.rows, placed)
