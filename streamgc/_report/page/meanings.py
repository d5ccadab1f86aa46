"""What each cluster means: its features or words, and its most typical rows."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import FrozenWindow, Level, WindowTable, logged
from streamgc._report.fields import Field, fields_in, percent, shares
from streamgc._report.page.captions import MOST_BYTES
from streamgc._report.page.words import Terms, is_text
from streamgc._report.profile import Range, Share, Trait, samples, traits_of
from streamgc._report.projection import Placed
from streamgc._report.text import feature_name, shortened, without_residue
from streamgc.arrays import Indices, Mask, Matrix, Vector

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
    window: FrozenWindow, table: WindowTable, rows: Placed, weights: Vector, texts: Texts | None
) -> Meanings:
    """Describe the clusters."""
    centers, wordy = window.centers(), is_text(table)
    labels, terms = centers.labels, None
    if wordy:
        names = [": ".join(map(str, n)) if isinstance(n, Level) else n for n in centers.names]
        terms, source = Terms("words", names, *window.cells()), table
        texts = texts or Texts("words", table, _spelled(terms, len(table.rows)))
    elif texts:
        terms, source = Terms.in_texts(texts.texts), texts.table
    found: list[Meaning] = [{} for _ in labels]
    described = np.sort(np.argsort(-weights, kind="stable")[:_MOST_DESCRIBED]).tolist()
    if terms:
        top = terms.top(_owners(source, labels), len(labels))
        for c in described:
            found[c]["terms"] = top[c]
    fields = [] if wordy else fields_in(table)
    wide = wordy or sum(not field.is_counted for field in fields) >= _WIDE
    shown: dict[int, list[Field]] = {c: [] for c in described}
    if fields and not (wide and texts):
        for c, own, features in _features(table, fields, rows, labels, described):
            shown[c], found[c]["features"] = own, features
    typical = _Typical(texts.table if texts else table, labels, texts)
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
    table: WindowTable, fields: list[Field], rows: Placed, labels: Indices, described: list[int]
) -> Iterator[tuple[int, list[Field], list[dict[str, Any]]]]:
    """Yield a cluster's position, the fields to show for it, and its range or share in each."""
    counted = np.zeros(len(table.names), bool)
    counted[[j for field in fields if field.is_counted for j in field.columns]] = True
    # The input's own values, but for a loss whose centers lie elsewhere, as on a sphere.
    cells = np.where(np.isnan(table.rows) | counted, table.rows, rows.rows)
    overall = np.nan_to_num(_quantiles(cells[rows.ordinary]))
    overall[1, counted] = shares(cells[np.ix_(rows.ordinary, counted)])
    leads = _leads(table, overall, counted, fields)
    for c, (own, others) in zip(described, samples(table, labels[described]), strict=True):
        if not len(own):
            continue
        examined = [fields[i] for i in np.argsort(-leads[c], kind="stable")[:_EXAMINED_FEATURES]]
        columns = [j for field in examined for j in field.columns]
        places = iter(range(len(columns)))
        narrow = [f._replace(columns=[next(places) for _ in f.columns]) for f in examined]
        mine, theirs = cells[np.ix_(own, columns)], cells[np.ix_(others, columns)]
        found = traits_of(narrow, table.centers[c, columns], mine, theirs) if len(others) else []
        traits = {trait.feature: trait for trait in found}
        positions = {field.name: i for i, field in enumerate(examined)}
        # Chosen by how far out they lie, but in a steady order.
        rest = [i for name, i in positions.items() if name not in traits]
        rest = sorted(rest[: _SHOWN_FEATURES - len(traits)], key=lambda i: examined[i].columns)
        shown = [*map(positions.__getitem__, traits), *rest]
        features = []
        for i in shown:
            field, at, trait = examined[i], narrow[i].columns, traits.get(examined[i].name)
            if field.is_counted:
                features.append(_share(field, trait, mine[:, at], theirs[:, at]))
            else:
                features.append(_range(field, trait, mine[:, at], table, c, overall))
        yield c, [examined[i] for i in shown], features


def _leads(table: WindowTable, overall: Matrix, counted: Mask, fields: list[Field]) -> Matrix:
    """Return how far out each cluster lies in each field."""
    low, middle, high = logged(overall, table.knees)
    spreads = np.where(counted, 1.0, high - low)
    # By prototypes, since the center of a ring lies far out in no feature.
    firsts = table.owners.searchsorted(range(len(table.centers)))
    offsets = np.maximum.reduceat(np.abs(logged(table.prototypes, table.knees) - middle), firsts)
    leads = offsets / np.where(spreads > 0, spreads, np.maximum(offsets.max(axis=0), 1e-300))
    starts = np.cumsum([0, *(len(field.columns) for field in fields[:-1])])
    return np.maximum.reduceat(leads[:, [j for f in fields for j in f.columns]], starts, axis=1)


def _range(
    field: Field, trait: Trait | None, mine: Matrix, table: WindowTable, c: int, overall: Matrix
) -> dict[str, Any]:
    """Describe a number. Its bar is logarithmic if it is clustered so."""
    (j,) = field.columns
    center = without_residue(table.centers.item(c, j), np.abs(table.centers[:, j]).max())
    ends = np.vstack([np.nan_to_num(_quantiles(mine), nan=center), overall[:, [j]]])
    places, knee = logged(ends, table.knees[[j]])[:, 0], table.knees[j]
    size = np.ptp(places)
    spread = 0.0 if knee else float(size)
    return {
        "name": feature_name(field.name),
        "level": trait and trait.level,
        "value": trait.comparison if isinstance(trait, Range) else number(center, spread),
        "bars": ((places - places.min()) / size).round(3).tolist() if size > 0 else [0.5] * 6,
    }


def _share(field: Field, trait: Trait | None, mine: Matrix, theirs: Matrix) -> dict[str, Any]:
    """Describe a flag, or a category by the values that set it apart or else by its commonest."""
    if isinstance(trait, Share):
        share = trait
    else:
        inside, outside = shares(mine), shares(theirs)
        j = int(inside.argmax())
        share = Share(field.name, tuple(field.values[j : j + 1]), inside[j], outside[j])
    return {
        "name": feature_name(field.name) + f": {share.spelled}" * bool(share.values),
        "level": trait and trait.level,
        "value": percent(share.inside) + f" vs {percent(share.outside)}" * bool(len(theirs)),
        "shares": [round(float(share.inside), 4), round(float(share.outside), 4)],
    }


class _Typical:
    """Finds the rows that are nearest to each cluster's prototypes, which take turns."""

    def __init__(self, table: WindowTable, labels: Indices, texts: Texts | None) -> None:
        owners = _owners(table, labels)
        serving = np.where(owners >= 0, table.serving + 1, 0)
        order, sizes = np.lexsort((table.distances, serving)), np.bincount(serving)
        turns = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
        order = order[np.lexsort((-sizes[serving[order]], turns, owners[order]))]
        self._parts = np.split(order, owners[order].searchsorted(range(len(labels))))[1:]
        self._table, self._texts = table, texts

    def rows(self, c: int, fields: list[Field]) -> dict[str, Any]:
        fields, texts = sorted(fields, key=lambda field: field.columns), self._texts
        fields = [field for field in fields if not (texts and field.name == texts.field)]
        nearest = self._parts[c][: 20 * _TYPICAL_ROWS]  # of which many may be the same
        cells = self._table.rows[nearest] if fields else np.empty((len(nearest), 0))
        spreads = np.ptp(np.nan_to_num(cells), axis=0).tolist() if len(nearest) else []

        def spelled(field: Field, row: Vector) -> str:
            if field.values:
                return shortened(field.value_in(row) or "–", 60)
            return number(row.item(field.columns[0]), spreads[field.columns[0]])

        found: dict[tuple[str, ...], None] = {}
        for i, row in zip(nearest.tolist(), cells, strict=True):
            text = [texts.texts[i]] if texts else []
            found[*text, *(spelled(field, row) for field in fields)] = None
            if len(found) == _TYPICAL_ROWS:
                break
        names = [feature_name(field.name) for field in fields]
        return {"text": texts and texts.field, "columns": names, "rows": list(found)}
