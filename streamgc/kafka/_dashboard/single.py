"""What the dashboard keeps of a single model's past."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from streamgc._internal import FrozenWindow, centers_of, counted_events, event_count, freeze
from streamgc._records.schema import Rows
from streamgc._report.page.captions import Captioned
from streamgc._report.page.content import Chart, Content, Painter, Past
from streamgc._report.page.history import MOST_PERIODS, ShareHistory, Trails
from streamgc._report.page.unusual import UnusualRow, UnusualRows
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._dashboard.allowance import Allowance
from streamgc.kafka._dashboard.drawing import MOST_ROWS, Subject
from streamgc.kafka._dashboard.tap import MOST_CAPTIONED, Digest, Excerpt

# The charts of shares, and the seconds that each spans at most.
_SPANS = {"10 minutes": 600, "24 hours": 86_400}
# A chart's first periods are about this many seconds, and double until they fill its span.
_FIRST_PERIOD = 1.5
# Copying the window may take these shares of the time, busy or not.
_COPYING_SHARES = 0.003, 0.03
_MOST_CAPTIONED_VALUES = 2**22


class Moment(NamedTuple):
    """A model and its past, all as they were at one time. `changes` rises when they differ."""

    at: float
    changes: int
    window: FrozenWindow
    shares: Mapping[str, ShareHistory]
    events: Sequence[tuple[Event, float | None]]
    trails: Trails
    parts: Sequence[Excerpt]
    unusual: Sequence[UnusualRow]

    def draw(self, painter: Painter) -> Content:
        """Describe it."""
        return painter.content(self.window, self.past(), self.captioned(), self.unusual)

    def past(self) -> Past:
        """Return the shares, events and trails. A longer chart comes once a shorter one is full."""
        charts = []
        for name, history in self.shares.items():
            charts.append(Chart(name, "time", history.shares(self.at)))
            if self.at - history.origin <= _SPANS[name]:
                break
        return Past(charts, self.events, self.trails)

    def captioned(self) -> Captioned | None:
        """Return recent rows, in the model's columns, with the text of --show-field."""
        if not (self.parts and self.window.n_learned):
            return None
        field, names, _, _ = self.parts[-1]
        texts = [text for part in self.parts for text in part.texts]
        window = self.window.of_rows(Rows.joined([part.rows for part in self.parts]).table(names))
        return Captioned(field, tuple(window.centers().names), window.first_rows(len(texts)), texts)


class SingleRecord:
    """The daemon's thread writes it, and others read just its `moment`.

    Attributes
    ----------
    moment
        The latest that there was time to copy.
    """

    def __init__(self, model: GradientClustering, now: Callable[[], float]) -> None:
        self._now = now
        self._shares = {name: _history(now(), span) for name, span in _SPANS.items()}
        self._trails = Trails()
        self._n_events, events = counted_events(model)
        self._events: list[tuple[Event, float | None]] = [(event, None) for event in events]
        self._captioned: deque[Excerpt] = deque()
        self._n_captioned = 0
        self._unusual = UnusualRows()
        self._changes = 0
        self._copying = Allowance(*_COPYING_SHARES)
        self.n_learned = model.n_learned
        self.moment = self._moment(freeze(model, MOST_ROWS))

    def subjects(self, key_id: str, wanted: str) -> dict[str, Subject]:
        """Return what there is to draw, which is the same for every reader."""
        moment = self.moment
        return {"content": Subject("", moment.changes, moment.at, moment.draw)}

    def take(self, digest: Digest) -> None:
        """Add a round."""
        now = self._now()
        if digest.counts:
            shares = self._shares.items()
            self._shares = {name: history.added(now, digest.counts) for name, history in shares}
        if (new_rows := digest.captioned) is not None:
            self._keep(new_rows)
        for row in digest.unusual:
            self._unusual.add(row._replace(at=now))
        self._changes += bool(digest.counts or new_rows)

    def observe(self, model: GradientClustering, lag: int) -> None:
        """Take note of the model as it is now, if there is time."""
        now, window = self._now(), self.moment.window
        if event_count(model) != self._n_events:
            self._stamp_events(model, now)
        if model.n_learned != window.n_learned and self._copying.is_open(lag):
            began, window = time.thread_time(), freeze(model, MOST_ROWS)
            if model.n_learned >= model.batch_size:  # until then centers are provisional
                self._trails = self._trails.noted(model.n_learned, centers_of(model))
            self._copying.spend(time.thread_time() - began)
            self._changes += 1
        if model.n_learned == window.n_learned:
            self.moment = self._moment(window)
        self.n_learned = model.n_learned

    def _moment(self, window: FrozenWindow) -> Moment:
        past = self._shares, self._events, self._trails, tuple(self._captioned)
        return Moment(self._now(), self._changes, window, *past, self._unusual.ranked())

    def _keep(self, new: Excerpt) -> None:
        self._captioned.append(new)
        self._n_captioned += len(new.texts)
        most = min(MOST_CAPTIONED, _MOST_CAPTIONED_VALUES // len(new.names))
        while self._n_captioned - len(self._captioned[0].texts) >= most:
            self._n_captioned -= len(self._captioned.popleft().texts)

    def _stamp_events(self, model: GradientClustering, now: float) -> None:
        """Date the new events. A model that has gone back to a checkpoint has fewer than before."""
        count, events = counted_events(model)
        dates = dict(enumerate((at for _, at in self._events), self._n_events - len(self._events)))
        numbered = enumerate(events, count - len(events))
        self._events = [(event, dates.get(number, now)) for number, event in numbered]
        self._n_events = count
        self._changes += 1


def _history(now: float, span: float) -> ShareHistory:
    width = widest = span / MOST_PERIODS
    while width > _FIRST_PERIOD:
        width /= 2
    return ShareHistory(now, width, widest)
