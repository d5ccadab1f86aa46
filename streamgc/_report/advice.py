"""Warn of features that will spoil the clusters, going by the first rows."""

import re
from collections.abc import Iterator

import numpy as np

from streamgc._records.labelling import OUTPUT_FIELDS
from streamgc._records.schema import Sample, Schema, listed
from streamgc._records.values.numbers import is_gap, is_number, shown
from streamgc._report.profile import middle_and_spread
from streamgc.arrays import Vector

_ID_WORDS = {"id", "idx", "index", "key", "uid", "uuid", "zip", "zipcode", "postcode", "phone"}
_TIME_WORDS = {"timestamp", "ts", "epoch", "date", "datetime", "unixtime"}
_LABEL_NAMES = {"label", "class", "target", *OUTPUT_FIELDS}
# Fewer rows than this fall in order by chance.
_LEAST_ROWS = 8
# With ten times their spread, a feature counts a hundred times more in a squared distance.
_DWARFING = 10
# Seconds since 1970 for the years 2000 to 2050, and the same in finer units.
_EPOCHS = [(9.4e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
# Past a few, warnings hide one another.
_MOST_WARNINGS = 8


def advise(schema: Schema, sample: Sample, *, chosen: bool, unscaled: bool) -> list[str]:
    """Return warnings; `chosen` says that the user named the features, and so means them."""
    columns = [
        schema.read_column(j, sample.get(name, ()), {}) for j, name in enumerate(schema.features)
    ]
    columns = [column[np.abs(column) < 1e100] for column in columns]
    found, suspects = [], set()
    for name, column in zip(schema.features, columns, strict=True):
        kind = None if chosen else _kind(name, column)
        if not (chosen or kind) and any(map(_is_code, sample.get(name, ()))):
            kind = "an id"
        if kind:
            suspects.add(name)
            other = f" or --time-field {shown(name)}" if kind == "a timestamp" else ""
            found.append(f"{shown(name)} looks like {kind}; consider --ignore {shown(name)}{other}")
    found = found[:_MOST_WARNINGS]
    if unscaled:
        named = zip(schema.features, columns, strict=True)
        found += _dwarfing({name: c for name, c in named if len(c) > 1 and name not in suspects})
    return found


def left_out(sample: Sample, passed: list[str]) -> Iterator[str]:
    """Warn of fields that pass through although they may have been meant as features."""
    empty = [name for name in passed if all(map(is_gap, sample[name]))]
    mixed = [name for name in passed if 10 * sum(map(is_number, sample[name])) > len(sample[name])]
    for names, cause in ((empty, "empty"), (mixed, "only sometimes a number")):
        if names:
            yield (
                f"not clustered, being {cause} in the first rows: {listed(names)}; "
                "--features can name any field"
            )


def _is_code(cell: object) -> bool:
    """A quantity is not written with leading zeros."""
    return isinstance(cell, str) and len(cell) > 3 and cell[0] == "0" and cell.isdigit()


def _kind(name: str, column: Vector) -> str | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    whole = bool(len(column)) and bool((column == np.round(column)).all())
    steps = np.diff(column)
    ordered = len(column) >= _LEAST_ROWS and bool((steps >= 0).all() or (steps <= 0).all())
    if name.lower().removeprefix("streamgc_") in _LABEL_NAMES:
        return "a label or an earlier result"
    recent = len(column) and any(a < column.min() and column.max() < b for a, b in _EPOCHS)
    if recent and (ordered or whole or {"time", "at", "created", "updated"}.intersection(words)):
        return "a timestamp"
    if _TIME_WORDS.intersection(words[-1:]) or (ordered and words[-1:] in (["time"], ["t"])):
        return "a timestamp"
    if whole and (_ID_WORDS.intersection(words[-1:] + words[:1]) or (ordered and steps.all())):
        return "an id"
    return None


def _dwarfing(columns: dict[str, Vector]) -> list[str]:
    spreads = {name: float(middle_and_spread(c[:, None])[1][0]) for name, c in columns.items()}
    names = sorted((name for name in spreads if spreads[name] > 0), key=lambda n: -spreads[n])
    if len(names) < 2:
        return []
    typical = spreads[names[len(names) // 2]]
    large = [name for name in names if spreads[name] > _DWARFING * typical]
    if not large:
        return []
    verb = "dwarfs" if len(large) == 1 else "dwarf"
    return [
        f"{listed(large, 4)} {verb} the other features (a spread of {spreads[large[0]]:.3g} "
        f"against {typical:.3g}) and will decide the clusters; consider --scale or --ignore"
    ]
