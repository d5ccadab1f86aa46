"""Tables that are lined up with runs of blanks. Each line is respelled with single tabs."""

import re
from collections import Counter
from collections.abc import Sequence

from streamgc._records.text import split_lines

_QUOTED = r'"(?:[^"]++|"")*+"'
_BETWEEN_BLANKS = re.compile(rf"{_QUOTED}(?![^ \t])|[^ \t]++")
_BETWEEN_TABS = re.compile(rf" *+{_QUOTED} *+(?![^\t])| *+[^\t]++")
_LONE_MARKER = re.compile(r"^([#%]+)\t", re.MULTILINE)


def tabs_for_blanks(text: str) -> str:
    r"""Put one tab for each run of spaces and tabs between cells, and none around a line.

    >>> tabs_for_blanks('  1.5   "New York"\t 3 \n')
    '1.5\t"New York"\t3\n'
    """
    cut = str.split if text.isascii() and '"' not in text else _BETWEEN_BLANKS.findall
    tidy = "\n".join([*map("\t".join, map(cut, split_lines(text))), ""])
    # What opens a comment is not a cell.
    return _LONE_MARKER.sub(r"\1 ", tidy) if "#" in tidy or "%" in tidy else tidy


def single_tabs(text: str) -> str:
    """Put one tab for each run of them between cells, and none around a line."""
    lines = split_lines(text)
    for i, line in enumerate(lines):
        if "\t\t" in line or " \t" in line or line.startswith("\t") or line.endswith(("\t", " ")):
            lines[i] = "\t".join(_BETWEEN_TABS.findall(line))
    return "\n".join([*lines, ""])


def has_doubled_tabs(above: Sequence[list[str]], data: Sequence[list[str]]) -> bool:
    """Tell whether empty cells only line the others up: without them, all rows are as wide."""

    def filled(cells: list[str]) -> int:
        return sum(bool(cell.strip()) for cell in cells)

    if not data:
        return False
    width = Counter(map(filled, data)).most_common(1)[0][0]
    if any(filled(cells) > width for cells in above[-2:]):
        return False
    if any(filled(cells) < width <= len(cells) for cells in data):
        return False
    full = [cells for cells in (*above[-1:], *data) if filled(cells) == width]
    return len(set(map(len, full))) > 1 and any(filled(cells[:width]) < width for cells in full)
