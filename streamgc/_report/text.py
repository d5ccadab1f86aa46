"""Make a user's text fit to be shown."""

import re

# Controls, the marks that reorder text on a screen, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def safe(text: object) -> str:
    r"""Spell out the characters that a terminal would obey, line breaks included.

    >>> print(safe("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))
