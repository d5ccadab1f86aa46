"""Cells that are read as text: the values of a category, and texts to embed."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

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
