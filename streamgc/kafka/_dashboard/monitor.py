"""What the dashboard keeps of a daemon's past. The daemon's thread writes it, and others read."""

import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamgc._internal import FrozenWindow, centers_of, counted_events, event_count, freeze
from streamgc._records.schema import Rows
from streamgc._report.page.captions import Captioned
from streamgc._report.page.content import Chart, Past
from streamgc._report.page.history import MOST_PERIODS, ShareHistory, Trails
from streamgc._report.text import shortened
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._dashboard.allowance import Allowance
from streamgc.kafka._dashboard.tap import MOST_CAPTIONED, Digest, Excerpt
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.round import PublishedCounts

# The charts of shares, and the seconds that each spans at most.
_SPANS = {"10 minutes": 600, "24 hours": 86_400}
# A chart's first periods are about this many seconds, and double until they fill its span.
_FIRST_PERIOD = 1.5
# A longer window is sampled, and copying it may take these shares of the time, busy or not.
_MOST_ROWS, _COPYING_SHARES = 8192, (0.003, 0.03)
_MOST_CAPTIONED_VALUES = 2**22
# The kinds of reason that were met last are kept. More than this would not be read.
MOST_REASONS, _REASON_BYTES = 20, 300
# Rounds are bursts, so a rate is taken over these many seconds.
_RATE_SECONDS = 5.0
# The charts of the rate and the lag span these many, with a reading in each.
_RATE_SPAN = 600


class Reading(NamedTuple):
    """The rows labelled so far, their rate of late, and the lag, at one time."""

    at: float
    labelled: int
    rate: float
    lag: int


class Moment(NamedTuple):
    """A model and its past, all as they were at one time. `changes` rises when they differ."""

    at: float
    changes: int
    window: FrozenWindow
    shares: Mapping[str, ShareHistory]
    events: Sequence[tuple[Event, float | None]]
    trails: Trails
    parts: Sequence[Excerpt]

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


class DashboardMetrics(Metrics):
    """The `Monitor` of a daemon that has a dashboard.

    What other threads read is replaced whole, or is a deque, which they copy in one step.

    Attributes
    ----------
    moment
        The latest that there was time to copy.
    """

    def __init__(self, model: GradientClustering) -> None:
        super().__init__()
        self._epoch = time.time() - time.monotonic()
        now = self.now()
        self._shares = {name: _history(now, span) for name, span in _SPANS.items()}
        self._trails = Trails()
        self._n_events, events = counted_events(model)
        self._events: list[tuple[Event, float | None]] = [(event, None) for event in events]
        self._captioned: deque[Excerpt] = deque()
        self._n_captioned = 0
        self._readings = deque([Reading(now, 0, 0.0, 0)], _RATE_SPAN)
        self._reasons: dict[str, tuple[int, float]] = {}  # how often, and when last
        self._lags: Mapping[Partition, int] | None = None
        self._n_labelled = self._n_rejected = self._changes = 0
        self._n_learned = model.n_learned
        self._copying = Allowance(*_COPYING_SHARES)
        self.moment = self._moment(freeze(model, _MOST_ROWS))

    def now(self) -> float:
        """Return the seconds since 1970, by a clock that is never set back."""
        return self._epoch + time.monotonic()

    def count_published(self, counts: PublishedCounts) -> None:
        super().count_published(counts)
        self._n_labelled += counts.labelled
        self._n_rejected += counts.rejected
        if counts.reasons:
            self._count_reasons(counts.reasons)
        if counts.digest is not None:
            self._take(counts.digest)

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        now, window = self.now(), self.moment.window
        if event_count(model) != self._n_events:
            self._stamp_events(model, now)
        if model.n_learned != window.n_learned and self._copying.is_open(sum(lag.values())):
            began, window = time.thread_time(), freeze(model, _MOST_ROWS)
            if model.n_learned >= model.batch_size:  # until then centers are provisional
                self._trails = self._trails.noted(model.n_learned, centers_of(model))
            self._copying.spend(time.thread_time() - began)
            self._changes += 1
        if model.n_learned == window.n_learned:
            self.moment = self._moment(window)
        self._n_learned, self._lags = model.n_learned, dict(lag)
        self._readings.append(Reading(now, self._n_labelled, self._rate_at(now), sum(lag.values())))
        super().observe(model, lag)

    @property
    def lag(self) -> int | None:
        """The offsets that are yet to be read, if that is known."""
        return None if self._lags is None else sum(self._lags.values())

    def status(self) -> dict[str, Any]:
        """Return the daemon's own figures, ready for JSON."""
        now, lags = self.now(), self._lags or {}
        readings = [reading for reading in list(self._readings) if now - reading.at < _RATE_SPAN]
        furthest = max(lags, key=lags.__getitem__, default=None)
        reasons = sorted(self._reasons.items(), key=lambda kind: -kind[1][0])
        return {
            "now": now,
            "trouble": [shortened(fault, 2 * _REASON_BYTES) for fault in self.trouble()],
            "n_learned": self._n_learned,
            "rejected": self._n_rejected,
            "rate": self._rate_at(now),
            "lag": self.lag,
            "furthest": (str(furthest), lags[furthest]) if furthest and lags[furthest] else None,
            "times": [round(reading.at, 1) for reading in readings],
            "rates": [round(reading.rate, 1) for reading in readings],
            "lags": [reading.lag for reading in readings],
            "reasons": [{"reason": reason, "n": n, "at": at} for reason, (n, at) in reasons],
        }

    def _moment(self, window: FrozenWindow) -> Moment:
        past = self._shares, self._events, self._trails, tuple(self._captioned)
        return Moment(self.now(), self._changes, window, *past)

    def _rate_at(self, now: float) -> float:
        readings = list(self._readings)
        since = next((r for r in reversed(readings) if now - r.at >= _RATE_SECONDS), readings[0])
        return (self._n_labelled - since.labelled) / max(now - since.at, 1.0)

    def _count_reasons(self, kinds: Counter[str]) -> None:
        reasons, now = dict(self._reasons), self.now()
        for kind, n in reversed(kinds.most_common(MOST_REASONS)):
            reason = shortened(kind, _REASON_BYTES)
            reasons[reason] = n + reasons.pop(reason, (0, now))[0], now
        self._reasons = dict(list(reasons.items())[-MOST_REASONS:])

    def _take(self, digest: Digest) -> None:
        now = self.now()
        if digest.counts:
            shares = self._shares.items()
            self._shares = {name: history.added(now, digest.counts) for name, history in shares}
        if (new_rows := digest.captioned) is not None:
            self._keep(new_rows)
        self._changes += bool(digest.counts or new_rows)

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
