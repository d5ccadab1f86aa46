"""The page for a model alone. It has no record of its past, so that is read from its window."""

import html

import numpy as np

from streamgc._internal import FrozenWindow, freeze
from streamgc._report.page.content import Chart, Painter, Past
from streamgc._report.page.document import about, document
from streamgc._report.page.history import Places, ShareHistory, Trails
from streamgc._report.projection import placed
from streamgc.estimator import GradientClustering

# A longer window is sampled, so that showing a model never takes long.
_MOST_ROWS = 32_768
# A trail joins a cluster's means in this many parts of the window, if it has enough rows in them.
_PARTS, _LEAST_ROWS = 12, 16
# A frame cannot take its height from what is in it. These suit a model with rows, and one without.
_HEIGHT, _EMPTY_HEIGHT = 1190, 380


def framed(model: GradientClustering) -> str:
    """Return the page in a frame that keeps it apart from the notebook, and from the network."""
    window = freeze(model, _MOST_ROWS)
    content = Painter().content(window, _past(model, window))
    page = {
        "title": type(model).__name__,
        "about": about(model),
        "use": "notebook",
        "content": content,
    }
    height = _HEIGHT if content["clusters"] else _EMPTY_HEIGHT
    # A host in another encoding would alter the script, which its hash would then forbid.
    source = html.escape(document(page)).encode("ascii", "xmlcharrefreplace").decode()
    return (
        f'<iframe title="The model\'s clusters" sandbox="allow-scripts" height="{height}" '
        f'style="width: 100%; border: 0" srcdoc="{source}"></iframe>'
    )


def _past(model: GradientClustering, window: FrozenWindow) -> Past:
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
