"""What one pass of labelling works with."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from streamgc._internal import AnyModel
from streamgc._keyed.keys import Key
from streamgc._records.objects import decode_all
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Rows, Schema
from streamgc._records.source import RecordSource
from streamgc._report.page.captions import caption
from streamgc._report.page.ranking import Ranking

if TYPE_CHECKING:
    from streamgc._report.page.recording import Recording

Options = Mapping[str, Any]
# A summary names this many outliers.
MOST_NAMED = 5


@dataclass
class Work:
    """A source, a model, and what is noted of the rows as they go by.

    Attributes
    ----------
    features
        The model's names for the columns of the rows that `embed` returns.
    use
        "run" if the model learns the rows, "fit" if it has learned them, or else "label".
    earlier
        Each key's outliers in the runs that a stored model has been through.
    recording
        There is one for a page, and to describe clusters by their texts.
    """

    options: Options
    source: RecordSource
    schema: Schema
    model: AnyModel
    features: Sequence[Hashable]
    embed: Callable[[Rows], Rows]
    use: Literal["run", "fit", "label"]
    earlier: Counter[Key] = field(default_factory=Counter)
    counts: RowCounts = field(default_factory=RowCounts)

    def __post_init__(self) -> None:
        shown, paged = self.options["show_field"] or self.schema.text, self.options["report"]
        self.recording: Recording | None = None
        self.ranking = Ranking(
            self.model, self.features, self._texts if shown else None, self.source.unit,
            most=None if paged else MOST_NAMED, explained=self.schema.text is None,
        )  # fmt: skip
        if paged or shown:
            from streamgc._report.page import recording

            self.recording = recording.Recording(
                self.model, self.features, self.use, shown, self._texts, self.ranking
            )

    def _texts(self, items: Sequence[Any]) -> list[str]:
        records, _ = decode_all(self.source.objects(items, self.schema)[0])
        shown: Any = self.options["show_field"] or self.schema.text
        return [caption(record, shown) for record in records]
