"""Lines that begin with # or %: most are comments, but some are the header, or data."""

import re
from collections.abc import Collection, Sequence

from streamgc._records.values.numbers import is_gap, is_number
from streamgc._records.values.times import is_time

MARKED = re.compile(r"[ \t]*[#%]")
_MARKER = re.compile(r"\s*(?:#+ *|%+ +)(?!of )(?=[^\s#%])")

_REMARK = re.compile(r"\s*[#%]+ +(?!of )")
# Between blanks, any sentence of the right length would pass for names, but for words like these.
_FUNCTION_WORDS = {"the", "by", "of", "for", "with", "and", "is", "are", "this"}


def _is_prose(cells: Sequence[str]) -> bool:
    """In prose a space follows each comma, and more than a word stands between some of them."""
    names = [name.strip() for name in unmarked(cells)]
    phrases = any(" " in re.sub(r" *[(\[].*", "", name) for name in names)
    spaced = phrases and all(cell.startswith(" ") for cell in cells[1:])
    return bool(_REMARK.match(cells[0])) and (spaced or not _FUNCTION_WORDS.isdisjoint(names))


def is_record(cells: Sequence[str], width: int, numeric: Collection[int]) -> bool:
    """Tell whether a marked line is a row all the same, as `#N/A,2` and `#ff0000,2` may be.

    In a table with no numbers it is one unless a space follows its marker, as none does in a tag.
    """
    return (
        len(cells) == width
        and not _is_prose(cells)
        and (any(is_number(cells[j]) for j in numeric) if numeric else not _REMARK.match(cells[0]))
        and all(is_number(cells[j]) or is_gap(cells[j]) for j in numeric)
    )


def is_header(cells: Sequence[str], width: int) -> bool:
    """Tell whether a marked line is plainly a name for each column, and no remark.

    >>> [is_header(line.split(","), 2) for line in ("# x, y", "# site A, roof", "% N=6, M=2")]
    [True, False, False]
    """
    if len(cells) != width or _is_prose(cells):
        return False
    if cells[0].strip() == "#" and width > 1:  # the usual heading of a row's number
        return True
    names = [name.strip() for name in unmarked(cells)]
    settings = names if _REMARK.match(cells[0]) else names[:1]
    return (
        any(map(str.isalpha, "".join(names)))
        and not any(is_number(name) or is_time(name) for name in names)
        and not re.search("[=:]", "".join(settings))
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
