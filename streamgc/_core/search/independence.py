"""Evidence counts independent rows. Repeats, weights, rounding and dependence in time add none."""

import math

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.kernels.rowwise import scale_of
from streamgc._core.radii import ENOUGH_ROWS, SAMPLE_ROWS, SURE, WIDER, median
from streamgc._core.rows import Rows, SparseRows, dense, pick, row_hashes
from streamgc._core.window.window import Sample
from streamgc.arrays import Indices, Matrix, Vector

# Repeats are to be expected of a row that is this share of all, and on a grid that is this full.
_COMMON = 1 / 16


def independent(geometry: Geometry, sample: Sample, rng: np.random.Generator) -> Sample:
    """Return rows that are as good as independent draws, with the weights that they stand for."""
    rows, weights = sample
    _, firsts, kinds = np.unique(row_hashes(rows), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    distinct = pick(rows, firsts[order])
    steps, cells = _grid(geometry, rows)
    full_grid = _COMMON * cells <= len(firsts) <= SAMPLE_ROWS // 2
    spreads = _spreads(rows, steps)
    if geometry.scaled:  # two values of a category differ in two such columns at once
        steps[spreads <= 1 / 2] *= math.sqrt(2)
    if steps.any() and not full_grid:
        # Steps within the reach of a row's neighbours leave only shallow gaps between those. They
        # are filled only in a feature that spans several steps, since it loses little by that.
        sizes = steps * (geometry.factors if geometry.scaled else 1)
        steps[np.where(spreads > 1, WIDER, 1) * sizes < _spacing(geometry, distinct)] = 0
    copies = _copies(kinds, full_grid)[order]
    chosen = np.repeat(np.arange(len(order)), copies)
    every = stride(geometry, distinct)
    # One of each stretch, at random, or a stream that takes turns might lose a cluster.
    stretches = np.arange(0, max(len(chosen) - every, 0) + 1, every)
    chosen = chosen[
        np.minimum(stretches + rng.integers(every, size=len(stretches)), len(chosen) - 1)
    ]
    weights = (np.bincount(kinds, weights)[order] / copies)[chosen]
    return Sample(_dithered(pick(distinct, chosen), steps, spreads, rng), weights)


def distinct(sample: Sample) -> Indices:
    """Return where each distinct row last appears."""
    hashes = row_hashes(sample.rows)
    return np.sort(len(hashes) - 1 - np.unique(hashes[::-1], return_index=True)[1])


def stride(geometry: Geometry, rows: Rows) -> int:
    """Return how many successive rows are worth one independent row.

    It doubles for as long as rows that far apart are nearer to each other than rows that are a few
    times as far apart. Sorted rows, steady drift and sparse rows count as independent.
    """
    if isinstance(rows, SparseRows) or len(rows) < ENOUGH_ROWS:
        return 1
    points = geometry.embed(rows)
    return _stride(dense(points.rows), points.scales)


@kernel
def _stride(rows: Matrix, scales: Vector) -> int:
    n = len(rows)
    every = 1
    while ENOUGH_ROWS * every <= n:
        room = n - (ENOUGH_ROWS - 2) * every
        count = 0
        lead = 0.0
        for i in range(0, room, 2 * room // SAMPLE_ROWS + 1):
            later = i + every * (2 + count % (ENOUGH_ROWS - 3))
            lead += np.sign(_apart(rows, scales, i, later) - _apart(rows, scales, i, i + every))
            count += 1
        if lead / count < SURE / math.sqrt(min(count, SAMPLE_ROWS / SURE)):
            break
        every *= 2
    return every


@inline
def _apart(rows: Matrix, scales: Vector, i: int, other: int) -> float:
    """Return the sum of two points' differences, in which a gap is 0."""
    total = 0.0
    for j in range(rows.shape[1]):
        a = rows[i, j] * scale_of(scales, i)
        b = rows[other, j] * scale_of(scales, other)
        total += abs((a if a == a else 0.0) - (b if b == b else 0.0))
    return total


def _copies(kinds: Indices, full_grid: bool) -> Indices:
    """Return how often each distinct row counts: once, unless its repeats are to be expected."""
    counts = np.bincount(kinds)
    runs = np.bincount(kinds[np.diff(kinds, prepend=-1) != 0])
    lasting = (runs >= ENOUGH_ROWS) | (counts >= ENOUGH_ROWS**2)
    common = (counts >= _COMMON * len(kinds)) | (_COMMON * len(counts) <= 1)
    copies = np.where(lasting & common, np.minimum(counts, ENOUGH_ROWS**2), 1)
    if full_grid:
        # A table in which every row stands five times has no more rows for that.
        return np.asarray(np.maximum(copies, runs // np.gcd.reduce(counts)))
    return copies


def _grid(geometry: Geometry, rows: Rows) -> tuple[Vector, float]:
    """Return the step to which each feature is rounded, or 0, and how many cells the grid has."""
    if isinstance(rows, SparseRows) or geometry.bounded:  # a shift might leave the domain
        return np.zeros(0), math.inf
    columns = np.array(rows[:: len(rows) // SAMPLE_ROWS + 1].T, float, order="C")
    columns.sort()
    steps = np.empty(len(columns))
    return steps, _find_steps(columns, steps)


def _spacing(geometry: Geometry, rows: Rows) -> float:
    """Return the usual reach of a row's neighbours."""
    points = geometry.embed(rows)
    probes = points.take(np.arange(0, len(rows), len(rows) // ENOUGH_ROWS**2 + 1)).matrix()
    every = (len(rows) - 1) // (2 * SAMPLE_ROWS) + 1
    others = points.take(np.arange(0, len(rows), every))
    distances = geometry.distances(np.nan_to_num(probes), others)
    rank = math.isqrt(len(rows)) // 2 // every
    distances.partition(rank)
    return median(distances[:, rank])


def _spreads(rows: Rows, steps: Vector) -> Vector:
    """Return each rounded feature's standard deviation, in steps."""
    spreads = np.zeros(len(steps))
    if not isinstance(rows, SparseRows) and len(rounded := np.flatnonzero(steps)):
        cells = rows[:: len(rows) // SAMPLE_ROWS + 1, rounded] / steps[rounded]
        spreads[rounded] = np.nanstd(cells, axis=0)
    return spreads


def _dithered(rows: Rows, steps: Vector, spreads: Vector, rng: np.random.Generator) -> Rows:
    """Shift rounded values by up to a step, which fills the valleys between them.

    A feature that hardly varies is shifted by no more than its deviation.
    """
    rounded = np.flatnonzero(steps)
    if isinstance(rows, SparseRows) or not len(rounded):
        return rows
    rows = rows.astype(float)
    reach = steps[rounded] * np.minimum(math.sqrt(6) * spreads[rounded], 1.0)
    rows[:, rounded] += reach * rng.triangular(-1, 0, 1, (len(rows), len(rounded)))
    return rows


@kernel
def _find_steps(columns: Matrix, steps: Vector) -> float:
    """Write the least gap between repeated values of each ascending column; count the grid's cells.

    A column has no step unless most of its values repeat, beside the commonest.
    """
    cells = 1.0
    for j in range(len(columns)):
        column = columns[j]
        step = lowest = math.inf
        last = -math.inf
        single = repeated = longest = run = 0
        for i in range(len(column)):
            run += 1
            if i + 1 < len(column) and column[i + 1] == column[i]:
                continue
            if run > 1:
                step = min(step, column[i] - last)
                last = column[i]
                lowest = min(lowest, last)
                repeated += run
            single += (run == 1) & (column[i] == column[i])
            longest = max(longest, run)
            run = 0
        steps[j] = step if repeated - longest > single else 0.0
        if steps[j]:
            cells *= (last - lowest) / step + 1
        elif single:
            cells = math.inf
    return cells
