"""Lines that begin with # or %: most are comments, but some are the header, or data."""

import re
from collections.abc import Collection, Sequence

from streamgc._records.values.numbers import is_gap, is_number
from streamgc._records.values.times import is_time

MARKED = re.compile(r"[ \t]*[#%]")
_MARKER = re.compile(r"\s*(?:#+ *|%+ +)(?!of )(?=[^\s#%])")


def is_record(cells: Sequence[str], width: int, numeric: Collection[int]) -> bool:
    """Tell whether a marked line is a row all the same, as `#N/A,2` and `#ff0000,2` may be."""
    return (
        len(cells) == width
        and any(is_number(cells[j]) for j in numeric)
        and all(is_number(cells[j]) or is_gap(cells[j]) for j in numeric)
    )


def is_header(cells: Sequence[str], width: int) -> bool:
    """Tell whether a marked line is plainly a name for each column, and no remark.

    >>> [is_header(line.split(","), 2) for line in ("# x, y", "# site A, roof", "% N=6, M=2")]
    [True, False, False]
    """
    if len(cells) != width:
        return False
    names = [name.strip() for name in unmarked(cells)]
    # In prose a space follows each comma, and more than a word stands between them.
    phrases = any(" " in re.sub(r" *[(\[].*", "", name) for name in names)
    prose = phrases and all(cell.startswith(" ") for cell in cells[1:])
    return (
        not prose
        and any(map(str.isalpha, "".join(names)))
        and not any(is_number(name) or is_time(name) or re.search("[=:]", name) for name in names)
    )


def unmarked(names: Sequence[str]) -> list[str]:
    """Take the marker off a header. In `# of rooms`, or in `% fat,% water`, it is a word.

    >>> unmarked(["# x", "y"]), unmarked(["#", "x"]), unmarked(["% fat", "% water"])
    (['x', 'y'], ['#', 'x'], ['% fat', '% water'])
    """
    marker = _MARKER.match(names[0])
    if marker is None or any(map(MARKED.match, names[1:])):
        return list(names)
    return [names[0][marker.end() :], *names[1:]]
