"""Keep text from being run as a formula when a spreadsheet opens our CSV."""

import re
from collections.abc import Sequence

from streamgc._records.values.numbers import is_gap, is_number

_SIGNS = "=+-@＝＋－＠"
_START = re.compile(rf"[\t\r]|[\s\0]*[{re.escape(_SIGNS)}]")


def is_formula(cell: str) -> bool:
    """Tell whether a spreadsheet might run a cell. Numbers and dashes for "none" are safe.

    >>> [is_formula(cell) for cell in ("=1+1", "-1+1", "-1,5", "-")]
    [True, True, False, False]
    """
    return bool(_START.match(cell)) and not is_number(cell) and not is_gap(cell)


def find_formulas(column: Sequence[str]) -> list[int]:
    """Return the positions of the formulas in a column."""
    starts = {cell[:1] for cell in column}
    risky = {
        start for start in starts if start and (start in _SIGNS or start <= " " or start.isspace())
    }
    if not risky:
        return []
    return [i for i, cell in enumerate(column) if cell[:1] in risky and is_formula(cell)]
