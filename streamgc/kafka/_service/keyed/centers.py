"""Tells of the clusters of the keys that have learned, a few keys at a time."""

import math
import time

from streamgc._internal import keyed_of
from streamgc._keyed.keys import Key
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._service import news
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.keyed.pace import Pace
from streamgc.kafka._service.outputs import OutputTopic

# Once asked to stop, the keys that this leaves are reported by the next run.
_LAST_SECONDS = 1.0


class KeyedCenterReports:
    """Goes through the keys that have learned, every `--centers-interval` or as often as it can.

    Events go with their key's report. They bring no checkpoint, and are not logged: among many
    keys there is always one.
    """

    def __init__(self, context: DaemonContext) -> None:
        assert context.state.keys is not None
        self._context, self._keys = context, context.state.keys
        self._pace = Pace(context.options.max_delay)
        self._due, self._left = 0.0, list[Key]()
        self._drafted: list[tuple[Key, int, tuple[int, ...]]] = []
        self._buried: list[Key] = []

    def needs_checkpoint(self, model: GradientClustering) -> bool:
        return False

    def draft(
        self, model: GradientClustering, output: OutputTopic | None, *, last: bool
    ) -> list[Outgoing]:
        """Return some of what is due, or with `last` all. It stays due until `sent`."""
        keys, self._drafted, self._buried = self._keys, [], list(self._keys.gone)
        if output is None:
            return []
        messages = [
            news.message(output, key, label, None)
            for key, labels in keys.gone.items()
            for label in labels
        ]
        if last or (not self._left and time.monotonic() >= self._due):
            self._left = list(reversed(keys.untold))
            self._due = time.monotonic() + self._context.options.centers_interval
        with self._pace.spell() as until:
            if last:
                until = time.monotonic() + _LAST_SECONDS if self._context.stopping() else math.inf
            while self._left:
                if (key := self._left.pop()) in keys.untold:
                    messages += self._report(key, output)
                if time.monotonic() >= until:
                    break
        return messages

    def sent(self) -> None:
        """Note that the last draft was delivered."""
        for key in self._buried:
            del self._keys.gone[key]
        for told in self._drafted:
            self._keys.reported(*told)
        self._drafted, self._buried = [], []

    def _report(self, key: Key, output: OutputTopic) -> list[Outgoing]:
        model, note = keyed_of(self._keys.model).models[key], self._keys.notes[key]
        count, events = news.events_since(model, note.events)
        reports, labels = news.reports(model, events, count, note.labels, everyone=True)
        self._drafted.append((key, count, tuple(labels)))
        return [news.message(output, key, *report) for report in reports]
