"""The most unusual rows of a file, or the latest of a stream, kept in bounded room."""

import bisect
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._internal import Coded
from streamgc._keyed.keys import Key
from streamgc._model.categories import code_of
from streamgc._records.schema import Rows
from streamgc.arrays import Indices, Vector

# A list has this many outliers. One of a single model is filled up to the second number with the
# highest scores under 1, as rare rows that recur have.
MOST_LISTED, LEAST_LISTED = 100, 20
# The lists of all keys together hold this many rows, and this many values.
_MOST_ROWS, _MOST_VALUES = 5000, 2**20

Values = dict[Hashable, float | str | None]
"""A row's features. A gap is None in a category, and otherwise NaN."""


class UnusualRow(NamedTuple):
    """A row, with the score that it was given and the reason for that.

    Attributes
    ----------
    place
        Where it is in the input, in words, such as "line 7". No two rows have the same.
    text
        That of `--show-field`, such as an id.
    at
        When a daemon labelled it, in seconds since 1970.
    """

    place: str
    key: Key | None
    values: Values
    score: float
    reason: str
    text: str = ""
    at: float | None = None


class UnusualRows:
    """Keeps the latest rows if they have a time, and the highest scores: in all, and of each key.

    The more keys there are, the fewer each keeps. One thread may add while others read.
    """

    def __init__(self) -> None:
        self._all: tuple[UnusualRow, ...] = ()
        self._by_key: dict[Key, tuple[UnusualRow, ...]] = {}
        self._each = MOST_LISTED
        self._n_held = 0

    @property
    def least_wanted(self) -> float:
        """The score that a row with no time and no key must exceed, to be listed."""
        scores = [row.score for row in self._all] + [0.0] * MOST_LISTED
        return max(scores[MOST_LISTED - 1], min(scores[LEAST_LISTED - 1], 1.0))

    def wants(self, key: Key | None, score: float) -> bool:
        """Tell whether a row with no time would be kept."""
        if len(self._all) < MOST_LISTED or score > self._all[-1].score:
            return True
        own = () if key is None else self._by_key.get(key, ())
        return key is not None and (len(own) < self._each or score > own[-1].score)

    def add(self, row: UnusualRow) -> None:
        """Keep a row, if it is among the first."""
        self._all = _with(self._all, row, MOST_LISTED)
        if row.key is None:
            return
        before = self._by_key.get(row.key, ())
        after = self._by_key[row.key] = _with(before, row, self._each)
        self._n_held += len(after) - len(before)
        most = max(min(_MOST_ROWS, _MOST_VALUES // max(len(row.values), 1)), MOST_LISTED)
        while self._n_held > most:
            self._thin()

    def ranked(self, key: Key | None = None) -> list[UnusualRow]:
        """Return all the rows to list, or one key's, with the highest score first."""
        rows = self._all if key is None else self._by_key.get(key, ())
        ranked = sorted(rows, key=lambda row: -row.score)
        return [row for i, row in enumerate(ranked) if row.score > 1 or i < LEAST_LISTED]

    def _thin(self) -> None:
        """Halve each key's rows; or, once each has only one, the keys."""
        lists = list(self._by_key.items())
        if self._each > 1:
            self._each //= 2
        else:
            lists = sorted(lists, key=lambda pair: _order(pair[1][0]))[: len(lists) // 2]
        self._by_key = {key: rows[: self._each] for key, rows in lists}
        self._n_held = sum(map(len, self._by_key.values()))


def _order(row: UnusualRow) -> tuple[float, float]:
    return -(row.at or 0.0), -row.score


def _with(rows: tuple[UnusualRow, ...], row: UnusualRow, most: int) -> tuple[UnusualRow, ...]:
    i = bisect.bisect(rows, _order(row), key=_order)
    return (*rows[:i], row, *rows[i:])[:most] if i < most else rows


def highest(scores: Vector, above: float, most: int | None = MOST_LISTED) -> Indices:
    """Return the positions of the scores over some level, highest first.

    >>> highest(np.array([2, 0.5, 9, 2]), 1).tolist()
    [2, 0, 3]
    """
    found = np.flatnonzero(scores > above)
    return found[np.argsort(-scores[found], kind="stable")[:most]]


def values_at(rows: Rows, features: Sequence[Hashable], i: int) -> Values:
    """Return a row's first columns, which are the `features`."""
    cells = rows.values[i].tolist()
    for j in rows.coded:
        cells[j] = (rows.words or {}).get(cells[j])
    return dict(zip(features, cells, strict=False))


def as_table(rows: Iterable[UnusualRow]) -> Coded:
    """Return rows as a model takes them. A feature that only others have is 0."""
    each = [row.values for row in rows]
    names = tuple(dict.fromkeys(itertools.chain(*each)))
    pairs = [pair for values in each for pair in values.items() if isinstance(pair[1], str)]
    codes: dict[object, float] = {text: code_of(str(text)) for _, text in pairs}
    words = {code: str(text) for text, code in codes.items()}
    codes[None] = math.nan
    cells = [[codes.get(v := values.get(name, 0.0), v) for name in names] for values in each]
    return Coded(names, np.array(cells, float), {name for name, _ in pairs}, words)
