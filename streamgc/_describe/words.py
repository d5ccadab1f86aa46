"""The words, or the values of a field, that are common in a cluster and rare outside it."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._describe.splitting import length_in_words, words_of
from streamgc._model.categories import Level
from streamgc._model.frozen import WindowTable
from streamgc._wording import shortened
from streamgc.arrays import Indices, Mask, Vector

_MOST_TERMS = 8
# A term is left out if it says under this share of what the cluster's first does.
_LEAST_SCORE = 0.03
# A field holds categories, not prose, if its values come this many times each on average, and
# are no longer than so many words.
_REPEATS, _NAME_WORDS = 4, 4
# A term tells a cluster apart if it is commoner there by this share or by this factor, and if
# chance would make any term that uneven in fewer than one cluster in so many.
_LEAST_EXCESS, _LEAST_FACTOR, _ODDS = 0.1, 2, 100
# Features are words if there are this many, and each row has under this share of them.
_LEAST_WORDS, _MOST_SET = 12, 0.35
# Columns that every row has must be a whole vocabulary: a table often has counts that are mostly 0.
_VOCABULARY = 256
# A word comes once or twice in a text, and its inverse frequency is a logarithm. Amounts are more.
_MOST_COUNT, _MOST_WEIGHT = 2, 10
# A cluster may well have more of these than others do, but they never say what it is about.
_FILLERS = frozenset(
    re.findall(
        r"\S+",
        """a about an and are as at be been but by can could did do does for from had has have he
        her his how i i'm if in into is it it's its me my no not of on or our she should so that
        the their them there they this to was we were what when where which who why will with
        would you your
        और कर का कि की के को क्या गया गई था थी ने पर मुझे में मेरा मेरी मेरे मैं यह रहा रही से हो है हैं
        एक करें जब जा नहीं लिए लिये सकता""",
    )
)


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
        """Take a field's values whole if they are short and repeat, and else take their words."""
        distinct = list(dict.fromkeys(texts))
        whole = _REPEATS * len(distinct) <= len(texts)
        whole = whole and sum(map(length_in_words, distinct)) <= _NAME_WORDS * len(distinct)
        split = [[text] for text in distinct] if whole else words_of(distinct)
        places: dict[str, int] = {}
        known = {
            text: [places.setdefault(term, len(places)) for term in dict.fromkeys(terms) if term]
            for text, terms in zip(distinct, split, strict=True)
        }
        found = list(map(known.__getitem__, texts))
        rows = np.repeat(np.arange(len(found)), list(map(len, found)))
        columns = np.array([column for row in found for column in row], np.int64)
        return cls("values" if whole else "words", list(places), rows, columns)

    def top(self, owners: Indices, p: Vector, k: int, tested: bool) -> list[list[Term]]:
        """Return the best terms of k clusters, given each row's cluster and weight.

        If they are `tested`, only those are returned that plainly tell a cluster from the others.
        """
        n = p.sum() ** 2 / (p @ p)
        weights = p * (n / p.sum())  # in rows of equal weight
        pairs, which = np.unique(self.columns * k + owners[self.rows], return_inverse=True)
        column, cluster = np.divmod(pairs, k)
        own = np.bincount(which, weights[self.rows], len(pairs))
        size = np.bincount(owners, weights, k).astype(float)[cluster]
        total = np.bincount(column, own)[column]
        inside = own / size.clip(1e-300)
        outside = ((total - own) / (n - size).clip(1e-9)).clip(0, 1)
        kept = (np.bincount(which) > 1) | (np.bincount(owners, minlength=k)[cluster] == 1)
        if tested:
            kept &= self._are_telling(inside, outside, size, n)
        score = inside
        if self.kind == "words":
            # As in TF-IDF, a word that most rows have says little, even of a cluster with more.
            score = (inside - outside) * np.log1p(n / total.clip(1e-300))
            kept &= ~np.array([name in _FILLERS for name in self.names], bool)[column]
        order = np.flatnonzero(kept & (score > 0))
        order = order[np.lexsort((-score[order], cluster[order]))]
        return [
            [
                Term(
                    shortened(self.names[column[i]], 60),
                    round(inside.item(i), 3),
                    round(outside.item(i), 3),
                )
                for i in best[:_MOST_TERMS].tolist()
                if score[i] >= _LEAST_SCORE * score[best[0]]
            ]
            for best in np.split(order, cluster[order].searchsorted(range(1, k)))
        ]

    def _are_telling(self, inside: Vector, outside: Vector, size: Vector, n: float) -> Mask:
        """The likelihood ratio of two shares against one bounds the chance of so uneven a fall."""
        pooled = (size * inside + (n - size) * outside) / n
        evidence = n * _entropy(pooled) - size * _entropy(inside) - (n - size) * _entropy(outside)
        more = (inside >= outside + _LEAST_EXCESS) | (inside >= _LEAST_FACTOR * outside)
        return np.asarray(more & (evidence > math.log(_ODDS * max(len(self.names), 1))))


def _entropy(shares: Vector) -> Vector:
    return np.asarray(-sum(q * np.log(q.clip(1e-300)) for q in (shares, 1 - shares)))


def is_text(table: WindowTable, ragged: bool) -> bool:
    """Tell whether the features are words: many, named in letters, small, and each in few rows."""
    if len(table.names) < _LEAST_WORDS:
        return False
    lettered = sum(isinstance(name, str) and not re.search(r"\d", name) for name in table.names)
    is_table = not ragged or any(isinstance(name, Level) for name in table.names)
    if lettered < max(_VOCABULARY if is_table else _LEAST_WORDS, len(table.names) / 2):
        return False
    cells = table.rows[table.rows != 0]
    if not (0 < len(cells) < _MOST_SET * table.rows.size and cells.min() > 0):
        return False
    return bool(np.median(cells) <= (_MOST_WEIGHT if lettered >= _VOCABULARY else _MOST_COUNT))
