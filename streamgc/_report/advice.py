"""Warn of features that will spoil the clusters."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamgc._records.schema import Sample, Schema, listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import is_gap, is_number, shown, values_of
from streamgc._report.columns import ID, TIME, Columns, Dwarfing, Suspect

# Past a few, warnings hide one another.
_MOST_WARNINGS = 8


def first_rows(source: RecordSource, schema: Schema) -> Columns:
    """Return the features of a source's sample."""
    values = np.full((source.size, len(schema.features)), np.nan)
    for j, name in enumerate(schema.features):
        cells = source.sample.get(name, ())
        values[: len(cells), j] = schema.read_column(j, cells, {})
    values[np.isin(values, values_of(schema.na_values))] = np.nan
    return Columns(schema.features, values, source.named)


def suspects(columns: Columns, sample: Sample) -> dict[str, Suspect]:
    """Find the features that seem to be no measurements, by their values or their spelling."""
    codes = {
        name: Suspect(ID) for name in columns.names if any(map(_is_code, sample.get(name, ())))
    }
    return codes | columns.suspects()


def _is_code(cell: object) -> bool:
    """A quantity is not written with leading zeros."""
    return isinstance(cell, str) and len(cell) > 3 and cell[0] == "0" and cell.isdigit()


def advise(columns: Columns, doubtful: Mapping[str, Suspect], *, unscaled: bool) -> list[str]:
    """Return warnings: of the `doubtful` features, of marks for gaps, and of unlike units."""
    found = []
    for name, (kind, _) in list(doubtful.items())[:_MOST_WARNINGS]:
        other = f" or --time-field {shown(name)}" if kind == TIME else ""
        found.append(f"{shown(name)} looks like {kind}; consider --ignore {shown(name)}{other}")
    columns = columns.without(list(doubtful))
    by_value: dict[float, dict[str, float]] = {}
    for name, (value, share) in columns.sentinels().items():
        by_value.setdefault(value, {})[name] = share
    for value, shares in list(by_value.items())[:_MOST_WARNINGS]:
        spelled = repr(value).removesuffix(".0")
        found.append(
            f"{spelled} fills {'up to ' * (len(shares) > 1)}{max(shares.values()):.0%} of "
            f"{listed(shares, 4)}, far from the other values; if it marks a gap, pass "
            f"--na-values {spelled}"
        )
    if unscaled and (dwarfing := columns.dwarfing()):
        found.append(
            f"{describe(dwarfing)} and will decide the clusters; consider --scale or --ignore"
        )
    return found


def describe(dwarfing: Dwarfing) -> str:
    """Say which units differ, and by how much."""
    names, large, small = dwarfing
    return (
        f"{listed(names, 4)} dwarf{'s' * (len(names) == 1)} other features "
        f"(a spread of {large:.3g} against {small:.3g})"
    )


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
