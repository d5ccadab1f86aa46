"""What the dashboard keeps of a daemon with a model for each key.

The daemon's thread only notes outliers. All that takes a look at every key, or at a key's model, is
left to the thread that draws.
"""

import functools
import json
from collections import Counter
from collections.abc import Callable

import msgspec

from streamgc._internal import freeze, keyed_of
from streamgc._keyed.keys import Key
from streamgc._report.page.alone import past_of
from streamgc._report.page.content import Content, Painter, Past
from streamgc._report.page.listing import first_keys, key_text, listed_keys
from streamgc._report.page.unusual import UnusualRows
from streamgc.kafka._dashboard.drawing import MOST_ROWS, Subject
from streamgc.kafka._dashboard.tap import Digest
from streamgc.kafka._service.keyed import entries
from streamgc.kafka._service.keyed.ledger import Ledger

# Outliers are counted for this many periods of these seconds, so that an old fault gives way.
_PERIODS, _PERIOD_SECONDS = 60, 60
# As many as the page has lines for.
_MOST_LISTED = 200


class KeyedRecord:
    """Others read what the daemon's thread writes by copying each dict, which takes one step."""

    n_learned = None
    """To count would take a look at every key."""

    def __init__(self, ledger: Ledger, now: Callable[[], float]) -> None:
        self._ledger, self._now = ledger, now
        self._unusual = UnusualRows()
        self._outliers: dict[int, Counter[Key]] = {}
        self._changes = 0

    def take(self, digest: Digest) -> None:
        """Add a round."""
        now = self._now()
        if digest.outliers:
            period = int(now // _PERIOD_SECONDS)
            if period not in self._outliers:
                self._outliers = self._recent() | {period: Counter()}
            self._outliers[period].update(digest.outliers)
        for row in digest.unusual:
            self._unusual.add(row._replace(at=now))
        self._changes += bool(digest.counts)

    def observe(self, ledger: Ledger, lag: int) -> None:
        """Follow the daemon's ledger, which is another once it has taken over from a daemon."""
        self._changes += ledger is not self._ledger
        self._ledger = ledger

    def subjects(self, key_id: str, wanted: str) -> dict[str, Subject]:
        """Return the list of keys that have some `wanted` words, and any key that is open."""
        changes, now = self._changes, self._now()
        found = {"keys": Subject(wanted, changes, now, functools.partial(self._listed, wanted))}
        if (key := _key_from(key_id)) is not None:
            found["content"] = Subject(key_id, changes, now, functools.partial(self._opened, key))
        return found

    def _recent(self) -> dict[int, Counter[Key]]:
        oldest = self._now() // _PERIOD_SECONDS - _PERIODS
        return {period: own for period, own in self._outliers.copy().items() if period >= oldest}

    def _listed(self, wanted: str, _: Painter) -> Content:
        ledger, outliers = self._ledger, Counter[Key]()
        for counts in self._recent().values():
            outliers.update(dict(counts))
        models = keyed_of(ledger.model)
        stored = map(entries.facts_of, list(ledger.closed.values()))
        n_learned = {note.key: n for note, n in stored}
        n_learned.update((key, own.n_learned) for key, own in list(models.models.items()))
        keys = n_learned.keys() | outliers.keys()
        if words := wanted.lower().replace(",", " ").split():
            names = ((key, key_text(key).lower()) for key in keys)
            keys = {key for key, name in names if all(map(name.__contains__, words))}
        first = first_keys(keys, outliers, _MOST_LISTED)
        return listed_keys(first, json.dumps, n_learned, outliers, self._unusual) | {
            "n_learned": models.n_dropped_rows + sum(n_learned.values()),
            "n_dropped": models.n_dropped,
            "n_matches": len(keys),
        }

    def _opened(self, key: Key, painter: Painter) -> Content:
        """A driver of shards has a key's model as of its last checkpoint."""
        ledger, unusual = self._ledger, self._unusual.ranked(key)
        model = keyed_of(ledger.model).models.get(key)
        if model is None and (entry := ledger.closed.get(entries.name_of(key))):
            model = entries.model_in(entry, ledger.model)
        if model is None:
            return painter.content(None, Past(), unusual=unusual) | {"absent": True}
        window = freeze(model, MOST_ROWS)
        return painter.content(window, past_of(model, window), unusual=unusual)


def _key_from(key_id: str) -> Key | None:
    try:
        return entries.key_from(msgspec.convert(json.loads(key_id), str | list[str]))
    except (ValueError, RecursionError):
        return None
