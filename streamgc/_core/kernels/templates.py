"""Reads the numbers of JSON texts that differ from an example only in their values.

This is no parser: it refuses no text, and gives no reason. It reads the commonest values of a known
layout, three times as fast as a parser that makes objects and without the GIL, and leaves every
other text to one. A number is the float nearest to its digits, as it is to a parser.

Texts are followed by a zero byte or a newline, which no value has. So no scan looks for the end.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.kernels.lanes import byte_at, peek
from streamgc.arrays import Indices, Mask, Matrix

# What a value is for, unless it is the number of a column: nothing, or to have its place noted.
SKIPPED = -1
NOTED = -2
_NO_VALUE = -3
# Columns of a template's steps. Each expects up to eight bytes, and then a value for some use.
_BYTES, _MASK, _LENGTH, _USE = range(4)

_QUOTE, _BACKSLASH, _MINUS, _PLUS, _POINT, _ZERO, _A, _E, _U, _SPACE = b'"\\-+.0aeu '
_NEWLINE = ord("\n")
_ESCAPED = tuple(b'"\\/bfnrt')
_FOUR_OF_TRUE, _FOUR_OF_NULL, _FOUR_OF_FALSE = np.frombuffer(b"truenullfals", np.int32).tolist()
# Up to here, a power of ten is exact as a float; and so many digits fit 64 bits.
_MOST_POWER = 22
_MOST_DIGITS = 19
_TENS = 10.0 ** np.arange(_MOST_POWER + 1)
_FIVES = 5 ** np.arange(_MOST_POWER + 1, dtype=np.int64)
_LEADING_BIT = 2**52


class Reading(NamedTuple):
    """Each text's numbers, the text of its NOTED value, and whether it `fits` the template.

    The numbers of one that does not are void, and it has no entry in `noted`.
    """

    numbers: Matrix
    noted: list[bytes]
    fits: Mask


class Template:
    """The `literals` around the values of a text, and the `uses` of those values."""

    def __init__(self, literals: Sequence[bytes], uses: Sequence[int]) -> None:
        pieces = []
        nexts = []
        for literal, use in zip(literals, [*uses, _NO_VALUE], strict=True):
            starts = range(0, max(len(literal), 1), 8)
            pieces += [literal[start : start + 8] for start in starts]
            nexts += [_NO_VALUE] * (len(starts) - 1) + [use]
        masks = [b"\xff" * len(piece) for piece in pieces]
        words = [np.array(texts, "S8").view(np.int64) for texts in (pieces, masks)]
        self._steps = np.stack([*words, list(map(len, pieces)), nexts], axis=1)
        self._width = max([-1, *uses]) + 1
        self._notes = NOTED in uses

    def read(self, texts: Sequence[bytes]) -> Reading:
        """Read texts, of which one that is not UTF-8 keeps all from fitting."""
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        return self._read_joined(b"\0".join([*texts, bytes(8)]), lengths)

    def read_lines(self, lines: bytes) -> Reading:
        """Read texts that each end in a newline, with no object made for any."""
        ends = np.flatnonzero(np.frombuffer(lines, np.uint8) == _NEWLINE)
        return self._read_joined(lines + bytes(8), np.diff(ends, prepend=-1) - 1)

    def _read_joined(self, joined: bytes, lengths: Indices) -> Reading:
        n = len(lengths)
        numbers = np.zeros((n, self._width))
        fits = np.zeros(n, bool)
        spans = np.empty((n, 2), np.int64)
        with contextlib.suppress(UnicodeDecodeError):
            if joined.isascii() or joined.decode():
                _read(np.frombuffer(joined, np.uint8), lengths, self._steps, numbers, spans, fits)
        noted = [joined[a:b] for a, b in spans[fits].tolist()] if self._notes else []
        return Reading(numbers, noted, fits)


@inline
def _digits(at: int, whole: int) -> tuple[int, int]:
    """Return where some digits end, and `whole` with them added to its own, modulo 2⁶⁴."""
    while 0 <= byte_at(at) - _ZERO < 10:
        at, whole = at + 1, 10 * whole + byte_at(at) - _ZERO
    return at, whole


@inline
def _quotient(whole: int, power: int) -> float:
    """Return the float nearest to whole / 10^power, for an unsigned `whole` from 2⁵³ on, or NaN.

    Two roundings leave the quotient at most one step off, and the remainder says which way. That
    is small, so it is exact even though its terms overflow.
    """
    bits = np.float64(np.uint64(whole) / _TENS[power]).view(np.int64)
    digits = bits % _LEADING_BIT + _LEADING_BIT
    shift = 1075 - (bits >> 52) - power
    twice = 2 * ((whole << shift) - digits * _FIVES[power])
    step = np.int64(twice > _FIVES[power]) - np.int64(twice < -_FIVES[power])
    if shift < 0 or (twice < 0 and digits + step <= _LEADING_BIT):  # where the steps are shorter
        return np.nan
    return float(np.int64(bits + step).view(np.float64))


@inline
def _number(at: int) -> tuple[int, float]:
    """Return where a number ends, and its value: NaN if there is none, or it is an unusual one."""
    sign = byte_at(at) == _MINUS
    first = at + sign
    at, whole = _digits(first, 0)
    count = at - first
    power = 0
    sound = count == 1 or (count > 1 and byte_at(first) != _ZERO)
    if byte_at(at) == _POINT:
        point = at + 1
        at, whole = _digits(point, whole)
        count = count + at - point
        power = point - at
        sound = sound and at > point
    while count > _MOST_DIGITS and (byte_at(first) == _ZERO or byte_at(first) == _POINT):
        count = count - (byte_at(first) == _ZERO)
        first = first + 1
    if byte_at(at) | 32 == _E:
        down = byte_at(at + 1) == _MINUS
        first = at + 1 + (down or byte_at(at + 1) == _PLUS)
        at, exponent = _digits(first, 0)
        power = power - exponent if down else power + exponent
        sound = sound and 0 < at - first < 4
    if not (sound and count <= _MOST_DIGITS and abs(power) <= _MOST_POWER):
        return at, np.nan
    if power == 0 or 0 <= whole < 2 * _LEADING_BIT:
        exact = float(np.uint64(whole))
        value = exact * _TENS[power] if power > 0 else exact / _TENS[-power]
    else:
        value = _quotient(whole, -power) if power < 0 else np.nan
    return at, value * (1 - 2 * sign)


@inline
def _string(at: int) -> int:
    """Return where a string ends, given where its text begins, or 0 if it has a fault."""
    paired = True  # False after the first half of a surrogate pair
    while byte_at(at) != _QUOTE:
        byte = byte_at(at)
        code = 0
        at = at + 1
        if byte < _SPACE:
            return 0
        if byte == _BACKSLASH:
            byte = byte_at(at)
            at = at + 1
            if byte != _U and byte not in _ESCAPED:
                return 0
            for _ in range(4 if byte == _U else 0):
                digit = byte_at(at) - _ZERO
                letter = (byte_at(at) | 32) - _A
                if not (0 <= digit < 10 or 0 <= letter < 6):
                    return 0
                code = 16 * code + (digit if digit < 10 else 10 + letter)
                at = at + 1
        if paired == (0xDC00 <= code < 0xE000):
            return 0
        paired = not 0xD800 <= code < 0xDC00
    return at + 1 if paired else 0


@inline
def _other(at: int) -> int:
    """Return where a string, `true`, `false` or `null` ends, or 0 if there is none."""
    if byte_at(at) == _QUOTE:
        return _string(at + 1)
    four = peek(at, np.int32)
    if four == _FOUR_OF_FALSE:
        return at + 5 if byte_at(at + 4) == _E else 0
    return at + 4 if four in (_FOUR_OF_TRUE, _FOUR_OF_NULL) else 0


@kernel
def _read(
    joined: Any, lengths: Indices, steps: Indices, numbers: Matrix, spans: Indices, fits: Mask
) -> None:
    """Write `numbers` (n, d), the NOTED value's `spans` (n, 2) in `joined`, and `fits` (n,)."""
    origin: Any = np.int64(joined.ctypes.data)
    start = origin
    for i in range(len(lengths)):
        at = start
        for step in range(len(steps)):
            if not at or peek(at, np.int64) & steps[step, _MASK] != steps[step, _BYTES]:
                at = 0
                break
            at = at + steps[step, _LENGTH]
            use = steps[step, _USE]
            if use != _NO_VALUE:
                first = at
                at, value = _number(first)
                if use >= 0:
                    numbers[i, np.uint64(use)] = value
                if value != value:
                    at = 0 if use >= 0 else _other(first)
                if use == NOTED:
                    spans[i, 0] = first - origin
                    spans[i, 1] = at - origin
        start += lengths[i] + 1
        fits[i] = at == start - 1
