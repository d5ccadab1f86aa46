"""Which cells of a record are its features, weight and time, and how they become numbers."""

import dataclasses
import difflib
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from streamgc._records.fields import Fields, fold
from streamgc._records.values import numbers, times
from streamgc._records.values.decimal_marks import infer_marks
from streamgc._records.values.numbers import Mark, is_numeric, shown
from streamgc.arrays import MAX_MAGNITUDE, Matrix, Vector

Sample = Mapping[str, Sequence[object]]
"""The first records by field: each name's cells, in order. A record may lack a field."""


class NoFeatures(ValueError):
    """The first records have no field to cluster."""


class Rows(NamedTuple):
    """Numbers for n records. Record i is unusable, and its numbers void, if it is in `reasons`."""

    values: Matrix
    weights: Vector | None
    times: Vector | None
    reasons: dict[int, str]

    def after(self, start: int) -> "Rows":
        """Return the rows from `start` on."""
        return Rows(
            self.values[start:],
            None if self.weights is None else self.weights[start:],
            None if self.times is None else self.times[start:],
            {i - start: reason for i, reason in self.reasons.items() if i >= start},
        )

    def spread(self, at: Sequence[int], faults: dict[int, str]) -> "Rows":
        """Move these rows to the positions `at`, between unusable records with `faults`."""

        def widen(array: Any) -> Any:
            if array is None or not faults:
                return array
            wide = np.zeros((len(at) + len(faults), *array.shape[1:]))
            wide[at] = array
            return wide

        reasons = {at[i]: reason for i, reason in self.reasons.items()} | faults
        return Rows(widen(self.values), widen(self.weights), widen(self.times), reasons)

    def put(self, at: Sequence[int], rows: "Rows") -> None:
        """Write `rows`, of the same schema, over those at some positions."""
        for own, other in zip(self[:3], rows[:3], strict=True):
            if own is not None:
                own[at] = other
        self.reasons.update({at[i]: reason for i, reason in rows.reasons.items()})

    def then(self, more: "Rows") -> "Rows":
        """Return these rows followed by `more`."""

        def join(first: Vector | None, second: Vector | None) -> Vector | None:
            return None if first is None or second is None else np.concatenate([first, second])

        return Rows(
            np.concatenate([self.values, more.values]),
            join(self.weights, more.weights),
            join(self.times, more.times),
            self.reasons | {i + len(self.values): reason for i, reason in more.reasons.items()},
        )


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
    """

    features: tuple[str, ...]
    weight: str | None
    time: str | None
    marks: tuple[Mark, ...]
    time_format: str | None
    gaps: bool
    na_values: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the cells that `convert` takes: features, then weight, then time."""
        return (*self.features, *(name for name in (self.weight, self.time) if name is not None))

    def state(self) -> dict[str, Any]:
        """Return the schema as JSON-ready data, for `from_state`."""
        state = {key: list(v) if type(v) is tuple else v for key, v in vars(self).items()}
        if not self.na_values:  # so that a release that has none can read it
            del state["na_values"]
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Remake a schema from its `state`."""
        try:
            lists: Any = {key: tuple(state[key]) for key in ("features", "marks")}
            return cls(**{**state, **lists, "na_values": tuple(state.get("na_values", ()))})
        except (KeyError, TypeError) as error:
            raise ValueError(f"the stored description of the fields is damaged: {error}") from None

    def convert(self, cells: Sequence[Sequence[object]], reasons: Mapping[int, str]) -> Rows:
        """Read each record's cells, given in the order of `columns`; None is an absent cell.

        `reasons` names the records that are already known to be unusable.
        """
        width = len(self.features) + (self.weight is not None)
        found: dict[int, str] = {}
        matrix = numbers.read_native(cells, width)
        if matrix is not None:
            stamps = None if self.time is None else self.read_times([c[-1] for c in cells], found)
            return self.screen(matrix, stamps, {**found, **reasons})
        matrix = np.empty((len(cells), width))
        columns = list(zip(*cells, strict=True)) or [()] * len(self.columns)
        for j in range(width):
            matrix[:, j] = self.read_column(j, columns[j], found)
        moments = None if self.time is None else self.read_times(columns[-1], found)
        return self.screen(matrix, moments, {**found, **reasons})

    def read_column(self, j: int, cells: Sequence[Any], reasons: dict[int, str]) -> Vector:
        """Read the cells of `columns[j]`, adding to `reasons` for those that are not numbers."""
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

    def screen(self, matrix: Matrix, moments: Vector | None, reasons: dict[int, str]) -> Rows:
        """Give a reason to each row of features (and weight, last) that no model could use."""
        d = len(self.features)
        if self.na_values:
            matrix[:, :d][np.isin(matrix[:, :d], numbers.values_of(self.na_values))] = math.nan
        suspect = ~(np.abs(matrix) <= MAX_MAGNITUDE)
        if self.gaps:
            gaps = np.isnan(matrix[:, :d])
            suspect[:, :d] &= ~gaps
            for i in np.flatnonzero(gaps.all(axis=1)).tolist():
                reasons.setdefault(i, "every feature is missing")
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
        weights = None if self.weight is None else matrix[:, d].copy()
        return Rows(np.ascontiguousarray(matrix[:, :d]), weights, moments, reasons)

    def _title(self, j: int) -> str:
        return f"{'feature' if j < len(self.features) else 'weight'} {shown(self.columns[j])}"


def infer_schema(
    fields: Fields,
    sample: Sample,
    size: int,
    *,
    gaps: bool,
    complete: bool = False,
    delimiter: str | None = None,
    origin: str = "--features",
    most: int | None = None,
) -> Schema:
    """Settle a schema from the first `size` records, or raise ValueError saying why not.

    `complete` says that the sample has every field there is, so that any other name is a
    mistake. A table's `delimiter` is a hint of its decimal mark.
    `origin` says, in an error, who asked for the features, of which there may be at `most` so many.
    """
    if fields.na_values:
        sample = {
            name: [None if numbers.is_among(cell, fields.na_values) else cell for cell in cells]
            for name, cells in sample.items()
        }
    names = _Names(sample, complete)
    weight = None if fields.weight is None else names.one(fields.weight, "--weight-field")
    time = None if fields.time is None else names.one(fields.time, "--time-field")
    ignored = {name for given in fields.ignore for name in names.under(given, "--ignore")}
    if fields.features:
        asked = (names.features(given, origin) for given in fields.features)
        chosen = list(dict.fromkeys(itertools.chain.from_iterable(asked)))
    else:
        # A stray record must not add its fields; where gaps are refused, nor must a rare field.
        least = min(size - 1, 2) + size // 200 if gaps else size // 2 + 1
        chosen = [
            name
            for name, cells in sample.items()
            if name not in (weight, time) and len(cells) >= least and is_numeric(cells)
        ]
    features = tuple(name for name in chosen if name not in ignored)
    if not features:
        raise NoFeatures(
            f"no numeric field to cluster among {listed(sample) or 'none'}; "
            "name the features with --features"
        )
    if most is not None and len(features) > most:
        raise ValueError(
            f"the input has {len(features):,} features, over the limit of {most:,}; "
            "choose fewer with --features"
        )
    columns = (*features, *(name for name in (weight, time) if name is not None))
    marks = (
        (fields.decimal,) * len(columns)
        if fields.decimal
        else infer_marks(sample, columns, delimiter)
    )
    time_format = fields.time_format
    if time is not None and time_format is None:
        try:
            time_format = times.infer_format(sample.get(time, ()))
        except ValueError as error:
            raise ValueError(f"time {shown(time)} {error}") from None
    return Schema(features, weight, time, marks, time_format, gaps, fields.na_values)


def listed(names: Collection[str], most: int = 12) -> str:
    """Quote the first few names, and count the rest."""
    text = ", ".join(map(shown, itertools.islice(names, most)))
    return text if len(names) <= most else f"{text} and {len(names) - most:,} more"


class _Names:
    """Matches the names that a user typed with those in the data."""

    def __init__(self, sample: Sample, complete: bool) -> None:
        self.sample = sample
        self.complete = complete
        self.folded: dict[str, list[str]] = {}
        for name in sample:
            self.folded.setdefault(fold(name), []).append(name)

    def one(self, given: str, flag: str) -> str:
        if given in self.sample:
            return given
        # A header's first name is known without the marker of a comment, but may be given with it.
        matches = self.folded.get(fold(given)) or self.folded.get(fold(given.lstrip("#%")), [])
        if len(matches) > 1:
            raise ValueError(f"{flag} {shown(given)} fits {listed(matches)}; spell it exactly")
        if not matches and self.complete:
            near = difflib.get_close_matches(fold(given), self.folded, n=1)
            hint = f"did you mean {shown(self.folded[near[0]][0])}? " if near else ""
            raise ValueError(
                f"{flag}: there is no field {shown(given)}; {hint}the input has "
                f"{listed(self.sample)}"
            )
        return matches[0] if matches else given

    def under(self, given: str, flag: str) -> list[str]:
        return self._inside(given) or [self.one(given, flag)]

    def features(self, given: str, flag: str) -> list[str]:
        inside = [name for name in self._inside(given) if is_numeric(self.sample[name])]
        return inside or [self.one(given, flag)]

    def _inside(self, given: str) -> list[str]:
        same = self.folded.get(fold(given), [])
        if any(cell is not None for name in same for cell in self.sample[name]):
            return []
        prefix = f"{fold(given)}."
        return [n for key, names in self.folded.items() if key.startswith(prefix) for n in names]
