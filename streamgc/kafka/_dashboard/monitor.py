"""What the dashboard keeps of a daemon's past. The daemon's thread writes it, and others read."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamgc._wording import shortened
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._dashboard.keyed import KeyedRecord
from streamgc.kafka._dashboard.single import SingleRecord
from streamgc.kafka._service.keyed.ledger import Ledger
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.round import PublishedCounts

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


class DashboardMetrics(Metrics):
    """The `Monitor` of a daemon that has a dashboard.

    What other threads read is replaced whole, or is a deque, which they copy in one step.

    Attributes
    ----------
    record
        What is kept of the model, or of those of all keys.
    """

    def __init__(self, model: GradientClustering | Ledger) -> None:
        super().__init__()
        self._epoch = time.time() - time.monotonic()
        self._readings = deque([Reading(self.now(), 0, 0.0, 0)], _RATE_SPAN)
        self._reasons: dict[str, tuple[int, float]] = {}  # how often, and when last
        self._lags: Mapping[Partition, int] | None = None
        self._n_labelled = self._n_rejected = 0
        self.record = (
            KeyedRecord(model, self.now)
            if isinstance(model, Ledger)
            else SingleRecord(model, self.now)
        )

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
            self.record.take(counts.digest)

    def observe(self, model: Any, lag: Mapping[Partition, int]) -> None:
        now, behind = self.now(), sum(lag.values())
        self.record.observe(model, behind)
        self._lags = dict(lag)
        self._readings.append(Reading(now, self._n_labelled, self._rate_at(now), behind))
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
            "observed": self._readings[-1].at,
            "trouble": [shortened(fault, 2 * _REASON_BYTES) for fault in self.trouble()],
            "n_learned": self.record.n_learned,
            "rejected": self._n_rejected,
            "rate": self._rate_at(now),
            "lag": self.lag,
            "furthest": (str(furthest), lags[furthest]) if furthest and lags[furthest] else None,
            "times": [round(reading.at, 1) for reading in readings],
            "rates": [round(reading.rate, 1) for reading in readings],
            "lags": [reading.lag for reading in readings],
            "reasons": [{"reason": reason, "n": n, "at": at} for reason, (n, at) in reasons],
        }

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
