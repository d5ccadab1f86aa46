"""What a column's name suggests that it is."""

import re
from collections.abc import Collection
from typing import NamedTuple

from streamgc._records.labelling import EXPLANATION, OUTPUT_FIELDS

ID, TIME, LABEL = "an id", "a timestamp", "a label or an earlier result"

ID_WORDS = {"id", "uid", "uuid", "guid"}
TIME_WORDS = {"timestamp", "ts", "epoch", "date", "datetime", "unixtime"}
_LABEL_WORDS = {"label", "class", "target", "cluster", "category", "species"}
# After one of these, a name's last word need not say what the column is: `spend_to_date`.
_LINKING_WORDS = {"to", "on", "by", "in", "at", "for", "from", "with", "until", "before", "after"}
# After one of these it surely does not: `orders_per_id`, `has_phone`.
_MEASURING_WORDS = {"per", "since", "has", "is"}


class Suspect(NamedTuple):
    """What a field seems to be instead of a feature, and whether that is plain."""

    kind: str
    sure: bool = True


class Title:
    """A column's name, as words."""

    def __init__(self, name: str) -> None:
        self.name = name
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        self.words = words if words and _MEASURING_WORDS.isdisjoint(words[:-1]) else [""]
        self.first, self.last = self.words[0], self.words[-1]
        self.is_phrase = not _LINKING_WORDS.isdisjoint(self.words[1:-1])

    @property
    def names_id(self) -> bool:
        return self.last in ID_WORDS or self.first == "id"

    def as_label(self, names: Collection[str], has_classes: bool) -> Suspect | None:
        """Tell a label among the columns `names`. It `has_classes` if its values could be such."""
        name = self.name.lower()
        if name in _LABEL_WORDS:
            return Suspect(LABEL)
        if name.removeprefix("streamgc_") in OUTPUT_FIELDS:
            return Suspect(LABEL, name != "generation" or "outlier_score" in names)
        if name.removeprefix("streamgc_") == EXPLANATION and "outlier_score" in names:
            return Suspect(LABEL)
        if has_classes and self.last in _LABEL_WORDS and not self.is_phrase:
            return Suspect(LABEL)
        return None
