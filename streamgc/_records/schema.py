"""Which cells of a record are its features, weight and time, and how they become numbers.

`choosing.choose` makes a `Schema`, and `state` stores it. A reader, such as `ObjectReader`, gives
`Rows` by it, and these go to a model like so::

    labels = label(model, schema.names, schema.embed(rows))

In the rows' matrix a category's value, a text or a key stands as its code. The rows carry the texts
of just their own codes, so nothing grows on an endless stream. Key fields are its last columns.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from streamgc._keyed.keys import Key
from streamgc._model.categories import Coded
from streamgc._model.tables import Table
from streamgc._records.values import numbers, times
from streamgc._records.values.numbers import Mark, shown
from streamgc._records.values.words import as_text, as_value, read_codes, read_keys
from streamgc._text.embedder import Identity, reload
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector

Sample = Mapping[str, Sequence[object]]
"""The first records by field: each name's cells, in order. A record may lack a field."""

Words = dict[float, str]
"""The text of each code."""

EMBEDDED_ROWS = 1024
"""Texts take milliseconds each, and their vectors kilobytes, so `embed` about this many at once."""


class Rows(NamedTuple):
    """Numbers for n records. Record i is unusable, and its numbers void, if it is in `reasons`.

    The columns at the positions `coded` hold codes, whose texts are in `words`.
    """

    values: Matrix
    weights: Vector | None
    times: Vector | None
    reasons: dict[int, str]
    coded: tuple[int, ...] = ()
    words: Words | None = None

    @property
    def usable(self) -> Indices:
        """The positions of the rows that have no reason."""
        return np.delete(np.arange(len(self.values)), list(self.reasons))

    def table(self, names: tuple[Hashable, ...], which: slice | Indices = slice(None)) -> Any:
        """Return some of the rows as a model takes them, under its `names` for the features."""
        if not self.coded:
            return Table(names, self.values[which])
        categories = tuple(names[j] for j in self.coded)
        return Coded(names, self.values[which], categories, self.words or {})

    def keys(self, n_fields: int, which: slice | Indices = slice(None)) -> list[Key]:
        """Return the keys of some usable rows, whose last columns are so many key fields."""
        text = (self.words or {}).__getitem__
        columns = [map(text, column) for column in self.values[which, -n_fields:].T.tolist()]
        return list(columns[0] if n_fields == 1 else zip(*columns, strict=True))

    def part(self, start: int, stop: int | None = None) -> "Rows":
        """Return consecutive rows."""
        places = range(len(self.values))[start:stop]
        reasons = {i - start: reason for i, reason in self.reasons.items() if i in places}
        return self.take(slice(start, stop))._replace(reasons=reasons)

    def take(self, which: slice | Indices) -> "Rows":
        """Return some usable rows, with no words but their own."""
        values, words = self.values[which], self.words
        if words:
            codes = np.unique(values[:, self.coded]).tolist()
            words = {code: words[code] for code in codes if code in words}
        weights = None if self.weights is None else self.weights[which]
        moments = None if self.times is None else self.times[which]
        return Rows(values, weights, moments, {}, self.coded, words)

    def spread(self, at: Sequence[int], faults: dict[int, str]) -> "Rows":
        """Move these rows to the positions `at`, between unusable records with `faults`."""

        def widen(array: Any) -> Any:
            if array is None or not faults:
                return array
            wide = np.zeros((len(at) + len(faults), *array.shape[1:]))
            wide[at] = array
            return wide

        reasons = {at[i]: reason for i, reason in self.reasons.items()} | faults
        return Rows(widen(self.values), widen(self.weights), widen(self.times), reasons, *self[4:])

    def put(self, at: Sequence[int], rows: "Rows") -> None:
        """Write `rows`, of the same schema, over those at some positions."""
        for own, other in zip(self[:3], rows[:3], strict=True):
            if own is not None:
                own[at] = other
        self.reasons.update({at[i]: reason for i, reason in rows.reasons.items()})
        if self.words is not None:
            self.words.update(rows.words or {})

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Return the rows of some parts, of one schema, one after another."""

        def join(j: int) -> Any:
            return None if parts[0][j] is None else np.concatenate([part[j] for part in parts])

        reasons, words, start = {}, Words(), 0
        for part in parts:
            reasons.update({start + i: reason for i, reason in part.reasons.items()})
            words.update(part.words or {})
            start += len(part.values)
        coded = parts[0].coded
        return cls(join(0), join(1), join(2), reasons, coded, words if coded else None)


@dataclasses.dataclass(frozen=True)
class Schema:
    """The settled way to read a stream. It never changes, so a row's fate is its own.

    Attributes
    ----------
    features, weight, time
        Field names, as the data spells them.
    marks
        The decimal mark of each of `columns`, for numbers that come as text.
    time_format
        One of `times.FORMATS`, a strptime pattern, or None if each cell speaks for itself.
    gaps
        Whether a record may lack some of its features.
    na_values
        The user's own spellings of a gap.
    categories
        Those of `features` that are no numbers.
    embedder
        If there is one, the only feature is a text, and a model is given its vector.
    by
        The fields that hold the key. They are no features, but follow those in each row.
    """

    features: tuple[str, ...]
    weight: str | None
    time: str | None
    marks: tuple[Mark, ...]
    time_format: str | None
    gaps: bool
    na_values: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    embedder: Identity | None = None
    by: tuple[str, ...] = ()

    @property
    def text(self) -> str | None:
        """The field whose text is clustered, if any is."""
        return self.features[0] if self.embedder else None

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """A new model's names for the columns of the rows that `embed` returns."""
        if self.embedder is None:
            return (*self.features, *self.by)
        return (*(f"{self.text}.{j}" for j in range(self.embedder.width)), *self.by)

    @property
    def width(self) -> int:
        """The number of columns in the rows that are read: the features, and the key fields."""
        return len(self.features) + len(self.by)

    @functools.cached_property
    def _coded(self) -> frozenset[int]:
        worded = set(self.features if self.embedder else self.categories)
        features = (j for j, name in enumerate(self.features) if name in worded)
        return frozenset([*features, *range(len(self.features), self.width)])

    @functools.cached_property
    def coded(self) -> tuple[int, ...]:
        """The positions of the features and key fields that are read as text."""
        return tuple(sorted(self._coded))

    @functools.cached_property
    def numeric(self) -> tuple[int, ...]:
        """The positions of the other features."""
        return tuple(j for j in range(len(self.features)) if not self.is_coded(j))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the cells that `convert` takes: features, key fields, weight and time."""
        others = (name for name in (self.weight, self.time) if name is not None)
        return (*self.features, *self.by, *others)

    def is_coded(self, j: int) -> bool:
        """Tell whether `columns[j]` is read as text."""
        return j in self._coded

    def is_key(self, j: int) -> bool:
        """Tell whether `columns[j]` is a key field."""
        return len(self.features) <= j < self.width

    def without(self, names: Collection[str]) -> Self:
        """Return a schema that lacks some features."""
        kept = [j for j, name in enumerate(self.features) if name not in names]
        return dataclasses.replace(
            self,
            features=tuple(self.features[j] for j in kept),
            marks=tuple(self.marks[j] for j in kept) + self.marks[len(self.features) :],
            categories=tuple(name for name in self.categories if name not in names),
        )

    def state(self) -> dict[str, Any]:
        """Return the schema as JSON-ready data, for `from_state`."""
        state = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value != field.default:  # so that a release that lacks a field can read the rest
                state[field.name] = list(value) if isinstance(value, tuple) else value
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Remake a schema from its `state`."""
        try:
            made: Any = {key: tuple(state[key]) for key in ("features", "marks")}
            made |= {key: tuple(state.get(key, ())) for key in ("na_values", "categories", "by")}
            made["embedder"] = Identity(*state["embedder"]) if "embedder" in state else None
            return cls(**{**state, **made})
        except (KeyError, TypeError) as error:
            raise ValueError(f"the stored description of the fields is damaged: {error}") from None

    def convert(self, cells: Sequence[Sequence[object]], reasons: Mapping[int, str]) -> Rows:
        """Read each record's cells, given in the order of `columns`; None is an absent cell.

        `reasons` names the records that are already known to be unusable.
        """
        width = self.width + (self.weight is not None)
        found: dict[int, str] = {}
        matrix = None if self.coded else numbers.read_native(cells, width)
        if matrix is not None:
            stamps = None if self.time is None else self.read_times([c[-1] for c in cells], found)
            return self.screen(matrix, stamps, {**found, **reasons})
        matrix, words = np.empty((len(cells), width)), Words()
        columns = list(zip(*cells, strict=True)) or [()] * len(self.columns)
        for j in range(width):
            matrix[:, j] = self.read_column(j, columns[j], found, words)
        moments = None if self.time is None else self.read_times(columns[-1], found)
        return self.screen(matrix, moments, {**found, **reasons}, words)

    def embed(self, rows: Rows) -> Rows:
        """Put each text's vector in place of its code. Other rows are returned as they are."""
        if self.embedder is None:
            return rows
        usable = rows.usable
        codes, places = np.unique(rows.values[usable, :1], return_inverse=True)
        texts = [(rows.words or {})[code] for code in codes.tolist()]
        return self.with_vectors(rows, reload(self.embedder).embed(texts)[places.ravel()])

    def with_vectors(self, rows: Rows, vectors: Matrix) -> Rows:
        """Do what `embed` does, given the vector of each usable row's text."""
        d = vectors.shape[1]
        values = np.zeros((len(rows.values), d + len(self.by)))
        values[rows.usable, :d] = vectors
        values[:, d:] = rows.values[:, 1:]
        coded = tuple(range(d, values.shape[1]))
        return rows._replace(values=values, coded=coded, words=rows.words if coded else None)

    def read_column(
        self, j: int, cells: Sequence[Any], reasons: dict[int, str], words: Words
    ) -> Vector:
        """Read the cells of `columns[j]`, adding to `reasons` for bad ones, and to `words`."""
        odd: Sequence[int]
        if self.is_key(j):
            return read_keys(self.columns[j], cells, reasons, words)
        if self.is_coded(j):
            spell = as_text if self.embedder else as_value
            column, odd = read_codes(cells, spell, self.na_values, words)
            for i in odd:
                reasons.setdefault(i, f"{self._title(j)} is a list or an object, not one value")
            return column
        column, odd = numbers.read_plain(cells, self.marks[j])
        for i in odd:
            try:
                column[i] = numbers.read_number(cells[i], self.marks[j])
            except ValueError as error:
                if j >= len(self.features) or not numbers.is_among(cells[i], self.na_values):
                    reasons.setdefault(i, f"{self._title(j)} {error}")
        return column

    def read_times(self, cells: Sequence[object], reasons: dict[int, str]) -> Vector:
        """Read the cells of the time field, adding to `reasons` for those that are not times."""
        if self.time_format is None and cells and numbers.is_number(cells[0]):
            stamps, odd = numbers.read_plain(cells, self.marks[-1])
            if not odd and np.isfinite(stamps).all():
                return stamps / times.units(stamps)
        moments = [0.0] * len(cells)
        for i, cell in enumerate(cells):
            try:
                moments[i] = times.read_time(cell, self.time_format, self.marks[-1])
            except ValueError as error:
                reasons.setdefault(i, f"time {shown(self.time)} {error}")
        return np.array(moments)

    def screen(
        self,
        matrix: Matrix,
        moments: Vector | None,
        reasons: dict[int, str],
        words: Words | None = None,
    ) -> Rows:
        """Give a reason to each row of features, key fields and weight that no model could use."""
        d = len(self.features)
        if self.na_values:
            matrix[:, :d][np.isin(matrix[:, :d], numbers.values_of(self.na_values))] = math.nan
        weights = None if self.weight is None else matrix[:, self.width].copy()
        bounded = max(matrix.max(initial=0), -matrix.min(initial=0)) <= MAX_MAGNITUDE
        if not bounded or (weights is not None and (weights < 0).any()):
            self._find_faults(matrix, reasons)
        words = (words or {}) if self.coded else None
        values = np.ascontiguousarray(matrix[:, : self.width])
        return Rows(values, weights, moments, reasons, self.coded, words)

    def _find_faults(self, matrix: Matrix, reasons: dict[int, str]) -> None:
        d = len(self.features)
        suspect = ~(np.abs(matrix) <= MAX_MAGNITUDE)
        if self.gaps or self.embedder:
            gaps = np.isnan(matrix[:, :d])
            suspect[:, :d] &= ~gaps
            void = f"text {shown(self.text)}" if self.embedder else "every feature"
            for i in np.flatnonzero(gaps.all(axis=1)).tolist():
                reasons.setdefault(i, f"{void} is missing")
        suspect[:, d:] |= matrix[:, d:] < 0
        for i in np.flatnonzero(suspect.any(axis=1)).tolist() if suspect.any() else ():
            j = int(suspect[i].argmax())
            value = matrix[i, j]
            if math.isnan(value):
                fault = "is missing" + "; only a model with --missing impute takes gaps" * (j < d)
            elif abs(value) > MAX_MAGNITUDE:
                fault = f"is {value:g}; a value must be finite and at most {MAX_MAGNITUDE:g}"
            else:
                fault = f"is {value:g}; a weight cannot be negative"
            reasons.setdefault(i, f"{self._title(j)} {fault}")

    def _title(self, j: int) -> str:
        return f"{'feature' if j < len(self.features) else 'weight'} {shown(self.columns[j])}"


def listed(names: Collection[str], most: int = 12) -> str:
    """Quote the first few names, and count the rest."""
    text = ", ".join(map(shown, itertools.islice(names, most)))
    return text if len(names) <= most else f"{text} and {len(names) - most:,} more"
