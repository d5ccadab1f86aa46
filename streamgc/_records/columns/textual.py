"""Tell a category from the other columns of text: dates, identifiers, labels and free text."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from streamgc._model.categories import MOST_VALUES
from streamgc._records.columns.titles import ID, TIME, TIME_WORDS, Title
from streamgc._records.values.numbers import is_gap, is_number, is_numeric
from streamgc._records.values.times import is_time
from streamgc._records.values.words import as_value

FREE_TEXT = "free text"
MANY_VALUES = "too many values"
BROKEN_NUMBERS = "numbers among words"

# Fewer values than this all differ by chance.
LEAST_VALUES = 8
# So many values show how the others are spelled.
_JUDGED_VALUES = 20
# Words are no longer strays among a few numbers once they are this share of the cells.
_WORDY_SHARE = 0.1
# A name or an answer is seldom as long as either of these.
_SENTENCE_WORDS, _SENTENCE_CHARACTERS = 4, 64
# A phone or card number, but not a range such as 10000-20000; a UUID or a hash; an e-mail address.
_IDENTIFIER = re.compile(
    r"(?![0-9]+ ?- ?[0-9]+$)\+?(?:[ ()./-]{0,2}[0-9*]){9,}"
    r"|(?=.*[0-9])(?:-?[0-9a-fA-F]){16,}"
    r"|[^@\s]+@[^@\s]+\.[^@\s]+"
)
_POSITION = re.compile(r"\.[0-9]+(?=\.|$)")


class Texts:
    """The values of a column that is not one of numbers, gaps aside."""

    def __init__(self, cells: Sequence[object]) -> None:
        plain = (cell for cell in cells if type(cell) not in (dict, list, bytes))
        self.values = [value for value in map(as_value, plain) if value is not None]
        self.distinct = list(dict.fromkeys(self.values))

    @property
    def has_numbers(self) -> bool:
        """Whether it has more numbers than a category would, such as sizes S, M and 42."""
        return sum(map(is_number, self.distinct)) >= LEAST_VALUES

    def kind(self, title: Title, names: Collection[str]) -> str | None:
        """Say what the column is, among those called `names`, unless it is a category."""
        if (label := title.as_label(names, has_classes=True)) and label.sure:
            return label.kind
        dated = title.last in TIME_WORDS and not title.is_phrase
        if self._mostly(is_time) or (dated and self._mostly(re.compile("[0-9]{4}").search)):
            return TIME
        if title.names_id or self._mostly(_IDENTIFIER.fullmatch):
            return ID
        if len(self.distinct) <= MOST_VALUES and 2 * len(self.distinct) <= len(self.values):
            return BROKEN_NUMBERS if self.has_numbers else None
        if self._are_sentences():
            return FREE_TEXT
        if self.has_numbers:
            return BROKEN_NUMBERS
        return MANY_VALUES if len(self.values) >= LEAST_VALUES else None

    def _mostly(self, test: Callable[[str], object]) -> bool:
        judged = self.distinct[:_JUDGED_VALUES]
        return 2 * sum(bool(test(value)) for value in judged) > len(judged)

    def _are_sentences(self) -> bool:
        return (
            statistics.median(len(value.split()) for value in self.distinct) >= _SENTENCE_WORDS
            or statistics.median(map(len, self.distinct)) >= _SENTENCE_CHARACTERS
        )


def is_wordy(cells: Sequence[object]) -> bool:
    """Tell whether a column is mostly words, or is a short scale with a word for a step.

    >>> is_wordy(["1", "2", "3", "4+"] * 8), is_wordy(["1", "2", "3"] * 30 + ["error"] * 8)
    (True, False)
    """
    if not is_numeric(cells):
        return True
    if len(set(map(str, cells[: 2 * _JUDGED_VALUES]))) > 2 * LEAST_VALUES:
        return False
    counts = Counter(cell for cell in cells if type(cell) is str and not is_gap(cell))
    words = sum(count for cell, count in counts.items() if not is_number(cell))
    return words >= max(LEAST_VALUES, _WORDY_SHARE * len(cells)) and not Texts(cells).has_numbers


def is_in_list(name: str, names: Collection[str]) -> bool:
    """Tell whether a field is an item of a list. The second of some tags is no category.

    >>> [is_in_list(name, ["tags.0", "tags.1", "q", "q.1"]) for name in ("tags.1", "q.1", "q")]
    [True, False, False]
    """
    first, positions = _POSITION.subn(".0", name)
    return positions > 0 and first in names
