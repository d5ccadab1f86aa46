"""Warnings about input that can be used, but is probably not what was meant."""

import contextlib
import datetime
import math
import os
import sys
import warnings
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from streamgc._core.rows import Rows, SparseRows, row_hashes
from streamgc._core.settings import Settings
from streamgc._core.window.window import Window
from streamgc._model.categories import MOST_VALUES
from streamgc._model.features import Features
from streamgc._model.tables import Listed, Table

# After this many rows that all had the same features, a dict with other names is a mistake.
_REGULAR_ROWS = 32
# A model warns of this many different sets of names, and of one if its own rows have differed.
_MOST_MISMATCHES = 8
# A stream's rows may well be alike until there are this many, and this many for each cluster.
_TELLING_ROWS, _TELLING_ROWS_EACH = 32, 4
# Rows are hashed this many at a time, and most data has enough distinct ones among the first.
_HASHED_ROWS = 1024
_SHOWN = 5
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputWarning(UserWarning):
    """Input was used, but is probably not what was meant."""


class NameCheck:
    """Warns once of each way in which names differ from a model's."""

    def __init__(self) -> None:
        self._seen: dict[int, object] = {}

    def __call__(
        self, table: Table | Listed, features: Features, n_learned: int, learning: bool
    ) -> None:
        names, frame = table.names, isinstance(table, Table)
        if names is None or names in (features.names, features.numeric) or not features.columns:
            return
        if isinstance(table, Listed) and (
            features.ragged or n_learned < _REGULAR_ROWS or table.span
        ):
            return
        if len(self._seen) >= (1 if features.ragged else _MOST_MISMATCHES):
            return
        present = set(names)
        new = features.unknown(names)
        lacking = [name for name in features.numeric if name not in present]
        usual = {features.names[j] for j in features.usual or ()}
        gaps = [name for name in lacking if name in usual]
        absent = [name for name in lacking if name not in usual]
        if not (new or lacking) or not (frame or (lacking and _measured(table, new))):
            return
        # One call both looks and notes, so that two threads cannot both be the first.
        if self._seen.setdefault(hash((frozenset(new), *lacking)), mine := object()) is mine:
            effect = "learned as new" if learning else "left out of the label"
            parts = [f"lacks {_listed(absent)}, read as 0"] if absent else []
            parts += [f"lacks {_listed(gaps)}, read as a gap"] if gaps else []
            parts += [f"has {_listed(new)}, {effect}"] if new else []
            _warn(f"the features differ from the model's: the input {'; it '.join(parts)}")


def _measured(table: Table | Listed, new: Sequence[Hashable]) -> bool:
    """Whether any new feature is more than a flag, as one-hot encoding gives for a new category."""
    wanted = set(new)
    cells = zip(table.names or (), table.values.tolist(), strict=True)
    return any(name in wanted and value not in (0, 1) for name, value in cells)


def report_strays(strays: Sequence[float], total: int) -> None:
    """Warn of the first wrong timestamp, and then whenever their number has doubled."""
    if (total - len(strays)).bit_length() < total.bit_length():
        shown = f"{strays[-1]:.15g}"
        with contextlib.suppress(OverflowError, ValueError, OSError):
            shown += (
                f" ({datetime.datetime.fromtimestamp(strays[-1], datetime.UTC):%Y-%m-%d %H:%M} UTC)"
            )
        _warn(
            f"the time t={shown} is far ahead of the rows around it, so that row is dated like "
            f"them; rows with such a stray timestamp so far: {total:,}"
        )


def report_left_out(fields: Sequence[Hashable]) -> None:
    """Warn of categories that have too many values."""
    _warn(
        f"{_listed(fields)} had over {MOST_VALUES} different values, as an id or free text has, "
        "and so is left out from now on; to use it, group its values or embed its text"
    )


def report_clocks(names: Sequence[Hashable]) -> None:
    """Warn of features that seem to be times."""
    _warn(
        f"{_listed(names)} looks like a time, and rows will be clustered by when they came; "
        "leave it out, or make it the rows' time"
    )


def too_few_distinct(parts: Iterable[Rows], k: int) -> str | None:
    """Return a warning if there are under k distinct rows, reading no more than need be."""
    seen: set[int] = set()
    for part in parts:
        for start in range(0, len(part), _HASHED_ROWS):
            rows = part[start : start + _HASHED_ROWS]
            # A copy in one type, so that one compiled kernel serves.
            rows = rows if isinstance(rows, SparseRows) else np.array(rows, float, order="C")
            seen.update(row_hashes(rows).tolist())
            if len(seen) >= k:
                return None
    n = len(seen)
    return (
        f"{k:,} clusters were asked for, but the data has only {n:,} distinct row{'s' * (n != 1)}, "
        "so some clusters are empty; ask for fewer, or for 'auto'"
    )


def rows_to_tell(settings: Settings) -> float:
    """Return after how many rows a stream should have as many distinct ones as clusters."""
    if settings.automatic:
        return math.inf
    enough = max(_TELLING_ROWS, _TELLING_ROWS_EACH * settings.n_clusters)
    return min(enough, settings.window_size)


def report_few_distinct(window: Window, settings: Settings) -> None:
    """Warn if a window has enough rows with weight to tell, and too few of them differ."""
    held = window.contents()
    counted = np.flatnonzero(held.columns(0)[0])
    if len(counted) >= rows_to_tell(settings):
        blocks = np.array_split(counted, len(counted) // _HASHED_ROWS + 1)
        if text := too_few_distinct((held.rows[block] for block in blocks), settings.n_clusters):
            _warn(f"{text}. That is so of the latest {len(counted):,} rows, and is said only once")


def _listed(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(repr, names[:_SHOWN])) + more


def _warn(text: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, InputWarning, stacklevel=level)
