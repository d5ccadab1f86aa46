"""Tell a header that has numbers for names, such as years or samples, from a first row."""

import itertools
import re
from collections.abc import Sequence

from streamgc._records.formats.delimited.rows import JUDGED_CELLS
from streamgc._records.values.numbers import is_gap, is_number, is_numeric

# Fewer rows than this are alike by chance, and fewer numbers rise evenly by chance.
_LEAST_ROWS = 3
_LEAST_STEPS = 3
_WHOLE = re.compile(r"[0-9]{1,6}")
_YEAR = re.compile(r"(?:19|20)[0-9]{2}")


def has_numbered_names(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell whether a line's numbers rise, as names do, and it is plainly unlike the rows below.

    >>> rows = [["g7", "512", "3"], ["g8", "-30", "9"], ["g9", "44", "0"]]
    >>> has_numbered_names(["gene", "1", "2"], rows), has_numbered_names(["g6", "1", "2"], rows)
    (True, False)
    """
    names, *rows = ([cell.strip() for cell in row[:JUDGED_CELLS]] for row in (cells, *below))
    steps = _steps(names)
    if steps is None:
        return False
    numbers = []
    values: list[str] = []
    unlike = []
    for name, column in zip(names, zip(*rows, strict=True), strict=True):
        if is_number(name):
            numbers.append(name)
            values += column
        elif name and name in column:
            return False
        elif name or any(column):
            unlike.append(_is_unlike(name, column))
    # Two signs are needed: two such words, or numbers that rise beside the only word.
    if len(rows) >= _LEAST_ROWS and (sum(unlike) > 1 or (unlike == [True] and steps)):
        return True
    if len(set(steps)) != 1:
        return False
    if all(map(_YEAR.fullmatch, numbers)):
        return 2 * sum(bool(_YEAR.fullmatch(value)) for value in values) < len(values)
    if len(steps) >= _LEAST_STEPS:
        return 2 * sum(len(set(_steps(row) or ())) == 1 for row in rows) < len(rows)
    counted = numbers[:2] == ["0", "1"]  # as a data frame's columns are
    return (counted or len(steps) > 1) and not any(map(str.isdigit, values))


def _steps(cells: Sequence[str]) -> list[int] | None:
    """Return the steps between a line's numbers, if it has any, and they are whole and rise."""
    numbers = list(filter(is_number, cells))
    if not numbers or not all(map(_WHOLE.fullmatch, numbers)):
        return None
    steps = [int(b) - int(a) for a, b in itertools.pairwise(numbers)]
    return steps if all(step > 0 for step in steps) else None


def _is_unlike(name: str, column: Sequence[str]) -> bool:
    """Tell whether a word is none of a column's few values, or lacks the form that they share."""
    if is_gap(name):
        return not name and len(set(column)) == len(column)  # no name over an index
    if is_numeric(column):
        return True
    forms = set(map(_form, column))
    return 2 * len(set(column)) <= len(column) or (len(forms) == 1 and _form(name) not in forms)


def _form(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))
