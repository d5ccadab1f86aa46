"""Fields whose values are text. Each value has a column, which is 1 in the rows that have it."""

import hashlib
import math
import reprlib
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._model import values
from streamgc.arrays import Matrix

# A field with more values than this in the window names things, and does not sort them.
MOST_VALUES = 100


class Level(NamedTuple):
    """The name of the column for one value of a category."""

    field: Hashable
    value: str


class Coded(NamedTuple):
    """Rows (n, d) in which NaN is a gap. The columns named in `categories` hold keys of `words`."""

    names: tuple[Hashable, ...]
    values: Matrix
    categories: Collection[Hashable]
    words: Mapping[float, str]


class Words(NamedTuple):
    """The categories of some rows: each cell of `codes` (n, c) is a key of `words`, or NaN."""

    fields: tuple[Hashable, ...]
    codes: Matrix
    words: Mapping[float, str]

    @classmethod
    def of(cls, columns: Mapping[Hashable, Sequence[Any]], n: int) -> "Words":
        """Code each field's cells. A number stands for its text, and "" is a gap."""
        known: dict[str, float] = {"": math.nan}
        codes = np.empty((n, len(columns)))
        for j, (field, cells) in enumerate(columns.items()):
            texts = [cell if type(cell) is str else _text(field, cell) for cell in cells]
            for text in dict.fromkeys(texts):
                known.setdefault(text, float(len(known)))
            codes[:, j] = np.fromiter(map(known.__getitem__, texts), float, n)
        return cls(tuple(columns), codes, {code: text for text, code in known.items() if text})

    def check(self, gaps: bool) -> "Words":
        """Refuse gaps, unless they are accepted."""
        for i, j in () if gaps else np.argwhere(np.isnan(self.codes))[:1].tolist():
            values.feature(self.fields[j], None, gaps, f" in row {i}" * (len(self.codes) > 1))
        return self

    def example(self, field: Hashable) -> str:
        """Say that a field has text where a number is needed."""
        codes = self.codes[:, self.fields.index(field)]
        text = next((self.words[code] for code in codes.tolist() if code == code), "")
        return f"feature {field!r} is text, {reprlib.repr(text)}, where a number is needed"


def code_of(text: str) -> float:
    """Return a code that is the same in every process."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return float(int.from_bytes(digest))


def is_category(cells: Sequence[Any]) -> bool:
    """Whether the cells of a new field are words, and not numbers that are spelled or spoiled."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell.strip()]
    if not texts or any(not isinstance(c, str) and not is_gap(c) for c in cells):
        return False
    numerals = set(filter(_spells_a_number, set(texts)))
    return 2 * sum(map(numerals.__contains__, texts)) < len(texts)


def _spells_a_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def is_gap(cell: Any) -> bool:
    """Whether a cell has no value."""
    return bool(
        cell is None
        or type(cell).__name__ == "NAType"
        or (isinstance(cell, float | np.floating) and cell != cell)
    )


def _text(field: Hashable, cell: Any) -> str:
    if isinstance(cell, str):
        return str.__str__(cell)
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    number = values.number(f"category {field!r}", cell)
    return "" if number != number else repr(number).removesuffix(".0")
