"""All that the page shows of a model, ready for JSON."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._describe.clusters import Texts
from streamgc._describe.fields import named
from streamgc._internal import FrozenWindow, Table, WindowTable
from streamgc._report.fields import treatment
from streamgc._report.page.captions import Captioned, fingerprints
from streamgc._report.page.colors import styled
from streamgc._report.page.history import Shares, Trails
from streamgc._report.page.listing import listed_rows
from streamgc._report.page.maps import Maps, Marked
from streamgc._report.page.meanings import meanings
from streamgc._report.page.unusual import UnusualRow, as_table
from streamgc._report.projection import placed
from streamgc._wording import shortened
from streamgc.arrays import Indices
from streamgc.estimator import Event
from streamgc.losses.cosine import Cosine

# A browser redraws this many dots at once; a default window has no more.
_MOST_DOTS = 4096
_DOT_TEXT_BYTES = 140

Content = dict[str, Any]


class Chart(NamedTuple):
    """Shares over one span. `axis` is its title, or "time" for seconds since 1970."""

    name: str
    axis: str
    shares: Shares | None


class Past(NamedTuple):
    """What led up to now. Each event comes with its place on the charts' axis, if that is known."""

    charts: Sequence[Chart] = ()
    events: Sequence[tuple[Event, float | None]] = ()
    trails: Trails = Trails()


class Painter:
    """Makes the content of one page, again and again. Places and colors stay as they were."""

    def __init__(self) -> None:
        self._maps = Maps()
        self._styles: dict[int, int] = {}

    def content(
        self, window: FrozenWindow | None, past: Past, captioned: Captioned | None = None,
        unusual: Sequence[UnusualRow] = (),
    ) -> Content:  # fmt: skip
        """Describe a model, or one that has no rows yet."""
        charts = [(name, axis, shares) for name, axis, shares in past.charts if shares]
        content: Content = {"clusters": [], "maps": [], "n_learned": 0, "n_rows": 0}
        if window and len(window.rows) and window.rows.shape[1] and window.p.any():
            content = self._of_window(window, past.trails, captioned, unusual)
        alive = [cluster["label"] for cluster in content["clusters"]]
        known = {label for _, _, shares in charts for label in shares.labels if label >= 0}
        known.update(event["label"] for event, _ in past.events)
        places = np.array(content["maps"][0]["centers"] if alive else np.empty((0, 2)))
        self._styles = styled(self._styles, alive, places, sorted(known.difference(alive)))
        return content | {
            "styles": {str(label): style for label, style in self._styles.items()},
            "charts": [
                {
                    "name": name,
                    "axis": axis,
                    "edges": shares.edges.round(3).tolist(),
                    "labels": shares.labels,
                    "shares": shares.shares.round(4).tolist(),
                }
                for name, axis, shares in charts
            ],
            "unusual": listed_rows(unusual),
            "events": [{**event, "at": at} for event, at in past.events],
        }

    def _of_window(
        self, window: FrozenWindow, trails: Trails, captioned: Captioned | None,
        unusual: Sequence[UnusualRow],
    ) -> Content:  # fmt: skip
        if not window.p.all():  # rows beyond `max_age`, or with no weight, are no part of it
            counted = np.flatnonzero(window.p)
            window = window._replace(rows=window.rows[counted], p=window.p[counted])
        table, centers, (shares, radii) = window.table(), window.centers(), window.summary()
        rows, k = placed(table, centers.labels, window.loss), len(shares)
        given = texts_of(window, captioned)
        described = meanings(window, table, given)
        dots, texts = _dots(rows.nearest, k), described.texts
        outliers = np.bincount(rows.nearest, table.p * rows.outliers, k)
        columns = centers.labels, centers.generations, shares, radii, outliers / shares.clip(1e-300)
        keys = "label", "generation", "share", "radius", "outliers", "prototypes"
        settings = window.view.engine.settings
        return {
            "n_learned": window.n_learned,
            "n_rows": len(table.rows),
            "n_features": len(named(centers.names, table.left_out)),
            "treatment": treatment(window),
            "capped": settings.automatic and k >= settings.n_clusters,
            "outliers": float(outliers.sum()),
            "terms": described.terms,
            "field": given and given.field,
            "embedded": described.embedded,
            "clusters": [
                dict(zip(keys, facts, strict=True)) | meaning
                for *facts, meaning in zip(
                    *(column.tolist() for column in (*columns, np.bincount(centers.owners))),
                    described.clusters,
                    strict=True,
                )
            ],
            "dots": {
                "cluster": rows.nearest[dots].tolist(),
                "score": _scores(table.labelled.outlier_score[dots]),
                "clustered_outliers": np.flatnonzero((rows.outliers & ~rows.strays)[dots]).tolist(),
                "text": texts and _dot_texts(table, dots, texts),
            },
            "maps": self._maps.draw(
                table, rows, centers, trails, shares, dots, isinstance(window.loss, Cosine),
                _marked(window, unusual),
            ),
        }  # fmt: skip


def _marked(window: FrozenWindow, unusual: Sequence[UnusualRow]) -> Marked | None:
    if not unusual:
        return None
    table = window.of_rows(as_table(unusual)).table()
    return Marked(table.names, placed(table, window.centers().labels, window.loss))


def texts_of(window: FrozenWindow, captioned: Captioned | None) -> Texts | None:
    """Return rows that have texts, as a window's model sees them."""
    if captioned is None or not any(captioned.texts):
        return None
    table = window.of_rows(Table(captioned.names, captioned.rows)).table(scored=False)
    if captioned.weights is not None and captioned.weights.any():
        table = table._replace(p=captioned.weights / captioned.weights.sum())
    return Texts(shortened(captioned.field, 80), table, captioned.texts)


def _dots(nearest: Indices, k: int) -> Indices:
    """Choose the rows to draw: in proportion, but with some of even the smallest cluster."""
    n = len(nearest)
    if n <= _MOST_DOTS:
        return np.arange(n)
    order = np.random.default_rng(0).permutation(n)
    order = order[np.argsort(nearest[order], kind="stable")]
    sizes = np.bincount(nearest, minlength=k)
    ranks = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    turns = (ranks - _MOST_DOTS // (8 * k)) / np.repeat(sizes, sizes)
    return np.sort(order[np.argsort(turns, kind="stable")[:_MOST_DOTS]])


def _scores(scores: np.ndarray) -> Any:
    """Round up, so that an outlier's is still above 1."""
    return (np.ceil(100 * scores.clip(0, 1e12)) / 100).tolist()


def _dot_texts(table: WindowTable, dots: Indices, texts: Texts) -> list[str]:
    """Return the text of each dot whose row is among those that have one."""
    known = dict(zip(fingerprints(texts.table.rows).tolist(), texts.texts, strict=True))
    found = (
        [texts.texts[i] for i in dots.tolist()]
        if texts.table is table
        else [known.get(key, "") for key in fingerprints(table.rows[dots]).tolist()]
    )
    return [shortened(t, _DOT_TEXT_BYTES) if 4 * len(t) > _DOT_TEXT_BYTES else t for t in found]
