"""Which keys have changed since the last checkpoint, and since they were last reported.

To store many keys takes seconds, so it is done a few at a time, between rounds. A checkpoint still
has every key as it was at one moment: one that is about to learn before its turn is copied first.
"""

import contextlib
import copy
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from msgspec.structs import replace

from streamgc._internal import keyed_of, model_of
from streamgc._keyed.keys import Key
from streamgc._model.model import Model
from streamgc.kafka._service.keyed import entries
from streamgc.kafka._service.keyed.entries import KeyChanges, Note, StoredKeys
from streamgc.keyed import KeyedClustering


class Ledger:
    """A keyed model, with what has yet to be stored or reported of it.

    Attributes
    ----------
    by_message_key
        Whether a key is its message's, and no field.
    closed
        The entries whose models are not in `model`. A driver of shards never opens them.
    untold, gone
        The keys whose clusters the centers topic has yet to get, longest due first; and the labels
        there of dropped keys.
    told
        Whether the entries' word that a key is untold is out of date.
    """

    def __init__(self, model: KeyedClustering, by_message_key: bool) -> None:
        self.model, self.by_message_key = model, by_message_key
        self.closed: dict[str, bytes] = {}
        self.notes: dict[Key, Note] = {}
        self.untold: dict[Key, None] = {}
        self.gone: dict[Key, tuple[int, ...]] = {}
        self.told = True
        self._models = keyed_of(model)
        self._models.on_drop = self._forget
        self._tick = 0
        self._changed: set[Key] = set()
        self._due: dict[Key, tuple[Note, Model] | None] = {}
        self._copied: set[Key] = set()
        self._unsaved: dict[str, bytes | None] = {}

    @classmethod
    def restore(cls, stored: StoredKeys, extra: Mapping[str, Any]) -> Self:
        """Remake a ledger from a checkpoint, with its entries closed."""
        facts = extra["kafka"]["keys"]
        ledger = cls(stored.empty(extra), facts["by_message_key"])
        ledger.closed, ledger.told = dict(stored.entries), facts["told"]
        ledger.gone = {entries.key_from(key): tuple(labels) for key, labels in facts["gone"]}
        return ledger

    def facts(self) -> dict[str, Any]:
        """Return all but the entries as JSON-ready data."""
        return {
            "by": self.model.by,
            "by_message_key": self.by_message_key,
            "max_keys": self.model.max_keys,
            "n_dropped": self._models.n_dropped,
            "n_dropped_rows": self._models.n_dropped_rows,
            "told": self.told and not self.untold,
            "gone": list(self.gone.items()),
        }

    @property
    def n_learned(self) -> int:
        """The rows learned for all keys, open or not."""
        return self.model.n_learned + sum(entries.facts_of(e)[1] for e in self.closed.values())

    def open(self) -> None:
        """Bring the closed entries' models into `model`."""
        for note, entry in entries.by_idleness(self.closed):
            self._models.models[note.key] = entries.model_in(entry, self.model)
            self.notes[note.key], self._tick = note, note.tick
            if note.untold and not self.told:
                self.untold[note.key] = None
        self.closed, self.told = {}, True
        self._models.trim()

    @contextlib.contextmanager
    def learning(self, keys: Sequence[Key], partitions: Sequence[int]) -> Iterator[None]:
        """Let the model learn rows of these keys, which came from these partitions."""
        latest = dict(zip(keys, partitions, strict=True))
        for key in (self._due.keys() & latest.keys()) - self._copied:
            if (due := self._due[key]) is not None:
                self._due[key] = due[0], copy.deepcopy(due[1])
                self._copied.add(key)
        yield
        # By the clock, so that the keys of several shards fall into one order.
        tick, notes, models = max(self._tick, time.time_ns()), self.notes, self._models.models
        for key in reversed(dict.fromkeys(reversed(keys))):
            if key in models:
                tick += 1
                old = notes.get(key) or Note(key)
                notes[key] = Note(key, tick, latest[key], old.outliers, old.events, old.labels)
                self.untold[key] = None
                self._changed.add(key)
        self._tick = tick

    def count_outliers(self, keys: Iterable[Key]) -> None:
        """Add one for each of the rows that have just been learned, and had scored above 1."""
        for key in keys:
            if (note := self.notes.get(key)) is not None:
                self.notes[key] = replace(note, outliers=note.outliers + 1)

    def reported(self, key: Key, events: int, labels: tuple[int, ...]) -> None:
        """Note what the centers topic now has of a key."""
        old = self.notes[key]
        self.notes[key] = replace(old, events=events, labels=labels, untold=False)
        del self.untold[key]
        if (events, labels) != (old.events, old.labels):
            self._changed.add(key)

    @property
    def has_changes(self) -> bool:
        """Whether some key is not stored as it is now."""
        return bool(self._changed or self._due or self._unsaved)

    def freeze(self) -> None:
        """Make this the moment of the next `take`."""
        notes, models = self.notes, self._models.models
        for key in self._changed:
            self._due[key] = (notes[key], model_of(models[key])) if key in notes else None
        self._copied -= self._changed
        self._changed = set()

    def take(self, until: float) -> KeyChanges | None:
        """Work until a time, by `time.monotonic`. Return the changes, once it has them all."""
        while self._due:
            key, due = self._due.popitem()
            self._unsaved[entries.name_of(key)] = due and entries.pack(*due)
            if time.monotonic() >= until:
                return None
        changes, self._unsaved, self._copied = KeyChanges(self._unsaved), {}, set()
        return changes

    def put_back(self, changes: KeyChanges) -> None:
        """Have the next `take` include what could not be stored."""
        self._unsaved = {**changes.entries, **self._unsaved}

    def renew(self) -> None:
        """Have the next `freeze` and `take` give every key."""
        self._changed.update(self.notes)
        self._unsaved.update(self.closed)

    def absorb(self, changes: Mapping[str, bytes | None]) -> None:
        """Take in entries that were made elsewhere."""
        self._unsaved.update(changes)
        for name, entry in changes.items():
            if entry is None:
                self.closed.pop(name, None)
            else:
                self.closed[name] = entry

    def _forget(self, key: Key) -> None:
        self._changed.add(key)
        self.untold.pop(key, None)
        if (note := self.notes.pop(key, None)) is not None and note.labels:
            self.gone[key] = note.labels
