"""What sets a cluster apart from the other rows.

A number separates a cluster if the range that holds the cluster's rows holds few of the others.
The range of a category or a flag is the few values that are commoner in the cluster than elsewhere.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._describe.fields import Field, shares
from streamgc._wording import compared, feature_name, number, percent, shortened
from streamgc.arrays import Mask, Matrix, Vector

# More than three features a cluster no longer read at a glance.
_MOST_TRAITS = 3
# A cluster's range leaves out this share of its own rows at each end.
_TAIL = 0.05
_QUANTILES = np.array([_TAIL, 0.5, 1 - _TAIL])
# A feature must rule out this much more of the rows that are left than chance would.
_LEAST_GAIN = 0.25
# With fewer of the other rows left than this share, the cluster is told apart.
_FEW_LEFT = 0.01
# A feature that rules out this share by itself is worth naming even if it is not needed.
_TELLING = 0.9
# With this share of the rows that it rules out on each side, a cluster is in the middle.
_BOTH_SIDES = 0.15
# A value is named if its share differs from that elsewhere by this much, and by so many errors.
_LEAST_EXCESS, _SURE = 0.1, 3
_MOST_VALUES = 3
# Features are chosen by this many rows of each side, which give a share to within a few percent.
SAMPLE = 1024


class Group(NamedTuple):
    """Rows (n, d) with gaps, in no order, and their weights, which sum to 1."""

    rows: Matrix
    weights: Vector

    @property
    def size(self) -> float:
        """As how many rows of equal weight they count."""
        return float(1 / (self.weights @ self.weights))

    def first(self, n: int) -> "Group":
        """Return the first rows."""
        return Group(self.rows[:n], self.weights[:n] / self.weights[:n].sum())

    def of(self, numbers: Sequence[Field]) -> "Group":
        """Return some columns."""
        return Group(self.rows[:, [field.columns[0] for field in numbers]], self.weights)

    def quantiles(self, levels: Vector = _QUANTILES) -> Matrix:
        """Return a row of values for each level; NaN in a column that is all gaps."""
        rows, weights = self
        if not len(rows):
            return np.full((len(levels), rows.shape[1]), np.nan)
        columns = np.arange(rows.shape[1])
        order = rows.T.argsort(axis=1)  # gaps go last
        ordered = rows[order, columns[:, None]]
        running = (weights[order] * (ordered == ordered)).cumsum(axis=1)
        wanted = (levels[:, None] - 1e-12) * running[:, -1]
        return np.asarray(ordered[columns, (running >= wanted[..., None]).argmax(axis=2)])


class Band(NamedTuple):
    """The share of a cluster's rows, and of others, from `low` to `high`, which may be infinite."""

    low: float
    high: float
    inside: float
    outside: float


class Number(NamedTuple):
    """A number in a cluster: its 5th percentile, median and 95th, and the median of other rows.

    Only one that sets the cluster apart has a `level`. If the two medians would not show how it
    does, it has a `band`.
    """

    feature: Hashable
    level: str | None
    low: float
    median: float
    high: float
    others: float
    band: Band | None = None

    @property
    def comparison(self) -> str:
        if self.band is not None:
            return f"{self._span} ({percent(self.band.inside)} vs {percent(self.band.outside)})"
        if math.isnan(self.others) or math.isnan(self.median):
            return number(self.median, self.high - self.low)
        return " vs ".join(compared([self.median, self.others]))

    @property
    def line(self) -> str:
        return f"{self.level or ''} {feature_name(self.feature, 60)}: {self.comparison}".lstrip()

    @property
    def _span(self) -> str:
        assert self.band is not None
        ends = [end for end in self.band[:2] if math.isfinite(end)]
        if self.level == "mid":
            return " to ".join(dict.fromkeys(compared(ends)))
        end = compared([*ends, self.others, self.low, self.high])[0]
        return f"{end} or {'more' if self.level == 'high' else 'less'}"


class Share(NamedTuple):
    """The share of a cluster's rows, and of others, that have a flag set or one of some values.

    The value None is a gap.
    """

    feature: Hashable
    level: str | None
    values: tuple[str | None, ...]
    inside: float
    outside: float

    @property
    def spelled(self) -> str:
        return " or ".join(shortened(value or "missing", 40) for value in self.values)

    @property
    def comparison(self) -> str:
        known = [share for share in (self.inside, self.outside) if share == share]
        return " vs ".join(map(percent, known))

    @property
    def line(self) -> str:
        own = f"{self.spelled} {self.comparison}".lstrip()
        return f"{feature_name(self.feature, 60)}: {own}"


Figure = Number | Share


def figures(fields: Sequence[Field], own: Group, others: Group, most: int) -> list[Figure]:
    """Return the few fields that best tell a cluster's rows from the others, and then the first."""
    numbers = [field for field in fields if not field.is_counted]
    counted = [field for field in fields if field.is_counted]
    found: dict[Hashable, Figure] = {}
    telling = []
    if counted:
        inside = shares(*own)
        outside = shares(*others) if len(others.rows) else np.full(len(inside), np.nan)
        found = {field.name: _commonest(field, inside, outside) for field in counted}
    ranges: dict[Hashable, Vector | None] = {}
    if len(others.rows):
        mine, theirs = own.first(SAMPLE), others.first(SAMPLE)
        if counted:
            telling = list(_telling_shares(counted, mine, theirs, inside, outside))
        ends, ruled_out, clearance, chance = _candidates(
            mine.of(numbers), theirs.of(numbers), telling
        )
        for j in _choose(ruled_out, theirs, clearance, chance, mine.size):
            if j < len(numbers):
                ranges[numbers[j].name] = ends[:, j]
            else:
                share = telling[j - len(numbers)][0]
                found[share.feature], ranges[share.feature] = share, None
    shown = list(dict.fromkeys([*ranges, *(field.name for field in fields)]))[:most]
    numbers = [field for field in numbers if field.name in shown]
    own, others = own.of(numbers), others.of(numbers)
    columns = np.vstack([own.quantiles(), others.quantiles(_QUANTILES[1:2])]).T.tolist()
    for j, (field, column) in enumerate(zip(numbers, columns, strict=True)):
        plain, span = Number(field.name, None, *column), ranges.get(field.name)
        found[field.name] = plain if span is None else _with_level(plain, j, span, own, others)
    return [found[name] for name in shown]


def _candidates(
    own: Group, others: Group, telling: list[tuple[Share, Mask]]
) -> tuple[Matrix, Mask, Vector, Vector]:
    """Return each number's range (2, d), and what `_choose` takes of those and of the shares.

    A range holds nearly all of the cluster's rows, unless one that is open at an end does better.
    """
    usual = own.quantiles()[::2]
    both = np.array([usual, _open_ranges(own, others)])[:, :, None]
    missed, beyond = ((rows < both[:, 0]) | (rows > both[:, 1]) for rows in (own.rows, others.rows))
    lost = own.weights @ missed
    better, columns = (others.weights @ beyond - lost).argmax(axis=0), np.arange(lost.shape[1])
    outside = beyond[better, :, columns].T
    # A range leaves out some of the cluster's own rows, and so as many others by chance.
    chance = lost[better, columns] + min(2 / (own.size + 1), 1 / 2)
    # Of features that rule out as many, the one that does so by the widest margin comes first.
    # What a cluster has none of comes last.
    low, high = usual
    margins = np.fmax(np.fmax(low - others.rows, others.rows - high), 0.0)
    clearance = others.weights @ (margins / np.where(margins > 0, margins + (high - low), 1))
    clearance[(low == 0) & (high == 0)] = -1.0
    if telling:
        outside = np.column_stack([outside, *(ruled_out for _, ruled_out in telling)])
        lacking = [1 - one.inside if one.level == "high" else one.inside for one, _ in telling]
        chance = np.append(chance, lacking)
        clearance = np.append(clearance, [abs(one.inside - one.outside) for one, _ in telling])
    return both[better, :, 0, columns].T, outside, clearance, np.maximum(chance, _TAIL)


def _open_ranges(own: Group, others: Group) -> Matrix:
    """Return the ranges (2, d), open at one end, in which a cluster's share most exceeds theirs."""
    cells = np.concatenate([own.rows, others.rows]).T
    columns, order = np.arange(len(cells)), cells.argsort(axis=1)
    cells = cells[columns[:, None], order]
    leads = np.append(own.weights, -others.weights)[order].cumsum(axis=1)[:, :-1]
    leads *= cells[:, 1:] > cells[:, :-1]
    cuts = np.abs(leads).argmax(axis=1)
    is_low = leads[columns, cuts] > 0
    below, above = cells[columns, cuts], cells[columns, cuts + 1]
    return np.array([np.where(is_low, -np.inf, above), np.where(is_low, below, np.inf)])


def _commonest(field: Field, inside: Vector, outside: Vector) -> Share:
    i = int(inside[field.columns].argmax())
    j = field.columns[i]
    return Share(field.name, None, tuple(field.values[i : i + 1]), inside.item(j), outside.item(j))


def _with_level(plain: Number, j: int, ends: Vector, own: Group, others: Group) -> Number:
    """Say on which side of the others a range in column j lies."""
    low, high = ends.tolist()
    theirs = others.rows[:, j]
    below, above = others.weights @ (theirs < low), others.weights @ (theirs > high)
    if min(below, above) >= _BOTH_SIDES * (below + above):
        level = "mid"
    elif below > above:
        level, high = "high", math.inf
    else:
        level, low = "low", -math.inf
    if level != "mid" and low <= plain.median <= high and not low <= plain.others <= high:
        return plain._replace(level=level)

    def share(group: Group) -> float:
        cells = group.rows[:, j]
        within = group.weights @ ((low <= cells) & (cells <= high))
        return float(within / (within + group.weights @ ((cells < low) | (cells > high))))

    return plain._replace(level=level, band=Band(low, high, share(own), share(others)))


def _telling_shares(
    fields: Sequence[Field], own: Group, others: Group, inside: Vector, outside: Vector
) -> Iterator[tuple[Share, Mask]]:
    """Yield the shares that plainly differ, each with the other rows that it rules out."""
    n, m = own.size, others.size
    pooled = (n * inside + m * outside) / (n + m)
    error = np.sqrt((pooled * (1 - pooled)).clip(0) * (1 / n + 1 / m))
    excess = inside - outside
    excess[np.abs(excess) < np.clip(_SURE * error, _LEAST_EXCESS, 1 - 1e-9)] = 0
    excess[np.isnan(own.rows).all(axis=0) | np.isnan(others.rows).all(axis=0)] = 0
    for field in fields:
        if not (differs := excess[field.columns]).any():
            continue
        gaps = [max(1 - float(share[field.columns].sum()), 0.0) for share in (inside, outside)]
        if field.values and gaps[0] - gaps[1] > 1 / 2:
            yield (
                Share(field.name, "high", (None,), *gaps),
                np.asarray(others.rows[:, field.columns].any(axis=1)),
            )
            continue
        order = np.argsort(-differs, kind="stable")
        more = order[differs[order] > 0][:_MOST_VALUES]
        fewer = order[differs[order] < 0][-_MOST_VALUES:]
        # What a cluster has says more than what it lacks, unless it has a little of everything.
        has = len(more) > 0 and differs[more].sum() > -differs[fewer].sum() / 2
        chosen = more if has else fewer[::-1]
        columns = np.array(field.columns)[chosen]
        values = tuple(field.values[i] for i in chosen) if field.values else ()
        sums = (min(float(share[columns].sum()), 1.0) for share in (inside, outside))
        share = Share(field.name, "high" if has else "low", values, *sums)
        yield share, others.rows[:, columns].sum(axis=1) == (0 if has else 1)


def _choose(outside: Mask, others: Group, clearance: Vector, chance: Vector, n: float) -> list[int]:
    """Take the feature that rules out the most rows, then the one that does best on the rest."""
    chosen: list[int] = []
    left = others.weights
    while len(chosen) < min(_MOST_TRAITS, len(chance)) and (share := left.sum()) > _FEW_LEFT:
        ruled_out = left @ outside / share
        best = int((ruled_out - chance + _TAIL * clearance).argmax())
        # With few rows on either side, some feature would rule them out by luck.
        variance = chance[best] * (1 / (share * others.size) + 1 / (2 * n))
        luck = math.sqrt(2 * math.log(1 + len(chance)) * variance)
        doubtful = ruled_out[best] < chance[best] + max(_LEAST_GAIN, luck)
        if doubtful and (chosen or ruled_out[best] < 1 - 1e-9 or chance[best] > 1 / 2):
            break
        chosen.append(best)
        left = left * ~outside[:, best]
    alone = others.weights @ outside
    # One that helps only beside another would have figures that show no difference.
    chosen = chosen[:1] + [j for j in chosen[1:] if alone[j] > chance[j] + _LEAST_GAIN]
    enough = (alone >= _TELLING) & (chance <= 1 / 2)
    telling = [j for j in np.argsort(-clearance, kind="stable").tolist() if enough[j]]
    return list(dict.fromkeys(chosen + telling))[:_MOST_TRAITS]
