"""The words, or the values of a field, that are common in a cluster and rare outside it."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamgc._internal import Level, WindowTable
from streamgc._report.text import shortened
from streamgc.arrays import Indices

_MOST_TERMS = 8
# A term is left out if it says under this share of what the cluster's first does.
_LEAST_SCORE = 0.03
# A field holds categories, not prose, if its values come this many times each on average.
_REPEATS = 4
# Features are words if there are this many, and each row has under this share of them.
_LEAST_WORDS, _MOST_SET = 12, 0.35
# Beside a category there must be a whole vocabulary: counts that are mostly 0 are common in tables.
_VOCABULARY = 256
# A cluster may well have more of these than others do, but they never say what it is about.
_FILLERS = frozenset(
    re.findall(
        r"\S+",
        """a about an and are as at be been but by can could did do does for from had has have he
        her his how i i'm if in into is it it's its me my no not of on or our she should so that
        the their them there they this to was we were what when where which who why will with
        would you your""",
    )
)
_WORD = re.compile(r"[^\W\d_](?:[\w'’]*\w)?[#+]*")


class Term(NamedTuple):
    """A word or a value, and the share of the rows that have it, in a cluster and outside it."""

    text: str
    inside: float
    outside: float


class Terms(NamedTuple):
    """Which rows have which terms: row `rows[i]` has `names[columns[i]]`."""

    kind: str
    names: Sequence[Hashable]
    rows: Indices
    columns: Indices

    @classmethod
    def in_texts(cls, texts: Sequence[str]) -> "Terms":
        """Take a field's values whole if they repeat, and else take their words."""
        whole = _REPEATS * len(set(texts)) <= len(texts)
        places: dict[str, int] = {}
        found = [
            [
                places.setdefault(term, len(places))
                for term in dict.fromkeys([text] if whole else _WORD.findall(text.lower()))
                if term
            ]
            for text in texts
        ]
        rows = np.repeat(np.arange(len(found)), list(map(len, found)))
        columns = np.array([column for row in found for column in row], np.int64)
        return cls("values" if whole else "words", list(places), rows, columns)

    def top(self, owners: Indices, k: int) -> list[list[Term]]:
        """Return the best terms of k clusters, given each row's cluster, or −1 to leave it out."""
        kept, n = owners[self.rows] >= 0, np.count_nonzero(owners >= 0)
        cells = owners[self.rows[kept]], self.columns[kept]
        counts = sparse.coo_array((np.ones(len(cells[0])), cells), (k, len(self.names) or 1))
        counts.sum_duplicates()
        cluster, column, own = counts.row, counts.col, counts.data
        size = np.bincount(owners[owners >= 0], minlength=k)[cluster]
        total = np.bincount(column, own)[column]
        inside, outside = own / size, (total - own) / (n - size).clip(1)
        # As in TF-IDF, a word that most rows have says little, even of a cluster that has more.
        score = (inside - outside) * np.log1p(n / total) if self.kind == "words" else inside
        score = np.where((own > 1) | (size == 1), score, 0)
        if self.kind == "words":
            score[np.array([name in _FILLERS for name in self.names], bool)[column]] = 0
        order = np.lexsort((-score, cluster))
        found: list[list[Term]] = []
        for part in np.split(order, cluster[order].searchsorted(range(1, k))):
            best = [i for i in part[:_MOST_TERMS].tolist() if score[i] > 0]
            found.append(
                [
                    Term(
                        shortened(self.names[column[i]], 60),
                        round(float(inside[i]), 3),
                        round(float(outside[i]), 3),
                    )
                    for i in best
                    if score[i] >= _LEAST_SCORE * score[best[0]]
                ]
            )
        return found


def is_text(table: WindowTable) -> bool:
    """Tell whether the features are words: many, named in letters, and each in few rows."""
    lettered = sum(isinstance(name, str) and not re.search(r"\d", name) for name in table.names)
    is_table = table.knees.any() or any(isinstance(name, Level) for name in table.names)
    if lettered < max(_VOCABULARY if is_table else _LEAST_WORDS, len(table.names) / 2):
        return False
    return bool(
        table.rows.min() >= 0 and np.count_nonzero(table.rows) < _MOST_SET * table.rows.size
    )
