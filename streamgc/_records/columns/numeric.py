"""What a sample of numbers gives away: ids, times and labels, and marks for a gap."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from streamgc._model.columns import EPOCHS
from streamgc._records.columns.titles import ID, ID_WORDS, LABEL, TIME, TIME_WORDS, Suspect, Title
from streamgc._records.schema import Sample
from streamgc._records.values.numbers import is_gap
from streamgc._records.values.times import SERIAL_DAYS
from streamgc.arrays import MAX_MAGNITUDE, Mask, Matrix, Vector

# These name an id only over numbers of its length: the least that most of them reach.
_ADDRESS_WORDS = (
    dict.fromkeys(["zip", "zipcode", "postcode"], 500)
    | dict.fromkeys(["phone", "telephone", "tel", "fax", "msisdn"], 10**5)
    | dict.fromkeys(["ssn", "isbn", "ean", "barcode"], 10**7)
    | dict.fromkeys(["card", "pan", "imei"], 10**11)
)
# These also name quantities, such as a heat index, whose values repeat.
_KEY_WORDS = {"idx", "index", "key"}
_NUMBERING_WORDS = {"no", "nr", "num", "number", "code", "serial"}
_MOMENT_WORDS = {"time", "t", "day", "when", "at", "created", "updated"}
# A machine's own amounts are as long as any id, and as steady.
_AMOUNT_WORDS = {"bytes", "size", "total", "free", "used", "count", "mem", "memory", "hz"}
# What data frames call an index that has no name, when they write it or read it back.
_NO_NAME = re.compile(r"Unnamed: \d+(?:\.\d+)?|level_\d|__index_level_\d+__|_c0|\.\.\.1")
_MADE_UP_NAME = re.compile(r"column_\d+")
_MOST_CLASSES = 256
# Fewer rows than this fall in order, or all differ, by chance.
_LEAST_ROWS = 8
# Numbers that all have this many digits, and all differ, were handed out rather than measured.
_ID_DIGITS = 6
# With as many as a phone number they need not differ, and nothing is measured to a card's.
_PHONE_DIGITS, _CARD_DIGITS = 10, 15
# No quantity is written with leading zeros, or with a plus before a phone number's digits.
_CODE = re.compile(r"0[0-9]{3,}|\+[0-9]{9,}")
# Columns whose numbers are within this factor of each other may have one unit.
_ALIKE = 10
# A mark for a gap lies this many times the other values' range away from them.
_SENTINEL_RANGES = 3
_NINES = (99, 999, 9999, 99999)
_LEAST_SENTINELS, _LEAST_SENTINEL_SHARE = 3, 0.005


def spelled_as_ids(sample: Sample, names: Sequence[str]) -> Iterator[str]:
    """Yield those of some numeric fields whose digits are written as a code's are."""
    typed = any(type(cell) in (int, float) for name in names for cell in sample[name][:_LEAST_ROWS])
    for name in names:
        texts = [cell for cell in sample[name] if type(cell) is str]
        # Where other numbers come as numbers, digits of one length were made text on purpose.
        quoted = typed and all(type(cell) is str or cell is None for cell in sample[name])
        if quoted:
            lengths = {len(text) * text.isdigit() for text in texts if not is_gap(text)}
            least = _ID_DIGITS if len(texts) >= _LEAST_ROWS else _PHONE_DIGITS
            amount = _AMOUNT_WORDS.intersection(Title(name).words)
            quoted = len(lengths) == 1 and min(lengths) >= least and not amount
        if quoted or any(map(_CODE.fullmatch, texts)):
            yield name


class Columns:
    """Rows (n, d) in the input's order, with NaN for a gap. `named` is false for made-up names."""

    def __init__(self, names: Sequence[str], values: Matrix, named: bool = True) -> None:
        self.names, self.named = list(names), named
        self.values = np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)
        self.ordered = np.sort(self.values, axis=0)  # gaps go last
        self.count = (self.ordered == self.ordered).sum(axis=0)
        self.low, self.high = self._quantile(0), self._quantile(1)
        self.distinct = (np.diff(self.ordered, axis=0) > 0).sum(axis=0) + (self.count > 0)
        self.whole = (self.count > 0) & ~(self.values % 1 > 0).any(axis=0)

    def _quantile(self, q: float) -> Vector:
        return _pick(self.ordered, q * (self.count - 1))

    def suspects(self) -> dict[str, Suspect]:
        """Find the columns that are numbers, but no measurements."""
        steps = np.diff(self.values, axis=0)
        one_way = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
        in_order = one_way & (self.count >= _LEAST_ROWS) & (self.distinct > 1)
        found: dict[str, Suspect] = {}
        titles, names = list(map(Title, self.names)), set(self.names)
        # Once a time is known for one, it is no peer of a phone number, and the other way round.
        sizes = np.fmax(np.abs(self.low), np.abs(self.high))
        unsettled: Sequence[int] = range(len(titles))
        for _ in range(2):
            for j in unsettled:
                suspect = (
                    self._as_label(j, titles[j], names)
                    or self._as_time(j, titles[j], in_order[j], sizes)
                    or self._as_id(j, titles[j], steps[:, j] if in_order[j] else None, sizes)
                )
                if suspect:
                    found[self.names[j]] = suspect
            sure = [name in found and found[name].sure for name in self.names]
            sizes = np.where(sure, np.nan, sizes)
            unsettled = [j for j, name in enumerate(self.names) if name in found and not sure[j]]
        return found

    def _as_label(self, j: int, title: Title, names: Collection[str]) -> Suspect | None:
        has_classes = self.whole[j] and self.distinct[j] <= _MOST_CLASSES
        if suspect := title.as_label(names, has_classes):
            return suspect
        if not has_classes or self.named or j < len(self.names) - 1:
            return None
        # The last column of a bare table counts classes, if no other column is at all like it.
        classes = self.distinct[j]
        counted = self.low[j] in (0, 1) and self.high[j] - self.low[j] == classes - 1
        alone = (self.whole & (self.distinct <= 2 * classes)).sum() == 1
        repeated = classes > 1 and self.count[j] >= _LEAST_ROWS * classes
        return Suspect(LABEL) if counted and alone and repeated else None

    def _as_time(self, j: int, title: Title, in_order: bool, sizes: Vector) -> Suspect | None:
        low, high = self.low[j], self.high[j]
        named = title.last in TIME_WORDS or (in_order and title.last in ("time", "t"))
        if named and not title.is_phrase:
            return Suspect(TIME)
        if any(start < low and high < end for start, end in EPOCHS):
            if named or in_order or _MOMENT_WORDS.intersection(title.words):
                return Suspect(TIME)
            return Suspect(TIME, _stands_alone(j, title, sizes)) if self.whole[j] else None
        hinted = named or title.last in _MOMENT_WORDS
        if hinted and SERIAL_DAYS[0] <= low and high <= SERIAL_DAYS[1]:
            return Suspect(TIME)
        if self.whole[j] and low > 1900_00_00 and high < 2100_00_00:  # such as 20260403
            days = self.ordered[: self.count[j], j] % 1_00_00
            if ((days > 1_00) & (days <= 12_31) & (days % 100 <= 31)).all():
                return Suspect(TIME, named or self.distinct[j] >= _LEAST_ROWS)
        return None

    def _as_id(self, j: int, title: Title, steps: Vector | None, sizes: Vector) -> Suspect | None:
        """`steps` has the changes from row to row, if they are all one way."""
        if not self.whole[j]:
            return None
        if title.names_id or self._is_nameless_index(j):
            return Suspect(ID)
        ends, unique = {title.first, title.last}, self.distinct[j] == self.count[j]
        usual = self.ordered[self.count[j] // 2, j]
        numbered = title.last in _NUMBERING_WORDS and len(title.words) > 1
        if usual >= _ADDRESS_WORDS.get(title.words[-1 - numbered], np.inf):
            return Suspect(ID, not title.is_phrase or title.last == "phone")
        digits = len(f"{self.low[j]:.0f}") if self.low[j] > 0 else 0
        as_long = digits == len(f"{self.high[j]:.0f}")
        if digits >= _CARD_DIGITS and _AMOUNT_WORDS.isdisjoint(title.words):
            return Suspect(ID)
        if digits >= _PHONE_DIGITS and as_long and _AMOUNT_WORDS.isdisjoint(title.words):
            return Suspect(ID, numbered or _stands_alone(j, title, sizes))
        if ends & (_KEY_WORDS | ID_WORDS) or usual >= _ADDRESS_WORDS.get(title.first, np.inf):
            return Suspect(ID, unique and self.count[j] > 1)
        if not unique:
            return None
        numbering = title.last.endswith("id") or ends & _NUMBERING_WORDS - {"num"}
        if self.count[j] >= _LEAST_ROWS and numbering:
            return Suspect(ID)
        leading = j == 0 and self.count[j] > 2 and digits >= _ID_DIGITS and as_long
        if leading and _stands_alone(j, title, sizes) and (steps is None or not self.named):
            return Suspect(ID, not self.named)
        if steps is None:
            return None
        # A counter rises evenly; a file that is sorted by a measurement does not.
        steps = np.abs(steps[np.abs(steps) > 0])
        return Suspect(ID, bool(len(steps)) and np.median(steps) <= 2 * steps.min())

    def _is_nameless_index(self, j: int) -> bool:
        """A data frame writes its index first, with no name, in whatever order its rows are."""
        name = self.names[j]
        if name == "column_1" and self.named:  # ours, unless the file names all its columns so
            return self.low[j] >= 0 and not any(map(_MADE_UP_NAME.fullmatch, self.names[1:]))
        return bool(_NO_NAME.fullmatch(name)) and (j == 0 or self.distinct[j] == self.count[j])

    def sentinels(self) -> dict[str, tuple[float, float]]:
        """Find a value, such as −999, that recurs far from all others; give it with its share."""
        found = {}
        for sign, end in ((1, self.low), (-1, self.high)):
            repeats = (self.ordered == end).sum(axis=0)
            rest = self.count - repeats
            start = repeats if sign > 0 else 0
            inner = [_pick(self.ordered, start + q * (rest - 1)) for q in (0.01, 0.99)]
            gap = sign * (inner[sign < 0] - end)
            far: Mask = gap > _SENTINEL_RANGES * (inner[1] - inner[0])
            # A column that is mostly one value has no range to speak of, and its other values
            # are all far. Only a value below 0, where there is no other, or nines stand out.
            middle = [_pick(self.ordered, start + q * (rest - 1)) for q in (0.25, 0.75)]
            far &= (middle[0] < middle[1]) | np.isin(end, _NINES) | ((end < 0) & (inner[0] >= 0))
            # A rate or a percentage comes to rest at its bounds.
            far &= ~((self.low >= 0) & ((self.high == 1) | ((self.high == 100) & (sign < 0))))
            # Nines below 0 are known for this, and need only be the one value that is.
            far |= np.isin(-end, _NINES) & (_pick(self.ordered, repeats) >= 0)
            often = repeats >= np.maximum(_LEAST_SENTINELS, _LEAST_SENTINEL_SHARE * self.count)
            for j in np.flatnonzero(far & often & (self.distinct > 3) & (inner[1] > inner[0])):
                found[self.names[j]] = float(end[j]), float(repeats[j] / self.count[j])
        return found


def _stands_alone(j: int, title: Title, sizes: Vector) -> bool:
    """Whether nothing says that a column is an amount, as a second of its size would."""
    peers = (sizes > sizes[j] / _ALIKE) & (sizes < sizes[j] * _ALIKE)
    return bool(peers.sum() == 1) and _AMOUNT_WORDS.isdisjoint(title.words)


def _pick(ordered: Matrix, positions: Vector) -> Vector:
    rows = np.clip(np.round(positions), 0, len(ordered) - 1).astype(np.int64)
    return np.asarray(ordered[rows, np.arange(len(rows))])
