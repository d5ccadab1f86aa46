"""Watch the rows of a file go by, and keep the most unusual."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from streamgc._explain.reasons import worded
from streamgc._internal import AnyModel, key_fields, keyed_of
from streamgc._keyed.keys import Key
from streamgc._records.labelling import Labels
from streamgc._records.schema import Rows
from streamgc._report.page.unusual import UnusualRow, UnusualRows, highest, values_at
from streamgc.keyed import KeyedClustering

_MOST_DROPPED = 10_000


class Ranking:
    """A `Watcher` of one pass over a file, by a single model or by one for each key.

    Parameters
    ----------
    features
        The model's names for the file's features, and then for any key fields.
    read
        Gives the text to show with each of some records, if there is one.
    unit
        What the records' places count.
    most
        How many outliers are wanted, if not all that a page lists.
    explained
        Whether the features mean anything to a reader.

    Attributes
    ----------
    outliers
        The number of each key's.
    """

    def __init__(
        self, model: AnyModel, features: Sequence[Hashable],
        read: Callable[[Sequence[Any]], list[str]] | None, unit: str, *, most: int | None = None,
        explained: bool = True,
    ) -> None:  # fmt: skip
        self.unusual = UnusualRows()
        self.outliers = Counter[Key]()
        self._model = model
        self._features = features[: len(features) - len(key_fields(model))]
        self._read = read
        self._unit = unit
        self._most = most
        self._explained = explained
        self._least_wanted = self._bar()

    @property
    def explain_above(self) -> float:
        return self._least_wanted if self._explained else math.inf

    def labelled(
        self, items: Sequence[Any], places: Sequence[int], rows: Rows, labels: Labels
    ) -> None:
        scores = labels.outlier_score
        keys: Sequence[Key | None]
        if isinstance(self._model, KeyedClustering):
            found = highest(scores, 1, None)
            keys = self._count(self._model, rows.keys(len(key_fields(self._model)), found))
        else:
            found = highest(scores, self._least_wanted)
            keys = [None] * len(found)
        for i, key in zip(found.tolist(), keys, strict=True):
            if (score := scores.item(i)) <= self._least_wanted:
                break
            if self.unusual.wants(key, score):
                place, values = f"{self._unit} {places[i]:,}", values_at(rows, self._features, i)
                reason = worded(labels.explanations[i]) if self._explained else ""
                text = self._read(items[i : i + 1])[0] if self._read else ""
                self.unusual.add(UnusualRow(place, key, values, score, reason, text))
                self._least_wanted = self._bar()

    def _bar(self) -> float:
        """Return the score that a row must exceed. It never falls."""
        if self._most is not None:
            last = self.unusual.ranked()[self._most - 1 : self._most]
            return max([1.0, *(row.score for row in last)])
        return 1.0 if key_fields(self._model) else self.unusual.least_wanted

    def _count(self, model: KeyedClustering, keys: list[Key]) -> list[Key]:
        """Count outliers. On an endless input, only the dropped keys that had most are kept."""
        self.outliers.update(keys)
        if len(self.outliers) > 3 * max(model.max_keys, len(model)) + _MOST_DROPPED:
            models, most = keyed_of(model).models, dict(self.outliers.most_common(_MOST_DROPPED))
            self.outliers = Counter({k: n for k, n in self.outliers.items() if k in models} | most)
        return keys
