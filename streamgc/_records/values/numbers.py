"""Numbers as people and spreadsheets write them."""

import contextlib
import functools
import itertools
import math
import re
import struct
from collections.abc import Sequence
from typing import Any, Literal

import msgspec
import numpy as np

from streamgc.arrays import Matrix, Vector

Mark = Literal[".", ",", "likely .", "unknown"]
"""A column's decimal mark. The last two take any cell that can be read in only one way, and
differ over `1.234`: "likely ." reads it as most programs do, and "unknown" refuses it."""

_GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "<na>", "(null)", "(blank)"}
    | {"na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "nan", "-nan", "+nan", "nat"}
    | {"null", "none", "nil", "missing", "unknown", "undefined", "not available"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"}
)
_CURRENCY = r"(?:[$€£¥₹]|US\$|R\$|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?)(?:{_CURRENCY} ?(?P<inner>[+-]?))?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]+)?"
    rf"(?P<trailing>-?)(?: ?(?:(?P<percent>%)|{_CURRENCY}))?"
)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_PLAIN_CHARACTERS = {
    ".": "0123456789+-eE. ",
    "likely .": "0123456789+-eE. ",
    ",": "0123456789+-eE, ",
    "unknown": "0123456789+- ",
}
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
    | dict(zip("０１２３４５６７８９．，－＋", "0123456789.,-+", strict=True))
)
# Longer text is no number that anyone wrote, and is not worth matching.
_LONGEST = 400
_END_OF_DOUBT = "with --decimal comma; pass the one that is meant"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?P<group>[{group}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    return re.compile(rf"(?P<whole>[0-9]*|{thousands}{lakhs})(?:[{decimal}](?P<part>[0-9]*))?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_decode_floats = msgspec.json.Decoder(list[float]).decode
_decode_gaps = msgspec.json.Decoder(list[float | None]).decode
_NOT_DIGITS = str.maketrans("", "", ".,' ")


def shown(value: object) -> str:
    """Quote a user's value in a message: short, and with no raw control character."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def is_gap(value: object) -> bool:
    """Tell whether a cell says that there is no value."""
    if isinstance(value, str):
        return value.strip().lower() in _GAPS
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_among(value: object, spellings: tuple[str, ...]) -> bool:
    """Tell whether a cell is one of some words, whatever its case."""
    return isinstance(value, str) and value.strip().casefold() in _folded(spellings)


@functools.lru_cache(maxsize=8)
def _folded(spellings: tuple[str, ...]) -> frozenset[str]:
    return frozenset(text.strip().casefold() for text in spellings)


def values_of(spellings: Sequence[str]) -> Vector:
    """Return the numbers among some words, each also as single precision would have stored it."""
    found = np.array([v.get(".", v.get(",")) for v in map(readings, spellings) if v], float)
    single = found[np.abs(found) < np.finfo(np.float32).max].astype(np.float32)
    return np.concatenate([found, single])


def readings(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that makes it a number.

    >>> readings("1,234"), readings("1.234,5 €"), readings("1,2,3")
    ({'.': 1234.0, ',': 1.234}, {',': 1234.5}, {})
    """
    text = text.strip()
    if len(text) > _LONGEST:
        return {}
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _DRESSED.fullmatch(text[1:-1] if bracketed else text)
    if not match:
        return {}
    sign = match["sign"] + (match["inner"] or "") + match["trailing"] + "-" * bracketed
    if len(sign) > 1 or (match["exponent"] and match["percent"]):
        return {}
    exponent = match["exponent"] or ("e-2" if match["percent"] else "")
    found = {}
    for mark, grammar in _GRAMMARS.items():
        parts = grammar.fullmatch(match["digits"])
        if parts and (parts["whole"] or parts["part"]):
            whole = parts["whole"].translate(_NOT_DIGITS)
            found[mark] = float(f"{sign}{whole}.{parts['part'] or ''}{exponent}")
    # Nobody groups the thousands of a mantissa, so the mark in 1.234e5 is a decimal one.
    if match["exponent"] and len(set(found.values())) == 2:
        del found["," if "." in match["digits"] else "."]
    return found


def is_number(value: object) -> bool:
    """Tell whether a cell that is not a gap can be read as a number."""
    if isinstance(value, str):
        return bool(_PLAIN.fullmatch(value) or readings(value))
    return type(value) in (int, float)


def is_numeric(cells: Sequence[object]) -> bool:
    """Tell whether at least half of the cells that are not gaps are numbers."""
    present = [cell for cell in cells if not is_gap(cell)]
    if not present:
        return any(type(cell) is float for cell in cells)
    return 2 * sum(map(is_number, present)) >= len(present)


def read_number(value: object, mark: Mark) -> float:
    """Return a cell's number, or NaN for a gap. The ValueError's text follows the cell's name."""
    if type(value) is float:
        return value
    if type(value) is int:
        return float(value) if value.bit_length() < 1024 else math.inf
    if isinstance(value, str) and mark in (".", "likely .") and _PLAIN.fullmatch(value):
        return float(value)
    if is_gap(value):
        return math.nan
    found = readings(value) if isinstance(value, str) else {}
    if not found:
        raise ValueError(f"is {shown(value)}, which is not a number")
    if mark in found:
        return found[mark]
    if mark in (".", ","):
        raise ValueError(
            f"is {shown(value)}, but the decimal mark here is '{mark}' (see --decimal)"
        )
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark == "likely ." and "." in str(value):
        return found["."]
    raise ValueError(doubt(str(value)))


def read_native(rows: Sequence[Sequence[Any]], width: int) -> Matrix | None:
    """Convert the first `width` cells of each row in one pass, if all are ints and floats."""
    if rows and len(rows[0]) > width:
        rows = [row[:width] for row in rows]
    try:
        packed = bytearray().join(itertools.starmap(struct.Struct(f"{width}d").pack, rows))
    except (struct.error, OverflowError):
        return None
    matrix = np.frombuffer(packed).reshape(-1, width)
    # True and False pack as numbers, but are not.
    suspects = np.flatnonzero(((matrix == 0) | (matrix == 1)).any(axis=1)).tolist()
    kinds = map(type, itertools.chain.from_iterable(map(rows.__getitem__, suspects)))
    return None if bool in kinds else matrix


def read_joined(text: str, separator: str, count: int, mark: Mark) -> Vector | None:
    """Convert `count` cells in one call, if each is a gap or a number as JSON would spell it.

    This is the path of nearly every block: msgspec rounds as `float` does, several times faster.
    """
    if mark in (",", "unknown") and "." in text:
        return None
    if separator != ",":
        if mark != "," and "," in text:
            return None
        text = text.replace(",", ".").replace(separator, ",")
    with contextlib.suppress(ValueError, msgspec.DecodeError):
        try:
            cells = _decode_floats(f"[{text}]")
            return (
                np.frombuffer(struct.pack(f"{count}d", *cells)).copy()
                if len(cells) == count
                else None
            )
        except msgspec.DecodeError:
            text = f",{text},"
        for gap in ("", "NA", "NaN", "nan") if "N" in text or "n" in text else ("",):
            for _ in range(2):  # neighbouring gaps share a comma, so one pass finds every other
                text = text.replace(f",{gap},", ",null,")
        values = _decode_gaps(f"[{text[1:-1]}]")
        return np.array(values, dtype=np.float64) if len(values) == count else None
    return None


def read_plain(cells: Sequence[Any], mark: Mark) -> tuple[Vector, Sequence[int]]:
    """Convert at once the cells that `float` reads just as `read_number` would.

    The others are NaN in the result, and their positions come with it.
    """
    with contextlib.suppress(TypeError):  # not all of them are text
        text = "\0".join(cells)
        if text.count("\0") == len(cells) - 1:
            column = read_joined(text, "\0", len(cells), mark)
            if column is not None:
                return column, ()
    kinds = set(map(type, cells))
    odd: list[int] = []
    with contextlib.suppress(ValueError, OverflowError):
        if kinds <= {float, int, type(None)}:
            return np.array(cells, dtype=np.float64), odd
        allowed = _PLAIN_CHARACTERS[mark]
        if kinds != {str} or "".join(cells).encode().translate(None, allowed.encode()):
            odd = [
                i
                for i, cell in enumerate(cells)
                if type(cell) is not float and (type(cell) is not str or cell.strip(allowed))
            ]
        cells = list(cells)
        for i in odd:
            cells[i] = "nan"
        if mark == ",":
            cells = [cell.replace(",", ".") if type(cell) is str else cell for cell in cells]
        if "" in cells:
            cells = [cell if cell != "" else "nan" for cell in cells]
        return np.fromiter(map(float, cells), np.float64, len(cells)), odd
    return np.full(len(cells), math.nan), range(len(cells))


def doubt(text: str) -> str:
    """Say what an ambiguous number could mean, and how to settle it."""
    found = readings(text)
    return (
        f"is {shown(text)}, which is {found['.']:g} with --decimal point and {found[',']:g} "
        f"{_END_OF_DOUBT}"
    )


def is_doubt(reason: str) -> bool:
    """Tell whether a row's fault is a number with two readings."""
    return reason.endswith(_END_OF_DOUBT)
