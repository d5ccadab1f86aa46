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
# A cluster's range leaves out this share of its own rows at each end. If it overlaps the others so
# that no such range tells it apart, its middle half is tried.
_TAIL, _QUARTER = 0.05, 0.25
QUANTILES = np.array([_TAIL, _QUARTER, 0.5, 1 - _QUARTER, 1 - _TAIL])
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


class Group(NamedTuple):
    """Rows (n, d) with gaps, and their weights, which sum to 1."""

    rows: Matrix
    weights: Vector

    @property
    def size(self) -> float:
        """As how many rows of equal weight they count."""
        return float(1 / (self.weights @ self.weights))

    def quantiles(self, levels: Vector = QUANTILES) -> Matrix:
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
            return f"{self._span} {percent(self.band.inside)} vs {percent(self.band.outside)}"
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
            return " to ".join(dict.fromkeys(compared(ends))) + " in"
        end = compared([*ends, self.others, self.low, self.high])[0]
        return f"{end} or {'more' if self.level == 'high' else 'less'} in"


class Share(NamedTuple):
    """The share of a cluster's rows, and of others, that have a flag set or one of some values."""

    feature: Hashable
    level: str | None
    values: tuple[str, ...]
    inside: float
    outside: float

    @property
    def spelled(self) -> str:
        return " or ".join(shortened(value, 40) for value in self.values)

    @property
    def comparison(self) -> str:
        known = [share for share in (self.inside, self.outside) if share == share]
        return " vs ".join(map(percent, known))

    @property
    def line(self) -> str:
        own = f"{self.spelled} {self.comparison}".lstrip()
        return f"{feature_name(self.feature, 60)}: {own}"


Figure = Number | Share


def figures(fields: Sequence[Field], own: Group, others: Group) -> list[Figure]:
    """Return one for each field: first the few that best tell a cluster's rows from the others."""
    numbers = [field for field in fields if not field.is_counted]
    counted = [field for field in fields if field.is_counted]
    columns = [field.columns[0] for field in numbers]
    mine, theirs = (Group(group.rows[:, columns], group.weights) for group in (own, others))
    quantiles, medians = mine.quantiles(), theirs.quantiles(np.array([0.5]))[0]
    found: dict[Hashable, Figure] = {
        field.name: Number(field.name, None, low, median, high, other)
        for field, (low, _, median, _, high), other in zip(
            numbers, quantiles.T.tolist(), medians.tolist(), strict=True
        )
    }
    telling = []
    if counted:
        inside = shares(*own)
        outside = shares(*others) if len(others.rows) else np.full(len(inside), np.nan)
        found |= {field.name: _commonest(field, inside, outside) for field in counted}
        if len(others.rows):
            telling = list(_telling_shares(counted, own, others, inside, outside))
    traits: list[Figure] = []
    for i in (0, 1) if len(others.rows) else ():
        ends = quantiles[[i, -1 - i]]
        for j in _best(mine, theirs, ends, QUANTILES[i], telling):
            if j >= len(numbers):
                traits.append(telling[j - len(numbers)][0])
            else:
                plain = found[numbers[j].name]
                assert isinstance(plain, Number)
                traits.append(_with_level(plain, j, ends.item(0, j), ends.item(1, j), mine, theirs))
        if traits:
            break
    named = {trait.feature for trait in traits}
    return [*traits, *(found[field.name] for field in fields if field.name not in named)]


def _commonest(field: Field, inside: Vector, outside: Vector) -> Share:
    i = int(inside[field.columns].argmax())
    j = field.columns[i]
    return Share(field.name, None, tuple(field.values[i : i + 1]), inside.item(j), outside.item(j))


def _with_level(
    plain: Number, j: int, low: float, high: float, own: Group, others: Group
) -> Number:
    """Say on which side of the others a range in column j lies."""
    theirs = others.rows[:, j]
    below, above = others.weights @ (theirs < low), others.weights @ (theirs > high)
    if min(below, above) >= _BOTH_SIDES * (below + above):
        level = "mid"
    elif below > above:
        level, high = "high", math.inf
    else:
        level, low = "low", -math.inf
    if level != "mid" and not low <= plain.others <= high:
        return plain._replace(level=level)

    def share(group: Group) -> float:
        cells = group.rows[:, j]
        within = group.weights @ ((low <= cells) & (cells <= high))
        return float(within / (within + group.weights @ ((cells < low) | (cells > high))))

    return plain._replace(level=level, band=Band(low, high, share(own), share(others)))


def _best(
    own: Group, others: Group, ends: Matrix, tail: float, telling: list[tuple[Share, Mask]]
) -> list[int]:
    """Choose among numbers, whose ranges have some `ends`, and then among shares."""
    low, high = ends
    margins = np.fmax(np.fmax(low - others.rows, others.rows - high), 0.0)
    outside = margins > 0
    # Of features that rule out as many, the one that does so by the widest margin comes first.
    clearance = others.weights @ (margins / np.where(outside, margins + (high - low), 1))
    # A range leaves out some of the cluster's own rows, and so as many others by chance.
    chance = own.weights @ ((own.rows < low) | (own.rows > high)) + 2 / (own.size + 1)
    chance = chance.clip(tail, 0.5)
    if telling:
        outside = np.column_stack([outside, *(ruled_out for _, ruled_out in telling)])
        lacking = [1 - one.inside if one.level == "high" else one.inside for one, _ in telling]
        chance = np.append(chance, np.maximum(lacking, _TAIL))
        clearance = np.append(clearance, [abs(one.inside - one.outside) for one, _ in telling])
    return _choose(outside, others, clearance, chance, own.size) if outside.size else []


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
    while len(chosen) < _MOST_TRAITS and (share := left.sum()) > _FEW_LEFT:
        ruled_out = left @ outside / share
        best = int((ruled_out - chance + _TAIL * clearance).argmax())
        # With few rows on either side, some feature would rule them out by luck.
        variance = chance[best] * (1 / (share * others.size) + 1 / (2 * n))
        luck = math.sqrt(2 * math.log(1 + len(chance)) * variance)
        doubtful = ruled_out[best] < chance[best] + max(_LEAST_GAIN, luck)
        if doubtful and (chosen or ruled_out[best] < 1 - 1e-9):
            break
        chosen.append(best)
        left = left * ~outside[:, best]
    alone = others.weights @ outside
    # One that helps only beside another would have figures that show no difference.
    chosen = chosen[:1] + [j for j in chosen[1:] if alone[j] > chance[j] + _LEAST_EXCESS]
    enough = (alone >= _TELLING) & (chance <= 1 / 2)
    telling = [j for j in np.argsort(-clearance, kind="stable").tolist() if enough[j]]
    return list(dict.fromkeys(chosen + telling))[:_MOST_TRAITS]
