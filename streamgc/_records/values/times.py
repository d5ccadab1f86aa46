"""Times as programs and spreadsheets write them, read as seconds since 1970 in UTC."""

import contextlib
import functools
import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np
from dateutil import parser

from streamgc._records.values.numbers import Mark, is_gap, is_number, read_number, shown
from streamgc.arrays import Vector

FORMATS = ("seconds", "milliseconds", "excel", "dmy", "mdy", "ymd")
"""The named values of --time-format. Any other is a strptime pattern."""

# 1e11 seconds is the year 5138 and 1e11 milliseconds is 1973, so the size tells the unit.
_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
# A spreadsheet's day numbers for 1990 to 2050; seconds since midnight look just the same.
SERIAL_DAYS = (32_874, 54_789)
_SERIAL_1970 = 25_569
_DAY = 86_400

_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?")
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):([0-5]\d)(?::((?:[0-5]\d|60)(?:[.,]\d+)?))?")
_YEAR_LAST = re.compile(r"(?<![\d:])(\d\d?)([-/., ]) ?(\d\d?)[-/., ] ?(\d{1,4})(?![\d:])")
# By the mark in a date: none has the month first with dots, or a short year first without dashes.
_ORDERS = {".": ("dmy",), "-": ("dmy", "mdy", "ymd")}
# dateutil reads GMT+2 as POSIX does, two hours behind. In a table it is two hours ahead.
_ZONE_BEFORE_OFFSET = re.compile(r"(?:UTC|GMT) ?(?=[+-])")
# dateutil fills in what a date lacks. These two differ in each part, and so show what that was.
_DEFAULT_DAYS = datetime(1970, 1, 1), datetime(1972, 3, 3)
_LONGEST = 100


def read_time(value: object, form: str | None = None, mark: Mark = "likely .") -> float:
    """Return a cell's time. The ValueError's text follows the cell's name.

    >>> read_time("1970-01-02T01:00:00+01:00"), read_time("2/1/1970 12:00 AM", "dmy")
    (86400.0, 86400.0)
    """
    if type(value) is str and value[4:5] == "-" and (form is None or form in FORMATS):
        try:  # the commonest spelling, without the cost of the others
            return _seconds(datetime.fromisoformat(value))
        except ValueError:
            pass
    if isinstance(value, date):
        value = value.isoformat()
        form = None
    if is_gap(value):
        raise ValueError("is missing")
    text = " ".join(str(value).split())
    if form is not None and form not in FORMATS:
        try:
            return _seconds(datetime.strptime(text, form))
        except (ValueError, re.error):
            raise ValueError(f"is {shown(value)}, which does not fit {form!r}") from None
    if form == "ymd" and _COMPACT.fullmatch(text):
        text = f"{text[:8]}T{text[8:] or '00'}"
    elif is_number(value):
        return _from_number(read_number(value, mark), form)
    with contextlib.suppress(ValueError):
        return _seconds(datetime.fromisoformat(text))
    found = _readings(text)
    if not found:
        raise ValueError(
            f"is {shown(value)}, which is not a time that streamgc knows; "
            "give its pattern, as in --time-format '%d.%m.%Y %H.%M'"
        )
    if form in ("dmy", "mdy", "ymd") and "any" not in found:
        if form not in found:
            raise ValueError(f"is {shown(value)}, but dates here are {form} (see --time-format)")
        return found[form]
    if len(set(found.values())) > 1:
        raise ValueError(_doubt(value, list(found)))
    return next(iter(found.values()))


def units(stamps: Vector) -> Vector:
    """Return how many of each epoch time's units make a second."""
    sizes = np.abs(stamps)
    return np.select([sizes >= least for least, _ in _UNITS], [unit for _, unit in _UNITS], 1.0)


def infer_format(cells: Sequence[object]) -> str | None:
    """Return the format that a column proves, or None if each cell speaks for itself."""
    present = [cell for cell in cells if not is_gap(cell)]
    numbers = [cell for cell in present if is_number(cell)]
    if 2 * len(numbers) > len(present):
        if all(_COMPACT.fullmatch(str(cell).strip()) for cell in numbers):
            return "ymd"
        whole = [re.split(r"[.,]", str(cell).strip())[0] for cell in numbers]
        if all(w.isdecimal() and SERIAL_DAYS[0] <= float(w) <= SERIAL_DAYS[1] for w in whole):
            raise ValueError(_doubt(numbers[0], ["excel", "seconds"]))
        return None
    dated = [(cell, _readings(str(cell))) for cell in present]
    dated = [(cell, days) for cell, days in dated if days and "any" not in days]
    if not dated:
        return None
    votes = {order: sum(order in days for _, days in dated) for order in ("dmy", "mdy", "ymd")}
    best = [order for order, count in votes.items() if count == max(votes.values())]
    if len(best) == 1:
        return best[0]
    for cell, days in dated:
        if len({days.get(order) for order in best}) > 1:
            raise ValueError(_doubt(cell, best))
    return None


def is_time(value: object) -> bool:
    """Tell whether a cell is a date, or text that spells a date or a time of day."""
    if not isinstance(value, str):
        return isinstance(value, date)
    return bool(_readings(value))


def _doubt(value: object, forms: Sequence[str]) -> str:
    flags = " or ".join(f"--time-format {form}" for form in forms)
    return f"is {shown(value)}, which can be read in more than one way; pass {flags}"


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_number(number: float, form: str | None) -> float:
    if not math.isfinite(number):
        raise ValueError("is not finite")
    if form == "excel":
        return round((number - _SERIAL_1970) * _DAY, 3)
    if form in ("seconds", "milliseconds"):
        return number if form == "seconds" else number / 1e3
    return number / next((unit for least, unit in _UNITS if abs(number) >= least), 1.0)


def _readings(text: str) -> dict[str, float]:
    """Return a time under each order of day, month and year that fits; "any" if there is no doubt.

    dateutil is slow, so it is asked only for an hour that many rows share.
    """
    if len(text) > _LONGEST:
        return {}
    clock = _CLOCK.search(text)
    if not clock:
        return _ask_dateutil(text)
    hour = int(clock[1])
    shared = 1 if 1 <= hour <= 11 else 13 if 13 <= hour <= 24 else hour  # AM and PM still fit
    past = 3600 * (hour - shared) + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    found = _ask_dateutil(f"{text[: clock.start()]}{shared:02}:00{text[clock.end() :]}")
    return {order: seconds + past for order, seconds in found.items()}


@functools.lru_cache(maxsize=2**14)
def _ask_dateutil(text: str) -> dict[str, float]:
    text = _ZONE_BEFORE_OFFSET.sub("", text)
    numbers = _YEAR_LAST.search(text)
    found = {}
    for order in _ORDERS.get(numbers[2], ("dmy", "mdy")) if numbers else ("any",):
        with contextlib.suppress(ValueError, ArithmeticError):
            moment = _parse(text, order)
            if numbers:  # to dateutil an order is only a hint
                written = dict(zip(order, map(int, numbers.group(1, 3, 4)), strict=True))
                if (written["d"], written["m"]) != (moment.day, moment.month):
                    continue
            found[order] = _seconds(moment)
    return found


def _parse(text: str, order: str) -> datetime:
    """Read a whole date, a time of day, or both."""
    moments = [
        parser.parse(
            text, default=day, dayfirst=order == "dmy", yearfirst=order == "ymd", tzinfos=_offset
        )
        for day in _DEFAULT_DAYS
    ]
    undated = all(m.date() == day.date() for m, day in zip(moments, _DEFAULT_DAYS, strict=True))
    if moments[0] != moments[1] and not (undated and _CLOCK.match(text)):
        raise ValueError("a part of the date is missing")
    return moments[0]


def _offset(zone: str | None, seconds: int | None) -> int | None:
    if zone and seconds is None:
        raise ValueError("a zone's name, such as CST, means different things in different places")
    return seconds
