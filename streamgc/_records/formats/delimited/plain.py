"""The quick way to read lines that have a plain number in every cell, as most large tables do."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from streamgc._internal import Template
from streamgc._records.text import split_lines
from streamgc._records.values.numbers import Mark
from streamgc.arrays import Matrix

# A table with gaps or words mostly shows them in this many bytes, and then costs no more.
_TRIED_BYTES = 2**13


class Lines(Sequence[str]):
    """The n lines of a text. A pass that wants only their numbers never splits it."""

    def __init__(self, text: str, n: int) -> None:
        self._text = text
        self._n = n

    def __len__(self) -> int:
        return self._n

    def __getitem__(self, which: Any) -> Any:
        return self if which == slice(0, self._n) else self._split[which]

    def __iter__(self) -> Iterator[str]:
        return iter(self._split)

    @functools.cached_property
    def _split(self) -> list[str]:
        return split_lines(self._text)


def read_numbers(text: str, delimiter: str, width: int, mark: Mark) -> Matrix | None:
    """Return the cells of whole lines, (n, width), if each is a number as JSON would spell it."""
    if not text.isascii() or (mark in (",", "unknown") and "." in text):
        return None
    text = text.replace(",", ".") if mark == "," != delimiter else text
    text = text.replace("\r\n", "\n") if "\r" in text else text
    data = (text if text.endswith("\n") else f"{text}\n").encode()
    template = _template(delimiter, width)
    if not template.read_lines(data[:_TRIED_BYTES]).fits.all():
        return None
    numbers, _, fits = template.read_lines(data)
    return numbers if fits.all() else None


@functools.lru_cache(maxsize=1)
def _template(delimiter: str, width: int) -> Template:
    return Template([b"", *[delimiter.encode()] * (width - 1), b""], range(width))
