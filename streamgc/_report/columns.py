"""What a sample of the features gives away: ids and labels, unlike units, and marks for a gap."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamgc._records.labelling import OUTPUT_FIELDS
from streamgc._records.values.times import SERIAL_DAYS
from streamgc.arrays import MAX_MAGNITUDE, Mask, Matrix, Vector

ID, TIME, LABEL = "an id", "a timestamp", "a label or an earlier result"

_ID_WORDS = {"id", "uid", "uuid"}
# These name an id only over numbers of its length: the least that most of them reach.
_ADDRESS_WORDS = {"zip": 500, "zipcode": 500, "postcode": 500, "phone": 100_000}
# These also name quantities, such as a heat index, whose values repeat.
_KEY_WORDS = {"idx", "index", "key"}
_NUMBERING_WORDS = {"no", "nr", "number", "code", "serial"}
_TIME_WORDS = {"timestamp", "ts", "epoch", "date", "datetime", "unixtime"}
_MOMENT_WORDS = {"time", "day", "when", "at", "created", "updated"}
_LABEL_WORDS = {"label", "class", "target", "cluster", "category", "species"}
# After one of these, a name's last word need not say what the column is: `spend_to_date`.
_LINKING_WORDS = {"to", "on", "by", "in", "at", "for", "from", "with", "until", "before", "after"}
# After one of these it surely does not: `orders_per_id`, `has_phone`.
_MEASURING_WORDS = {"per", "since", "has", "is"}
# What data frames call an index that has no name, when they write it or read it back.
_NO_NAME = re.compile(r"Unnamed: \d+(?:\.\d+)?|level_\d|__index_level_\d+__|_c0|\.\.\.1")
_MADE_UP_NAME = re.compile(r"column_\d+")
_MOST_CLASSES = 256
# Fewer rows than this fall in order, or all differ, by chance.
_LEAST_ROWS = 8
# Numbers that all have this many digits, and all differ, were handed out rather than measured.
_ID_DIGITS = 6
# Seconds since 1970 for the years 2000 to 2050, and the same in finer units.
_EPOCHS = [(9.4e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
# With ten times their spread, a feature counts a hundred times more in a squared distance.
_DWARFING = 10
# A normal distribution's 10th and 90th percentiles are this many standard deviations apart.
_DECILES = 2.563
# How much room values take is measured in this many slices, each with as many of them.
_SLICES = 32
# A mark for a gap lies this many times the other values' range away from them.
_SENTINEL_RANGES = 3
_NINES = (99, 999, 9999, 99999)
_LEAST_SENTINELS, _LEAST_SENTINEL_SHARE = 3, 0.005


class Suspect(NamedTuple):
    """What a feature seems to be instead, and whether that is plain enough to leave it out."""

    kind: str
    sure: bool = True


class Dwarfing(NamedTuple):
    """The features whose units swamp the others, widest first, with a spread of each sort."""

    names: list[str]
    large: float
    small: float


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

    def without(self, names: Sequence[str]) -> "Columns":
        """Return the other columns."""
        gone = set(names)
        kept = [j for j, name in enumerate(self.names) if name not in gone]
        return Columns([self.names[j] for j in kept], self.values[:, kept], self.named)

    def _quantile(self, q: float) -> Vector:
        return _pick(self.ordered, q * (self.count - 1))

    def suspects(self) -> dict[str, Suspect]:
        """Find the columns that are numbers, but no measurements."""
        steps = np.diff(self.values, axis=0)
        one_way = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
        in_order = one_way & (self.count >= _LEAST_ROWS) & (self.distinct > 1)
        found = {}
        for j, name in enumerate(self.names):
            words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]
            if _MEASURING_WORDS.intersection(words[:-1]):
                words = [""]
            suspect = (
                self._as_label(j, words)
                or self._as_time(j, words, in_order[j])
                or self._as_id(j, words, np.abs(steps[:, j]) if in_order[j] else None)
            )
            if suspect:
                found[name] = suspect
        return found

    def _as_label(self, j: int, words: list[str]) -> Suspect | None:
        name = self.names[j].lower()
        if name in _LABEL_WORDS:
            return Suspect(LABEL)
        if name.removeprefix("streamgc_") in OUTPUT_FIELDS:
            return Suspect(LABEL, name != "generation" or "outlier_score" in self.names)
        if not (self.whole[j] and self.distinct[j] <= _MOST_CLASSES):
            return None
        if words[-1] in _LABEL_WORDS:
            return None if _is_phrase(words) else Suspect(LABEL)
        if self.named or j < len(self.names) - 1:
            return None
        # The last column of a bare table counts classes, if no other column is at all like it.
        classes = self.distinct[j]
        counted = self.low[j] in (0, 1) and self.high[j] - self.low[j] == classes - 1
        alone = (self.whole & (self.distinct <= 2 * classes)).sum() == 1
        repeated = classes > 1 and self.count[j] >= _LEAST_ROWS * classes
        return Suspect(LABEL) if counted and alone and repeated else None

    def _as_time(self, j: int, words: list[str], in_order: bool) -> Suspect | None:
        low, high = self.low[j], self.high[j]
        named = words[-1] in _TIME_WORDS or (in_order and words[-1] in ("time", "t"))
        if named and not _is_phrase(words):
            return Suspect(TIME)
        if any(start < low and high < end for start, end in _EPOCHS):
            if named or in_order or _MOMENT_WORDS.intersection(words):
                return Suspect(TIME)
            return Suspect(TIME, self._has_no_peer(j)) if self.whole[j] else None
        hinted = named or words[-1] in _MOMENT_WORDS
        if hinted and SERIAL_DAYS[0] <= low and high <= SERIAL_DAYS[1]:
            return Suspect(TIME)
        if self.whole[j] and low > 1900_00_00 and high < 2100_00_00:  # such as 20260403
            days = self.ordered[: self.count[j], j] % 1_00_00
            if ((days > 1_00) & (days <= 12_31) & (days % 100 <= 31)).all():
                return Suspect(TIME, named or self.distinct[j] >= _LEAST_ROWS)
        return None

    def _as_id(self, j: int, words: list[str], steps: Vector | None) -> Suspect | None:
        if not self.whole[j]:
            return None
        ends, unique = {words[0], words[-1]}, self.distinct[j] == self.count[j]
        if words[-1] in _ID_WORDS or words[0] == "id" or self._is_nameless_index(j):
            return Suspect(ID)
        usual = self.ordered[self.count[j] // 2, j]
        if words[-1] in _ADDRESS_WORDS and usual >= _ADDRESS_WORDS[words[-1]]:
            return Suspect(ID, not _is_phrase(words) or words[-1] == "phone")
        if ends & (_KEY_WORDS | _ID_WORDS) or usual >= _ADDRESS_WORDS.get(words[0], np.inf):
            return Suspect(ID, unique)
        if not unique:
            return None
        if self.count[j] >= _LEAST_ROWS and (words[-1].endswith("id") or ends & _NUMBERING_WORDS):
            return Suspect(ID)
        if j == 0 and self.count[j] > 2 and self.low[j] >= 10 ** (_ID_DIGITS - 1):
            as_long = len(f"{self.low[j]:.0f}") == len(f"{self.high[j]:.0f}")
            if as_long and self._has_no_peer(j) and (steps is None or not self.named):
                return Suspect(ID, not self.named)
        if steps is None:
            return None
        # A counter rises evenly; a file that is sorted by a measurement does not.
        steps = steps[steps > 0]
        return Suspect(ID, bool(len(steps)) and np.median(steps) <= 2 * steps.min())

    def _is_nameless_index(self, j: int) -> bool:
        """A data frame writes its index first, with no name, in whatever order its rows are."""
        name = self.names[j]
        if name == "column_1" and self.named:  # ours, unless the file names all its columns so
            return self.low[j] >= 0 and not any(map(_MADE_UP_NAME.fullmatch, self.names[1:]))
        return bool(_NO_NAME.fullmatch(name)) and (j == 0 or self.distinct[j] == self.count[j])

    def _has_no_peer(self, j: int) -> bool:
        """Whether no other column has numbers as large, as the second of two coordinates would."""
        sizes = np.fmax(np.abs(self.low), np.abs(self.high))
        return bool(((sizes > sizes[j] / _DWARFING) & (sizes < sizes[j] * _DWARFING)).sum() == 1)

    def dwarfing(self) -> Dwarfing | None:
        """Tell whether units plainly differ: whether some features dwarf a quarter of them all."""
        spreads = self._spreads()
        order = np.argsort(-spreads, kind="stable")[: np.count_nonzero(spreads > 0)]
        if len(order) < 2:
            return None
        totals = self.values.sum(axis=1)
        totals = totals[totals == totals]
        if len(totals) >= _LEAST_ROWS and np.ptp(totals) < spreads.max() / _DWARFING:
            return None  # shares of one whole have one unit, however small some are
        small = spreads[order[3 * len(order) // 4]]
        large = [self.names[j] for j in order if spreads[j] > _DWARFING * small]
        return Dwarfing(large, spreads[order[0]], small) if large else None

    def _spreads(self) -> Vector:
        """Return a standard deviation that outliers, and the room between clusters, add little to.

        A feature is not in a larger unit because clusters lie far apart along it, nor in a
        smaller one because, like a pixel at the edge of an image, it seldom leaves its usual value.
        """
        spreads = (self._quantile(0.9) - self._quantile(0.1)) / _DECILES
        cuts = np.array([self._quantile(q) for q in np.linspace(0.1, 0.9, _SLICES + 1)])
        packed = np.median(np.diff(cuts, axis=0), axis=0) * _SLICES / _DECILES
        spreads = np.where(packed > 0, np.minimum(spreads, packed), spreads)
        departures = np.abs(self.ordered - self._quantile(0.5))
        departures[departures == 0] = np.nan
        departures.sort(axis=0)
        varying = (departures == departures).sum(axis=0)
        usual = _pick(departures, (varying - 1) / 2)
        return np.nan_to_num(np.where(2 * varying < self.count, usual, spreads))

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


def _is_phrase(words: Sequence[str]) -> bool:
    return not _LINKING_WORDS.isdisjoint(words[1:-1])


def _pick(ordered: Matrix, positions: Vector) -> Vector:
    rows = np.clip(np.round(positions), 0, len(ordered) - 1).astype(np.int64)
    return np.asarray(ordered[rows, np.arange(len(rows))])
