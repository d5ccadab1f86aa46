"""Cells that are read as text: the values of a category, keys, and texts to embed."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamgc._keyed.keys import text_of
from streamgc._model.categories import code_of
from streamgc._records.values.numbers import is_among, is_gap
from streamgc.arrays import Vector

# A model keeps each value of a category, so their length is bounded as their number is.
LONGEST_VALUE = 256
# Where a number belongs these mark a gap, but to a category they are answers like any other.
_ANSWERS = frozenset({"none", "nil", "unknown"})
# A data frame writes whole numbers so once their column has a gap.
_WHOLE = re.compile(r"(-?[0-9]+)[.,]0")


def as_value(cell: object) -> str | None:
    """Spell a category's value in one way, whatever the format. None is a gap.

    >>> [as_value(cell) for cell in (" pro", True, "TRUE", 7, 7.0, "7.0", "007", "none", "n/a")]
    ['pro', 'true', 'true', '7', '7', '7', '007', 'none', None]
    """
    text = as_text(cell)
    if text is None:
        return None
    lower = text.lower()
    if lower in ("true", "false"):
        return lower
    if is_gap(text) and lower not in _ANSWERS:
        return None
    whole = _WHOLE.fullmatch(text)
    return (whole[1] if whole else text)[:LONGEST_VALUE]


def as_text(cell: object) -> str | None:
    """Return a cell's text, or None if it has none."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return None
    return str(cell).strip() or None


def read_codes(
    cells: Sequence[Any],
    spell: Callable[[object], str | None],
    na_values: tuple[str, ...],
    words: dict[float, str],
) -> tuple[Vector, list[int]]:
    """Return each cell's code, or NaN for a gap, and add the codes' texts to `words`.

    The positions of any lists and objects, which are no values, come with them.
    """
    odd: list[int] = []
    if not set(map(type, cells)) <= {str, type(None)}:  # as keys, True and 1 would be one
        odd = [i for i, cell in enumerate(cells) if type(cell) in (dict, list)]
        cells = [None if type(cell) in (dict, list) else as_text(cell) for cell in cells]
    codes = dict.fromkeys(cells, math.nan)
    for cell in codes:
        if (text := spell(cell)) is not None and not is_among(text, na_values):
            codes[cell] = code_of(text)
            words[codes[cell]] = text
    return np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells)), odd


def read_keys(
    field: str, cells: Sequence[Any], reasons: dict[int, str], words: dict[float, str]
) -> Vector:
    """Return the code of each cell as a key, adding to `words`, and to `reasons` if it is none.

    A key is its own spelling, whatever that looks like: 007 is not 7, and NA is no gap.
    """
    if not set(map(type, cells)) <= {str, int, type(None)}:  # in a dict, True and 1 would be one
        cells = [_spelled(field, cell) for cell in cells]
    codes, faults = dict.fromkeys(cells, math.nan), {}
    for cell in codes:
        text = cell if type(cell) is ValueError else _spelled(field, cell)
        if isinstance(text, ValueError):
            faults[cell] = str(text)
        else:
            codes[cell] = code = code_of(text)
            words[code] = text
    column = np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells))
    for i in np.flatnonzero(np.isnan(column)).tolist():
        reasons.setdefault(i, faults[cells[i]])
    return column


def _spelled(field: str, cell: object) -> str | ValueError:
    try:
        return text_of(field, cell).strip()
    except ValueError as error:
        return error.with_traceback(None)
