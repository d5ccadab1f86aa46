"""Spells names, numbers and users' text for a person to read."""

import math
import re
from collections.abc import Hashable, Sequence
from numbers import Integral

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


def plain_name(name: Hashable) -> str | int:
    """Return a feature's name as JSON can hold it."""
    return int(name) if isinstance(name, Integral) else str(name)


def percent(share: float) -> str:
    """Spell a share, with 0% and 100% kept for none and all.

    >>> [percent(share) for share in (0, 0.001, 0.314, 0.999, 1)]
    ['0%', '<1%', '31%', '>99%', '100%']
    """
    return "<1%" if 0 < share <= 0.005 else ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def number(value: float, spread: float = 0.0) -> str:
    """Spell a value with enough digits to tell it from those within a `spread` of it.

    >>> number(1e6 + 0.123, 1.0), number(0.5), number(float("nan"))
    ('1000000.12', '0.5', '–')
    """
    if math.isnan(value):
        return "–"
    size = abs(value)
    digits = 3 + (math.floor(math.log10(size) - math.log10(spread)) if size > spread > 0 else 0)
    whole = len(str(round(size))) if size < 1e9 else 0  # as short as an exponent
    return f"{value:.{min(15, max(digits, whole))}g}"


def compared(values: Sequence[float]) -> list[str]:
    """Spell values with enough digits to differ, even at a large offset.

    >>> compared([1013.254, 1013.9]), compared([61997.5, 22400.0]), compared([1.0, 1e-17])
    (['1013.25', '1013.9'], ['61998', '22400'], ['1', '0'])
    """
    spread, size = max(values) - min(values), max(map(abs, values))
    return [number(without_residue(value, size), spread) for value in values]


def without_residue(value: float, size: float) -> float:
    """Return 0 for what steps have left of a center that tends to 0, among values of some size."""
    return 0.0 if abs(value) < 1e-12 * size else value
