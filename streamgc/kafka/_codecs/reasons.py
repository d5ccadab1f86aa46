"""Why a message was rejected, in words that may be shown to those who may not see the message."""

import re
from collections import Counter
from collections.abc import Iterable

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A value may hold any words, ours too, so all is cut up to the last place where ours may go on.
_ABOUT_A_CELL = re.compile(
    rf"(\w+ (?:{_QUOTED}) is )(?!missing|not finite)(?:.*(?=, which |, but )|.*(?=; )|.*)", re.S
)
# Quotes elsewhere hold names. Of numbers, only a schema's and our own limits are nobody's data.
_KEPT_OR_NUMBER = re.compile(
    rf"((?<!\w)(?:{_QUOTED})|(?:schema|than|most|limit is) \w[\w,+-]*|UTF-8)"
    r"|(?<![\w.])-?\d(?:[\w.,+-]*\w)?"
)


def without_values(reason: str) -> str:
    """Leave out of a reason the values and positions that are its message's own.

    >>> without_values("feature 'x1' is 'Jane, which is 5', which is not a number")
    "feature 'x1' is ..., which is not a number"
    """
    if cell := _ABOUT_A_CELL.match(reason):
        reason = f"{cell[1]}...{reason[cell.end() :]}"
    return _KEPT_OR_NUMBER.sub(lambda found: found[1] or "...", reason)


def count_kinds(reasons: Iterable[str]) -> Counter[str]:
    """Count the reasons that are the same `without_values`."""
    kinds: Counter[str] = Counter()
    for reason, count in Counter(reasons).items():
        kinds[without_values(reason)] += count
    return kinds
