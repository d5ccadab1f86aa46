"""Generated feeds whose right answer is plain: shapes, dependent rows, rounded values and change.

Each takes a seed first, and returns rows in stream order with their true labels. Widths and
distances are in deviations of a cluster's noise, unless a feed says otherwise. `blobs` and
`drifting` take their places first, which `sites`, `grid` and `with_a_pair` lay out.
"""

from typing import Any

import numpy as np

from benchmarks import streams
from benchmarks.streams import OUTLIER, Labelled
from streamgc.arrays import Indices, Matrix, Vector


def sites(count: int, d: int, seed: int) -> Matrix:
    """Return `streams.sites` for a seed."""
    return streams.sites(np.random.default_rng([seed, count]), count, d)


def grid(side: int, gap: float) -> Matrix:
    """Return the places of a square grid."""
    return gap * np.indices((side, side), float).reshape(2, -1).T


def with_a_pair(count: int, d: int, gap: float, seed: int) -> Matrix:
    """Return places that are far apart, but for the first two, which have a `gap` between them."""
    places = 8 * np.random.default_rng([seed, count]).normal(size=(count, d))
    places[1] = places[0] + gap / np.sqrt(d)
    return places


def blobs(places: Any, n: int, seed: int, spread: Any = 1.0, odds: Any = None) -> Labelled:
    """Return Gaussians around `places`. `spread` and `odds` may be given for each."""
    rng = np.random.default_rng(seed)
    places = np.asarray(places, float)
    shares = None if odds is None else np.divide(odds, np.sum(odds))
    labels = rng.choice(len(places), n, p=shares)
    widths = np.broadcast_to(spread, len(places))[labels, None]
    return Labelled(places[labels] + widths * rng.normal(size=(n, places.shape[1])), labels)


def drifting(places: Any, speed: float, seed: int, odds: Any = None) -> Labelled:
    """Return 8,192 rows of `blobs` in a plane, which all move `speed` deviations with each row."""
    rows, labels = blobs(places, 8192, seed, odds=odds)
    return Labelled(rows + np.outer(speed * np.arange(len(rows)), [0.8, 0.6]), labels)


def soiled(data: Labelled, share: float, extent: float, seed: int) -> Labelled:
    """Scatter a share of the rows over `extent` times the range of the data."""
    rng = np.random.default_rng([seed, 1])
    rows, labels = data
    dirty = rng.random(len(rows)) < share
    noise = rows.mean(axis=0) + extent * np.ptp(rows, axis=0) * rng.uniform(-0.5, 0.5, rows.shape)
    return Labelled(np.where(dirty[:, None], noise, rows), np.where(dirty, OUTLIER, labels))


def _states(labels: Indices, rng: np.random.Generator, d: int, gap: float) -> Labelled:
    """Return a reading for each label, of states that are `gap` or more apart."""
    places = gap / streams.SEPARATION * streams.sites(rng, labels.max() + 1, d)
    return Labelled(rng.normal(places[labels]), labels)


def _picked(data: Labelled, indices: Indices) -> Labelled:
    return Labelled(data.rows[indices], data.labels[indices])


def held(seed: int = 0, n: int = 12_000, hold: int = 20, k: int = 3, d: int = 3) -> Labelled:
    """Return readings of `k` states, each of which is sent `hold` times running."""
    rng = np.random.default_rng(seed)
    reading = np.arange(n) // hold
    return _picked(_states(rng.integers(k, size=reading[-1] + 1), rng, d, 24), reading)


def polled(
    seed: int = 0, n: int = 12_000, devices: int = 50, hold: int = 20, k: int = 3, d: int = 3
) -> Labelled:
    """Return devices polled in turn. Each has a new reading every `hold` polls, in its own time."""
    rng = np.random.default_rng(seed)
    poll, device = np.divmod(np.arange(n), devices)
    updates = (poll + rng.integers(hold, size=devices)[device]) // hold
    reading = updates * devices + device
    return _picked(_states(rng.integers(k, size=reading.max() + 1), rng, d, 24), reading)


def wandering(seed: int = 0, n: int = 12_000, d: int = 8, memory: float = 100) -> Labelled:
    """Return one Gaussian, in which a row takes about `memory` rows to forget where it was."""
    rows = np.random.default_rng(seed).normal(size=(n, d))
    kept = np.exp(-1 / memory)
    rows[1:] *= np.sqrt(1 - kept**2)
    for i in range(1, n):
        rows[i] += kept * rows[i - 1]
    return Labelled(rows, np.zeros(n, np.int64))


def ratings(seed: int = 0, n: int = 6000, questions: int = 5, width: float = 0.6) -> Labelled:
    """Return answers from 1 to 5. On each question, three groups lean low, middling and high."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=n)
    leaning = (labels[:, None] + np.arange(questions)) % 3 - 1
    return Labelled(np.rint(rng.normal(3 + 1.5 * leaning, width)).clip(1, 5), labels)


def yes_no(seed: int = 0, n: int = 6000, k: int = 3, each: int = 5) -> Labelled:
    """Return answers of 0 and 1. A group mostly says yes to `each` questions, and no to others."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n)
    is_own = labels[:, None] == np.arange(k * each) // each
    return Labelled(rng.binomial(1, np.where(is_own, 0.8, 0.05)).astype(float), labels)


def few(seed: int = 0, n: int = 21, k: int = 3, d: int = 3, gap: float = 60) -> Labelled:
    """Return a handful of rows, shared evenly among clusters that are far apart."""
    rng = np.random.default_rng(seed)
    return _states(rng.permutation(n) % k, rng, d, gap)


def _polar(radius: Any, turns: Vector) -> Matrix:
    points = radius * np.exp(2j * np.pi * turns)
    return np.column_stack([points.real, points.imag])


def rings(seed: int = 0, n: int = 6000, width: float = 0.08, k: int = 2) -> Labelled:
    """Return rings around one point, of radius 1, 2 and so on, with noise of deviation `width`."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n)
    return Labelled(rng.normal(_polar(labels + 1, rng.random(n)), width), labels)


def circles(seed: int = 0, n: int = 6000, width: float = 0.05, gap: float = 1.0) -> Labelled:
    """Return four separate circles of radius 1, with a `gap` between neighbours."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(4, size=n)
    return Labelled(rng.normal(grid(2, 2 + gap)[labels] + _polar(1, rng.random(n)), width), labels)


def moons(seed: int = 0, n: int = 6000, width: float = 0.06) -> Labelled:
    """Return two half circles of radius 1, each with an end in the other's hollow."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=n)
    arcs = _polar(1, (labels + rng.random(n)) / 2) + np.outer(labels, [1, 0.5])
    return Labelled(rng.normal(arcs, width), labels)


def spirals(
    seed: int = 0, n: int = 6000, width: float = 0.06, k: int = 2, turns: float = 1.5
) -> Labelled:
    """Return `k` arms that wind around each other, 1 apart and evenly filled along their length."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n)
    radius = np.sqrt(rng.uniform(1, (1 + k * turns) ** 2, n))
    return Labelled(rng.normal(_polar(radius, (radius + labels) / k), width), labels)


def stays(
    seed: int = 0, n: int = 6000, k: int = 8, parked: float = 0.6, width: float = 0.01
) -> Labelled:
    """Return positions in `k` towns, in degrees. A share is `parked` within metres of one spot."""
    rng = np.random.default_rng(seed)
    towns = streams.sites(rng, k, 2) / 2 + [35, -5]
    labels = rng.integers(k, size=n)
    widths = rng.choice([width / 200, width], (n, 1), p=[parked, 1 - parked])
    return Labelled(rng.normal(towns[labels], widths), labels)


def shifts(seed: int = 0, length: int = 6000, k: int = 3, rounds: int = 4, d: int = 3) -> Labelled:
    """Return a machine that goes `rounds` times through `k` states, for `length` rows in each."""
    labels = np.tile(np.arange(k).repeat(length), rounds)
    return _states(labels, np.random.default_rng(seed), d, 24)


def burst_places(seed: int = 0) -> Matrix:
    """Return where the clusters of `bursts` lie in the long run."""
    return 4 * sites(4, 2, seed)


def bursts(seed: int = 0, count: int = 48, length: int = 512, offset: float = 0.7) -> Labelled:
    """Return `count` runs of `length` rows of four clusters. Each run has an offset of its own."""
    offsets = offset * np.random.default_rng(seed).normal(size=(count, 2))
    places = burst_places(seed)
    rows, labels = joined(*(blobs(places, length, 100 * seed + run) for run in range(count)))
    return Labelled(rows + offsets.repeat(length, axis=0), labels)


def slanted(seed: int = 0, n: int = 512, k: int = 3, d: int = 8) -> Labelled:
    """Return long clusters that lie side by side, along no axis."""
    noise, labels = blobs(np.zeros((k, d)), n, seed)
    rows = noise * ([3.0] + [0.4] * (d - 1))
    rows[:, :2] += np.outer(labels, [2.0, 3.0])
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]
    return Labelled(rows @ axes, labels)


def joined(*parts: Labelled) -> Labelled:
    """Return one feed after another."""
    return Labelled(*map(np.concatenate, zip(*parts, strict=True)))


SHAPES = (rings, circles, moons, spirals)
DEPENDENT = (held, polled, wandering)
ROUNDED = (ratings, yes_no)
# With no k and default settings, each should come out with its true labels and count.
FOR_AUTO = (*SHAPES, *DEPENDENT, *ROUNDED, few, stays)
