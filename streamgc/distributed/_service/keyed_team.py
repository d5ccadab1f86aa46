"""The driver's side of `KeyedWorker`: deal out the keys, and put the checkpoints together.

Shards share no model, so the latest checkpoints of all make a sound one, whenever each was taken.
"""

import logging
from collections import Counter
from collections.abc import Collection
from typing import Any

from streamgc._internal import keyed_of
from streamgc._logging import ThrottledLog
from streamgc._records.schema import listed
from streamgc.distributed._pool import ActorPool
from streamgc.distributed._service.reports import ShardReport
from streamgc.distributed._service.team import TURN_SECONDS, Team
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.keyed import entries
from streamgc.kafka._service.keyed.entries import KeyChanges, StoredKeys

log = logging.getLogger("streamgc")


def check_partitions(partitions: Collection[Partition]) -> None:
    """Refuse topics in which one key would have partitions of different numbers."""
    widths = Counter(at.topic for at in partitions)
    if len(set(widths.values())) > 1:
        raise ValueError(
            f"{listed(sorted(widths))} have different numbers of partitions, so a key could reach "
            "two shards; give them the same number, or run without --shards"
        )


class KeyedTeam(Team):
    """Runs prepared actors on from a state, whose entries stay closed."""

    def __init__(self, pool: ActorPool, context: DaemonContext) -> None:
        super().__init__(pool, context)
        state, n = context.state, len(pool)
        assert state.keys is not None
        self._keys, self._hurrying = state.keys, context.stopping
        self._owners: dict[str, int] = {}
        self._learned = False
        self._log = ThrottledLog()
        dealt: list[dict[str, bytes]] = [{} for _ in range(n)]
        for name, entry in self._keys.closed.items():
            owner = self._owners[name] = entries.facts_of(entry)[0].partition % n
            dealt[owner][name] = entry
        self._counts = list(map(len, dealt))
        extra = state.extra()
        self._facts = [self._own_facts(i, extra["kafka"]["keys"]) for i in range(n)]
        level, arguments = log.getEffectiveLevel(), []
        for own, facts, assignment in zip(dealt, self._facts, self.assignments, strict=True):
            mine = extra | {"kafka": extra["kafka"] | {"keys": facts}}
            stored = StoredKeys(state.model, own)
            arguments.append((context.options, stored, mine, state.progress, assignment, level))
        pool.call_all("begin", arguments)
        for i in range(n):
            self._request_report(i)

    def turn(self) -> None:
        self._receive(TURN_SECONDS)

    def sync_state(self) -> bool:
        """The state is as recent as each shard's last checkpoint."""
        learned, self._learned = self._learned, False
        return learned

    def _own_facts(self, i: int, facts: dict[str, Any]) -> dict[str, Any]:
        """A shard has room for the keys that it is dealt, and for its partitions' share of more."""
        places, most, held = self._state.progress.places, facts["max_keys"], sum(self._counts)
        own = sum(self.assignments[i].includes(at, self._options) for at in places)
        room = self._counts[i] + (most - held) * own // max(len(places), 1)
        room = room if held <= most else self._counts[i] * most // held
        first = {} if i == 0 else {"n_dropped": 0, "n_dropped_rows": 0, "gone": []}
        return facts | first | {"max_keys": max(room, 1)}

    def _request_report(self, i: int) -> None:
        self._shards[i].ticket = self._pool.send(i, "report", self._stopping, self._hurrying())

    def _take_in(self, i: int, report: ShardReport) -> None:
        if report.keys is not None:
            self._counts[i] = report.keys
            self._monitor.count_keys(sum(self._counts), report.dropped)
        for extra, changes in report.saved:
            self._keys.absorb(self._owned(i, changes))
            self._learned |= bool(changes.entries)
            progress = Progress.from_state(extra["kafka"]["progress"])
            self._move_on(self._state.progress, i, progress.places)
            self._facts[i] = extra["kafka"]["keys"]
            self._sum_up()

    def _owned(self, i: int, changes: KeyChanges) -> dict[str, bytes | None]:
        """A key is the shard's that last had it learn, and only that one may drop it."""
        owned: dict[str, bytes | None] = {}
        for name, entry in changes.entries.items():
            owner = self._owners.get(name, i)
            if entry is not None:
                owned[name], self._owners[name] = entry, i
            elif owner == i and self._owners.pop(name, None) is not None:
                owned[name] = None
            if entry is not None and owner != i:
                self._log.warn(
                    "moved",
                    "a key has come in the partitions of two shards, and has a model in each, of "
                    "which checkpoints keep the latest; send each key to one partition, or run "
                    "without --shards",
                )
        return owned

    def _sum_up(self) -> None:
        keys, models, each = self._keys, keyed_of(self._keys.model), self._facts
        models.n_dropped = sum(facts["n_dropped"] for facts in each)
        models.n_dropped_rows = sum(facts["n_dropped_rows"] for facts in each)
        keys.told = all(facts["told"] for facts in each)
        keys.gone = {key: labels for facts in each for key, labels in facts["gone"]}
