"""Join cells into lines of CSV, in which text stays text."""

import re
from collections.abc import Sequence

from streamgc._records.formats.delimited.formulas import find_formulas, is_formula

_PLAIN_NUMBER = re.compile(r"-?[0-9]++(?:\.[0-9]++)?")


class CellJoiner:
    """Joins cells into a line of CSV, and counts the formulas that it turns into text."""

    def __init__(self, delimiter: str, escape_formulas: bool) -> None:
        self.delimiter = delimiter
        self.escape_formulas = escape_formulas
        self.escaped = 0
        self._special = re.compile(rf'["\r\n{re.escape(delimiter)}]')

    def __call__(self, cells: Sequence[str]) -> str:
        plain = _PLAIN_NUMBER.fullmatch
        return self.delimiter.join([cell if plain(cell) else self._cell(cell) for cell in cells])

    def column(self, cells: list[str]) -> list[str]:
        """Return cells as each would stand in a line. Most columns need no change."""
        if self._special.search("".join(cells)) or find_formulas(cells):
            return list(map(self._cell, cells))
        return cells

    def _cell(self, cell: str) -> str:
        if self.escape_formulas and is_formula(cell):
            self.escaped += 1
            cell = f"'{cell}"
        return '"' + cell.replace('"', '""') + '"' if self._special.search(cell) else cell
