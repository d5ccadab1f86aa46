"""Checkpoints of many keys, which are gathered between rounds and written from a thread."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from streamgc.kafka._service.checkpoints import Checkpoints, CheckpointStore, KeysLost
from streamgc.kafka._service.keyed.entries import KeyChanges
from streamgc.kafka._service.keyed.pace import Pace
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.state import DaemonState


def checkpoints_for(
    store: CheckpointStore, state: DaemonState, metrics: Metrics, options: DaemonOptions
) -> Checkpoints:
    """Return the kind of checkpoints that a state needs."""
    if state.keys is None:
        return Checkpoints(store, state, metrics, options.checkpoint_interval)
    return KeyedCheckpoints(store, state, metrics, options.checkpoint_interval, options.max_delay)


class _Writing(NamedTuple):
    extra: dict[str, Any]
    changes: KeyChanges
    done: Future[None]


class KeyedCheckpoints(Checkpoints):
    """Writes the keys that have changed, with the offsets of the moment at which it began."""

    def __init__(
        self, store: CheckpointStore, state: DaemonState, metrics: Metrics, interval: float,
        max_delay: float,
    ) -> None:  # fmt: skip
        super().__init__(store, state, metrics, interval)
        assert state.keys is not None
        self._keys, self._pace = state.keys, Pace(max_delay)
        self._thread = ThreadPoolExecutor(1, "streamgc-checkpoint")
        self._frozen: dict[str, Any] | None = None
        self._writing: _Writing | None = None
        self._whole = False

    def advance(self) -> None:
        """Do a little of the checkpoint that is due. It stays due until it is written."""
        with self._absorbing(), self._pace.spell() as until:
            if self._writing is None and (self._frozen is not None or self._freeze()):
                self._gather(until)
            elif self._writing is not None and self._writing.done.done():
                self._finish()
        if self._frozen is None and self._writing is None:
            self._interval.restart()

    def write(self) -> None:
        with self._absorbing():
            self._finish()
        try:
            self._write_now()
        except OSError:
            if not self._whole:
                raise
            self._write_now()

    def _write_now(self) -> None:
        if self._freeze():
            self._gather(math.inf)
            self._finish()

    def _freeze(self) -> bool:
        """Have the next checkpoint be of this moment, unless the last is. Return whether."""
        extra = self._state.extra()
        changed = extra != self._saved or self._keys.has_changes
        self._frozen = extra if changed else None
        self._keys.freeze()
        return changed

    def _gather(self, until: float) -> None:
        if (changes := self._keys.take(until)) is not None:
            assert self._frozen is not None
            extra, self._frozen = self._frozen, None
            changes = changes._replace(whole=self._whole)
            done = self._thread.submit(self._store.save, self._state.model, extra, changes)
            self._writing = _Writing(extra, changes, done)

    def _finish(self) -> None:
        writing, self._writing = self._writing, None
        if writing is None:
            return
        with self._saving(writing.extra):
            try:
                writing.done.result()
            except OSError as error:
                self._keys.put_back(writing.changes)
                if isinstance(error, KeysLost):
                    self._keys.renew()
                    self._whole = True
                raise
        self._whole = False
