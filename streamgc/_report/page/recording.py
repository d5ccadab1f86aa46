"""Watch the rows of a file go by, and make a report of them."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from streamgc._describe.clusters import Texts
from streamgc._internal import AnyModel, FrozenWindow, centers_of, freeze
from streamgc._records.labelling import Labels
from streamgc._records.schema import Rows
from streamgc._report.page.captions import Captioned
from streamgc._report.page.content import Chart, Content, Painter, Past, texts_of
from streamgc._report.page.document import document
from streamgc._report.page.history import ShareHistory, Trails
from streamgc._report.page.ranking import Ranking
from streamgc._report.page.static import keyed_parts
from streamgc._report.page.unusual import UnusualRow
from streamgc._report.sampled import SampledTexts
from streamgc._wording import shortened
from streamgc.arrays import Matrix
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering

# The latest rows are kept, for their texts, up to these many rows and numbers.
_MOST_ROWS, _MOST_VALUES = 32_768, 2**22


class Recording:
    """A `Watcher` of one pass over a file, by a single model or by one for each key.

    Parameters
    ----------
    features
        The model's names for the file's features, and then for any key fields.
    use
        "run" if the model learns the rows, "fit" if it has learned them, or else "label".
    field, read
        The field to show with the rows, and what gives its text in each of some records.
    ranking
        It is shown every row.
    """

    def __init__(
        self, model: AnyModel, features: Sequence[Hashable], use: str, field: str | None,
        read: Callable[[Sequence[Any]], list[str]], ranking: Ranking,
    ) -> None:  # fmt: skip
        self._use, self._field, self._ranking = use, field, ranking
        self._shown = (
            model
            if isinstance(model, KeyedClustering)
            else _Course(model, features, use, field, read)
        )

    @property
    def explain_above(self) -> float:
        return self._ranking.explain_above

    def labelled(
        self, items: Sequence[Any], places: Sequence[int], rows: Rows, labels: Labels
    ) -> None:
        self._ranking.labelled(items, places, rows, labels)
        if isinstance(self._shown, _Course):
            self._shown.labelled(items, rows, labels)

    def texts(self) -> tuple[FrozenWindow, Texts | None] | None:
        """Return the rows that describe a single model's clusters, if they may have texts."""
        if not (isinstance(self._shown, _Course) and self._field):
            return None
        window, captioned = self._shown.rows()
        return window, texts_of(window, captioned)

    def learned(self) -> None:
        if isinstance(self._shown, _Course):
            self._shown.learned()

    def report(self, page: Mapping[str, Any]) -> str:
        """Return the document, with the title and facts in `page`."""
        if isinstance(self._shown, _Course):
            parts = {"content": self._shown.content(self._ranking.unusual.ranked())}
        else:
            parts = keyed_parts(self._shown, self._ranking.outliers, self._ranking.unusual)
        field = self._field and shortened(self._field, 80)
        return document({**page, "use": self._use, "field": field, **parts})


class _Course:
    """What a single model's page needs of the pass: its shares, its trails and its rows' texts."""

    def __init__(
        self, model: GradientClustering, features: Sequence[Hashable], use: str,
        field: str | None, read: Callable[[Sequence[Any]], list[str]],
    ) -> None:  # fmt: skip
        self._model, self._names, self._use = model, tuple(features), use
        self._field, self._read = field, read
        self._first = self._next = model.n_learned if use == "run" else 0
        self._shares, self._trails = ShareHistory(self._first, 1), Trails()
        self._kept: deque[tuple[Rows, Sequence[Any]]] = deque()
        self._n_kept = 0
        self._room = min(model.window_size, _MOST_ROWS, max(_MOST_VALUES // len(features), 64))
        # Now, since a fitted model is later set to go on as a stream, and its rows then age.
        self._fitted = freeze(model) if use == "fit" else None
        self._sampled = (
            SampledTexts(self._fitted, self._room, read) if self._fitted and field else None
        )

    def labelled(self, items: Sequence[Any], rows: Rows, labels: Labels) -> None:
        self._shares = self._shares.with_rows(self._next, labels.cluster, labels.outlier_score > 1)
        self._next += len(items)
        if self._use != "fit" and (self._field or self._use == "label"):
            self._keep(rows.take(np.arange(len(items))[-self._room :]), items[-self._room :])
        elif self._fitted and self._sampled:
            self._sampled.add(items, self._in_columns(self._fitted, rows)[1], rows.weights)

    def learned(self) -> None:
        if self._model.n_learned >= self._model.batch_size:  # until then centers are provisional
            self._trails = self._trails.noted(self._model.n_learned, centers_of(self._model))

    def rows(self) -> tuple[FrozenWindow, Captioned | None]:
        window, captioned = self._fitted or freeze(self._model), None
        if self._sampled and self._field:
            captioned = self._sampled.captioned(self._field)
        elif self._kept:
            rows = Rows.joined([rows for rows, _ in self._kept]).take(slice(-self._room, None))
            if self._use == "label":
                window = window.of_rows(rows.table(self._names))
            if self._field:
                texts = self._read([item for _, own in self._kept for item in own][-self._room :])
                names, cells = self._in_columns(window, rows)
                captioned = Captioned(self._field, names, cells, texts, rows.weights)
        return window, captioned

    def content(self, unusual: Sequence[UnusualRow]) -> Content:
        window, captioned = self.rows()
        axis = "rows learned" if self._use == "run" else "row of the file"
        events = [
            (event, float(event["n_learned"]) if event["n_learned"] > self._first else None)
            for event in (self._model.events() if self._use == "run" else ())
        ]
        past = Past([Chart("all", axis, self._shares.shares(self._next))], events, self._trails)
        return Painter().content(window, past, captioned, unusual)

    def _in_columns(self, window: FrozenWindow, rows: Rows) -> tuple[tuple[Hashable, ...], Matrix]:
        """Return rows as a window holds them, with a column for each value of a category."""
        if not rows.coded:
            return self._names, rows.values
        window = window.of_rows(rows.table(self._names))
        return window.view.features.names, window.first_rows(len(rows.values))

    def _keep(self, rows: Rows, items: Sequence[Any]) -> None:
        if not items:
            return
        self._kept.append((rows, items))
        self._n_kept += len(items)
        while self._n_kept - len(self._kept[0][1]) >= self._room:
            self._n_kept -= len(self._kept.popleft()[1])
