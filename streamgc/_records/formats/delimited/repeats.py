"""Exports that were joined end to end: each later header says how its own rows are ordered."""

from collections.abc import Sequence

from streamgc._records.fields import fold
from streamgc._records.formats.delimited import comments
from streamgc._records.formats.delimited.layout import TableLayout
from streamgc._records.formats.delimited.rows import JUDGED_CELLS
from streamgc._records.schema import listed
from streamgc._records.values.numbers import is_gap, is_number


class RepeatedHeaders:
    """Follows the headers of a table.

    Attributes
    ----------
    order
        Where each of the first header's columns now stands; None if they are all in place.
    """

    def __init__(self, layout: TableLayout) -> None:
        self._header = layout.header or []
        self._names = _folded(self._header)
        self._known = set(self._names)
        self._words = {name for name in self._names if _is_word(name)}
        # Above a column of text, a name could also be one of its values.
        self._telling = {self._names[j] for j in layout.numeric if j < len(self._names)}
        self.order: list[int] | None = None

    def resembles(self, cells: Sequence[str]) -> bool:
        """Tell whether a line has half of the header's names, and nothing else but words."""
        # The first cell that is a value ends the search, which for most rows is their first.
        if not self._words or any(map(self._is_value, cells[:JUDGED_CELLS])):
            return False
        if 2 * len(set(cells)) < len(self._known):  # spares folding a wide row of few values
            return False
        shared = self._known.intersection(_folded(cells))
        enough = 2 * len(shared) >= len(self._known)
        telling = bool(shared & self._telling) if self._telling else self._is_whole(shared)
        return enough and bool(shared & self._words) and telling

    def _is_whole(self, shared: set[str]) -> bool:
        """In a table with no numbers, only all of several names are no row."""
        return len(shared) == len(self._known) > 1

    def starting_with_name(self, firsts: Sequence[str]) -> list[int]:
        """Return the positions of the lines whose first cell is one of the header's names."""
        names = {cell for cell in set(firsts) if self._known.issuperset(_folded([cell]))}
        return [i for i, cell in enumerate(firsts) if cell in names] if names else []

    def _is_value(self, cell: str) -> bool:
        cell = cell.strip()
        return bool(cell) and not _is_word(cell) and cell.casefold() not in self._known

    def follow(self, cells: Sequence[str]) -> bool:
        """If a line is a header, take its order. Raises ValueError if it has other columns."""
        if not self.resembles(cells):
            return False
        names = _folded(cells)
        if not self._names[0] and len(names) == len(self._names) - 1:  # as R writes
            names.insert(0, "")
        if sorted(names) == sorted(self._names):
            # Of the columns that share a name, the first stays the first.
            ours = sorted(range(len(names)), key=self._names.__getitem__)
            theirs = sorted(range(len(names)), key=names.__getitem__)
            order = [j for _, j in sorted(zip(ours, theirs, strict=True))]
            self.order = None if names == self._names else order
            return True
        now = self._names if self.order is None else []
        in_place = all(a == b or a not in self._known for a, b in zip(names, now, strict=False))
        if len(names) == len(now) and in_place:
            return False  # a column was renamed, or this is a bad row; the rows below still fit
        raise ValueError(
            f"a second header has other columns ({listed(cells)}) than the first "
            f"({listed(self._header)}); give the tables the same columns, or read them apart"
        )

    def arrange(self, cells: list[str]) -> list[str]:
        """Put a row's cells in the order of the first header."""
        if self.order is None:
            return cells
        return [cells[j] for j in self.order] + cells[len(self.order) :]


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_gap(cell))


def _folded(cells: Sequence[str]) -> list[str]:
    """Return names without idle cells at their end. Each export may have a byte-order mark."""
    names = [fold(cell.strip('\ufeff"')) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return comments.unmarked(names) if names else []
