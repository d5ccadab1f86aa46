"""What the page shows of a model that has no record of its past, which is read from its window."""

from collections.abc import Hashable, Sequence

import numpy as np

from streamgc._explain.reasons import reasons_one, worded
from streamgc._internal import FrozenWindow, Level, model_of
from streamgc._keyed.keys import Key
from streamgc._report.page.content import Chart, Past
from streamgc._report.page.history import Places, ShareHistory, Trails
from streamgc._report.page.unusual import UnusualRow, UnusualRows, Values, highest
from streamgc._report.projection import placed
from streamgc.arrays import Vector
from streamgc.estimator import GradientClustering

# A longer window is sampled, so that showing a model never takes long.
MOST_ROWS = 32_768
# A trail joins a cluster's means in this many parts of the window, if it has enough rows in them.
_PARTS, _LEAST_ROWS = 12, 16


def collect_unusual(
    model: GradientClustering, window: FrozenWindow, key: Key | None, unusual: UnusualRows
) -> int:
    """Add a window's unusual rows, as the model scores them now. Return how many are outliers."""
    if not (len(window.rows) and window.rows.shape[1]):
        return 0
    scores = np.where(window.p > 0, window.table().labelled.outlier_score, 0)
    names, is_sparse = window.view.features.names, not isinstance(window.rows, np.ndarray)
    for i in highest(scores, 0 if key is None else 1).tolist():
        if unusual.wants(key, score := scores.item(i)):
            (row,) = window._replace(rows=window.rows[i : i + 1]).first_rows(1)
            values = _as_given(names, row, window.left_out, is_sparse)
            place = f"window row {i + 1:,}"
            reason = worded(reasons_one(model_of(model), values))
            unusual.add(UnusualRow(place, key, values, score, reason))
    return int(np.count_nonzero(scores > 1))


def _as_given(
    names: Sequence[Hashable], row: Vector, left_out: Sequence[Hashable], is_sparse: bool
) -> Values:
    values: Values = {}
    for j in np.flatnonzero(row).tolist() if is_sparse else range(min(len(names), len(row))):
        if not isinstance(name := names[j], Level):
            values.setdefault(name, row.item(j))
        elif name.field not in left_out and not isinstance(values.get(name.field), str):
            values[name.field] = name.value if row[j] > 0 else None
    return values


def past_of(model: GradientClustering, window: FrozenWindow) -> Past:
    """Return the shares of the window's rows as they would be labelled now, and their trails."""
    n, end = len(window.rows), window.n_learned
    events = [(event, float(event["n_learned"])) for event in model.events()]
    if not (n and window.rows.shape[1]):
        return Past(events=events)
    table, now = window.table(), window.centers()
    rows, k = placed(table, now.labels, window.loss), len(now.labels)
    shares = ShareHistory(0, 1).with_rows(0, table.labelled.cluster, rows.outliers).shares(n)
    assert shares is not None
    span = min(end, model.window_size)
    shares = shares._replace(edges=end - span + shares.edges * (span / n))
    trails = Trails()
    for i, part in enumerate(np.array_split(np.arange(n), _PARTS)):
        part = part[~rows.strays[part]]
        sizes, sums = np.bincount(rows.nearest[part], minlength=k), np.zeros_like(table.centers)
        np.add.at(sums, rows.nearest[part], table.points(rows.rows[part]))
        if (kept := sizes >= _LEAST_ROWS).any():
            means = table.restored(window.loss.project(sums[kept] / sizes[kept, None]))
            then = Places(table.names, now.labels[kept], now.generations[kept], means)
            trails = trails.noted(i, then)
    return Past([Chart("window", "rows learned", shares)], events, trails)
