"""Make a user's text fit to be shown."""

import re
from numbers import Integral
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamgc.estimator import Event

# Controls, the marks that reorder text on a screen, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def safe(text: object) -> str:
    r"""Spell out the characters that a terminal would obey, line breaks included.

    >>> print(safe("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def shortened(text: object, most: int) -> str:
    """Return `safe` text on one line, of at most about `most` bytes in UTF-8.

    >>> shortened("two\\n lines", 20), shortened("größer", 5)
    ('two lines', 'grö…')
    """
    data = safe(" ".join(str(text)[: 4 * most].split())).encode()
    return data[:most].decode(errors="ignore") + "…" * (len(data) > most)


def feature_name(name: object, most: int = 80) -> str:
    """Return a feature's name to show. An array's columns are x0, x1 and so on."""
    return shortened(f"x{name}" if isinstance(name, Integral) else name, most)


def without_residue(value: float, size: float) -> float:
    """Return 0 for what steps have left of a center that tends to 0, among values of some size."""
    return 0.0 if abs(value) < 1e-12 * size else value


def describe_event(event: "Event") -> str:
    """Put what happened to a cluster in one line.

    >>> describe_event({"kind": "merge", "label": 4, "other": 1, "n_learned": 8192, "rows": 310})
    'cluster 4 merged into cluster 1 at row 8,192, with about 310 rows'
    """
    what = {
        "birth": "was born",
        "end": "ended",
        "split": f"split from cluster {event['other']}",
        "merge": f"merged into cluster {event['other']}",
        "relocation": "was relocated",
    }[event["kind"]]
    rows = f"{event['rows']:,} row{'s' * (event['rows'] != 1)}"
    return f"cluster {event['label']} {what} at row {event['n_learned']:,}, with about {rows}"
