"""Lays out the description of each cluster for the page: bars, and rows as text."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._describe.clusters import Cluster, Described, Texts, as_compared, describe
from streamgc._describe.traits import Figure, Group, Number
from streamgc._describe.typical import Row
from streamgc._internal import FrozenWindow, WindowTable, logged
from streamgc._report.page.captions import MOST_BYTES
from streamgc._wording import feature_name, number, shortened
from streamgc.arrays import Vector

_TYPICAL_ROWS = 5
# With these many described, a report stays small however many clusters there are.
_MOST_DESCRIBED = 500
_MOST_WORDS = 40

Meaning = dict[str, Any]


class Meanings(NamedTuple):
    """A `Meaning` for each cluster.

    Attributes
    ----------
    terms
        Their kind, "words" or "values", and the field that is their source, if one is.
    texts
        The rows' texts. Rows whose features are words have those for a text.
    embedded
        Whether the rows seem to be embeddings, and have no text.
    """

    clusters: list[Meaning]
    terms: dict[str, str | None] | None
    texts: Texts | None
    embedded: bool


def meanings(window: FrozenWindow, table: WindowTable, texts: Texts | None) -> Meanings:
    """Describe the clusters."""
    described = describe(window, texts, typical=_TYPICAL_ROWS, most=_MOST_DESCRIBED, table=table)
    overall = _overall(window, table, described)
    found = []
    for cluster in described.clusters.values():
        meaning: Meaning = {"rows": cluster.rows, "trend": cluster.trend}
        if cluster.typical is not None:
            meaning["typical"] = _typical(cluster, described.wordy, texts)
            if described.terms:
                meaning["terms"] = cluster.terms
            if cluster.figures:
                meaning["features"] = [_feature(figure, overall) for figure in cluster.figures]
        found.append(meaning)
    if described.wordy and not texts:
        texts = Texts("words", table, _words_of_rows(window))
    about = {"kind": described.terms, "source": described.field} if described.terms else None
    return Meanings(found, about, texts, described.wide and not texts)


def _overall(
    window: FrozenWindow, table: WindowTable, described: Described
) -> dict[Hashable, tuple[Vector, Vector]]:
    """Return the range and median of all ordinary rows in each number shown, and its knee."""
    shown = {
        figure.feature
        for cluster in described.clusters.values()
        for figure in cluster.figures
        if isinstance(figure, Number)
    }
    if not (columns := [j for j, name in enumerate(table.names) if name in shown]):
        return {}
    ordinary = np.flatnonzero(table.distances <= 1)
    cells = as_compared(window, table, np.zeros(len(table.names), bool))[:, columns][ordinary]
    ends = np.nan_to_num(Group(cells, table.p[ordinary]).quantiles())
    return {table.names[j]: (own, table.knees[[j]]) for j, own in zip(columns, ends.T, strict=True)}


def _feature(figure: Figure, overall: dict[Hashable, tuple[Vector, Vector]]) -> dict[str, Any]:
    """A number's bar is logarithmic if it is clustered so."""
    name = feature_name(figure.feature)
    facts: dict[str, Any] = {"name": name, "level": figure.level, "value": figure.comparison}
    if not isinstance(figure, Number):
        shares = np.nan_to_num([figure.inside, figure.outside]).round(4).tolist()
        return facts | {
            "name": name + f": {figure.spelled}" * bool(figure.values),
            "shares": shares,
        }
    everyone, knee = overall[figure.feature]
    own = np.nan_to_num([figure.low, figure.median, figure.high], nan=everyone[1])
    places = logged(np.append(own, everyone)[:, None], knee)[:, 0]
    size = np.ptp(places)
    return facts | {
        "bars": ((places - places.min()) / size).round(3).tolist() if size else [0.5] * 6
    }


def _typical(cluster: Cluster, wordy: bool, texts: Texts | None) -> dict[str, Any]:
    """Spell the rows' texts, and the features that are shown, in the order of the input."""
    rows = cluster.typical or []
    if wordy and not texts:
        return {"text": "words", "columns": [], "rows": [[_joined(list(row))] for row in rows]}
    shown = {figure.feature for figure in cluster.figures} - {texts and texts.field}
    fields = [name for name in (rows[0] if rows else ()) if name in shown]
    columns = [_column(rows, name) for name in fields]
    if texts:
        columns.insert(0, [str(row[texts.field]) for row in rows])
    return {
        "text": texts and texts.field,
        "columns": list(map(feature_name, fields)),
        "rows": list(dict.fromkeys(zip(*columns, strict=True))),
    }


def _column(rows: Sequence[Row], name: Hashable) -> list[str]:
    cells = [row[name] for row in rows]
    numbers = [cell for cell in cells if isinstance(cell, float)]
    spread = max(numbers) - min(numbers) if numbers else 0.0
    return [
        number(cell, spread) if isinstance(cell, float) else shortened(cell or "–", 60)
        for cell in cells
    ]


def _words_of_rows(window: FrozenWindow) -> list[str]:
    (rows, columns), names = window.cells(), window.centers().names
    parts = np.split(columns, rows.searchsorted(range(1, len(window.rows))))
    return [_joined([names[j] for j in part[:_MOST_WORDS].tolist()]) for part in parts]


def _joined(names: list[Hashable]) -> str:
    words = (
        ": ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in names[:_MOST_WORDS]
    )
    return shortened(" ".join(words), MOST_BYTES)
