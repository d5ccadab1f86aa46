"""What each cluster means: its features or words, and its most typical rows."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import FrozenWindow, WindowTable
from streamgc._report.page.captions import MOST_BYTES
from streamgc._report.page.words import Terms, is_text
from streamgc._report.profile import Trait, samples, traits_of
from streamgc._report.projection import Placed
from streamgc._report.text import feature_name, shortened
from streamgc.arrays import Indices, Matrix, Vector

_TYPICAL_ROWS = 5
_SHOWN_FEATURES = 6
# Of wide rows' features, this many are examined for a cluster: those in which it lies furthest out.
_EXAMINED_FEATURES = 32
# Rows this wide are taken for embeddings, whose features say less than any text does.
_WIDE = 64
# With these many described, a report stays small however many clusters there are.
_MOST_DESCRIBED = 500
# A bar spans the first and last of these quantiles, with a tick at the middle one.
_QUANTILES = (0.05, 0.5, 0.95)

Meaning = dict[str, Any]


class Texts(NamedTuple):
    """Rows that have a text, as the model sees them."""

    field: str
    table: WindowTable
    texts: list[str]


class Meanings(NamedTuple):
    """A `Meaning` for each cluster.

    Attributes
    ----------
    terms
        Their kind, "words" or "values", and the field that is their source, if one is.
    texts
        The rows' texts. Rows whose features are words have those for a text.
    embedded
        Whether the rows seem to be embeddings, and have no text.
    """

    clusters: list[Meaning]
    terms: dict[str, str | None] | None
    texts: Texts | None
    embedded: bool


def meanings(
    window: FrozenWindow, table: WindowTable, rows: Placed, shares: Vector, texts: Texts | None
) -> Meanings:
    """Describe the clusters."""
    centers, wordy = window.centers(), is_text(table)
    labels, terms = centers.labels, None
    if wordy:
        terms, source = Terms("words", centers.names, *window.cells()), table
        texts = texts or Texts("words", table, _spelled(terms, len(table.rows)))
    elif texts:
        terms, source = Terms.in_texts(texts.texts), texts.table
    found: list[Meaning] = [{} for _ in labels]
    described = np.sort(np.argsort(-shares, kind="stable")[:_MOST_DESCRIBED]).tolist()
    if terms:
        top = terms.top(_owners(source, labels), len(labels))
        for c in described:
            found[c]["terms"] = top[c]
    wide = len(table.names) >= _WIDE
    shown: dict[int, list[int]] = {c: [] for c in described}
    if not (wordy or (wide and texts)):
        for c, columns, features in _features(table, rows, labels, described):
            shown[c], found[c]["features"] = columns, features
    typical = _Typical(texts.table if texts else table, labels, texts, table)
    for c in described:
        found[c]["typical"] = typical.rows(c, shown[c])
    field = None if wordy or not texts else texts.field
    about = None if terms is None else {"kind": terms.kind, "source": field}
    return Meanings(found, about, texts, wide and not texts)


def number(value: float, spread: float = 0.0) -> str:
    """Spell a value with enough digits to tell it from those within a `spread` of it.

    >>> number(1e6 + 0.123, 1.0), number(0.5), number(float("nan"))
    ('1000000.12', '0.5', '–')
    """
    if math.isnan(value):
        return "–"
    size = abs(value)
    digits = 3 + (math.floor(math.log10(size / spread)) if size > spread > 0 else 0)
    return f"{value:.{min(15, max(digits, len(str(int(size))) if size < 1e9 else 0))}g}"


def _owners(table: WindowTable, labels: Indices) -> Indices:
    counted = (table.distances <= 1) & (table.p > 0)
    return np.where(counted, labels.searchsorted(table.labelled.cluster), -1)


def _spelled(terms: Terms, n: int) -> list[str]:
    parts = np.split(terms.columns, terms.rows.searchsorted(range(1, n)))
    names = terms.names
    return [
        shortened(" ".join([str(names[j]) for j in part[:40].tolist()]), MOST_BYTES)
        for part in parts
    ]


def _quantiles(rows: Matrix) -> Matrix:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may be all gaps
        found = (np.nanquantile if np.isnan(rows).any() else np.quantile)(rows, _QUANTILES, axis=0)
    return np.asarray(found)


def _features(
    table: WindowTable, rows: Placed, labels: Indices, described: list[int]
) -> Iterator[tuple[int, list[int], list[dict[str, Any]]]]:
    """Yield a cluster's position, the columns to show for it, and its range in each."""
    # The input's own values, but for a loss whose centers lie elsewhere, as on a sphere.
    cells = np.where(np.isnan(table.rows), np.nan, rows.rows)
    overall = np.nan_to_num(_quantiles(cells[rows.ordinary]))
    spreads = overall[2] - overall[0]
    # By prototypes, since the center of a ring lies far out in no feature.
    firsts = table.owners.searchsorted(range(len(labels)))
    offsets = np.maximum.reduceat(np.abs(table.prototypes - overall[1]), firsts)
    leads = offsets / np.where(spreads > 0, spreads, np.maximum(offsets.max(axis=0), 1e-300))
    for c, (own, others) in zip(described, samples(table, labels[described]), strict=True):
        if not len(own):
            continue
        examined = np.argsort(-leads[c], kind="stable")[:_EXAMINED_FEATURES]
        mine, center, columns = cells[np.ix_(own, examined)], table.centers[c], examined.tolist()
        traits: dict[Any, Trait] = {}
        if len(others):
            found = traits_of(columns, center[examined], mine, cells[np.ix_(others, examined)])
            traits = {trait.feature: trait for trait in found}
        # Chosen by how far out they lie, but in a steady order.
        rest = [j for j in columns if j not in traits][: _SHOWN_FEATURES - len(traits)]
        shown = [*traits, *sorted(rest)]
        features = []
        for j, inside in zip(
            shown, _quantiles(cells[np.ix_(own, np.array(shown))]).T.tolist(), strict=True
        ):
            every = overall[:, j].tolist()
            inside = [float(center[j]) if math.isnan(v) else v for v in inside]
            low, high = min(inside[0], every[0]), max(inside[2], every[2])
            places = [(v - low) / (high - low) if high > low else 0.5 for v in (*inside, *every)]
            trait = traits.get(j)
            features.append(
                {
                    "name": feature_name(table.names[j]),
                    "level": trait and trait.level,
                    "value": trait.comparison if trait else number(center[j], high - low),
                    "bars": [round(place, 3) for place in places],
                }
            )
        yield c, shown, features


class _Typical:
    """Finds the rows that are nearest to each cluster's prototypes, which take turns."""

    def __init__(
        self, table: WindowTable, labels: Indices, texts: Texts | None, window: WindowTable
    ) -> None:
        owners = _owners(table, labels)
        serving = np.where(owners >= 0, table.serving + 1, 0)
        order, sizes = np.lexsort((table.distances, serving)), np.bincount(serving)
        turns = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
        order = order[np.lexsort((-sizes[serving[order]], turns, owners[order]))]
        self._parts = np.split(order, owners[order].searchsorted(range(len(labels))))[1:]
        self._table, self._texts, self._names = table, texts, window.names

    def rows(self, c: int, columns: list[int]) -> dict[str, Any]:
        columns, texts = sorted(columns), self._texts
        nearest = self._parts[c][: 20 * _TYPICAL_ROWS]  # of which many may be the same
        cells = self._table.rows[np.ix_(nearest, np.array(columns, np.int64))]
        spreads = np.ptp(np.nan_to_num(cells), axis=0).tolist() if len(nearest) else []
        found: dict[tuple[str, ...], None] = {}
        for i, row in zip(nearest.tolist(), cells.tolist(), strict=True):
            text = [texts.texts[i]] if texts else []
            found[*text, *map(number, row, spreads)] = None
            if len(found) == _TYPICAL_ROWS:
                break
        names = [feature_name(self._names[j]) for j in columns]
        return {"text": texts and texts.field, "columns": names, "rows": list(found)}
