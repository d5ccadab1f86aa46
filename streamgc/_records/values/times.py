"""Times as programs and spreadsheets write them, read as seconds since 1970 in UTC."""

import contextlib
import functools
import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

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
_CLOCK = re.compile(
    r"(?:^|,? |T|_| at )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?:Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_NAMED_MONTHS = [
    pattern.replace("M", month).replace("Y", year)
    for pattern in ("%d M Y", "M %d Y", "%Y M %d")
    for month in ("%b", "%B")
    for year in (("%Y", "%y") if pattern.endswith("Y") else ("Y",))
]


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
    day, clock = _split(text)
    days = _days(day) if clock is not None else {}
    if clock is None or not days:
        raise ValueError(
            f"is {shown(value)}, which is not a time that streamgc knows; "
            "give its pattern, as in --time-format '%d.%m.%Y %H.%M'"
        )
    if form in ("dmy", "mdy", "ymd") and "any" not in days:
        if form not in days:
            raise ValueError(f"is {shown(value)}, but dates here are {form} (see --time-format)")
        return days[form] + clock
    if len(set(days.values())) > 1:
        raise ValueError(_doubt(value, list(days)))
    return next(iter(days.values())) + clock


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
    dated = [(cell, _days(_split(" ".join(str(cell).split()))[0])) for cell in present]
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
    day, clock = _split(" ".join(value[:100].split()))
    return clock is not None and bool(value.strip()) and bool(_days(day))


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


def _split(text: str) -> tuple[str, float | None]:
    """Return the date part, and the seconds past its midnight in UTC (None if impossible)."""
    match = _CLOCK.search(text)
    if not match:
        return text, 0.0
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return text, None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    offset = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    clock = 3600 * hour + 60 * minute + second
    return text[: match.start()], clock + (offset if match["sign"] == "-" else -offset)


@functools.lru_cache(maxsize=1024)
def _days(text: str) -> dict[str, float]:
    """Return the midnight of a date under each order that fits; "any" if order plays no part."""
    if not text:
        return {"any": 0.0}
    text = _WEEKDAY.sub("", text)
    match = _NUMERIC_DATE.fullmatch(text)
    if not match:
        words = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[-/.,]|(?<=\bSep)t\b", " ", text)
        words = " ".join(re.findall(r"\d+|[^\d\s]+", words))
        patterns = [("any", pattern) for pattern in _NAMED_MONTHS]
    else:
        words = f"{match[1]} {match[3]} {match[4]}"
        year = "%Y" if len(match[4]) == 4 else "%y"
        if len(match[1]) == 4:
            patterns = [("any", "%Y %m %d")]
        else:
            patterns = [("dmy", f"%d %m {year}")]
            if match[2] != ".":  # no convention writes the month first with dots
                patterns.append(("mdy", f"%m %d {year}"))
            if match[2] == "-" and year == "%y":
                patterns.append(("ymd", "%y %m %d"))
    found: dict[str, float] = {}
    for order, pattern in patterns:
        with contextlib.suppress(ValueError):
            found.setdefault(order, _seconds(datetime.strptime(words, pattern)))
    return found
