"""Checkpoints in a compacted topic, which belongs to the daemon that claimed it last."""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

from streamgc._internal import dump_model, parse_model
from streamgc._logging import ThrottledLog
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.factory import DISCOVERY_SECONDS, RETRY_SECONDS, make_client, pause
from streamgc.kafka._clients.interface import (
    Client,
    Fenced,
    Refused,
    Unavailable,
    Unfit,
    check_topics,
)
from streamgc.kafka._service import state_log
from streamgc.kafka._service.checkpoints import KeysLost
from streamgc.kafka._service.keyed.entries import Checkpoint, KeyChanges, StoredKeys, opened
from streamgc.kafka._service.keyed.topic import Inventory
from streamgc.kafka._service.state_log import Claim, Found, Head, Parts

log = logging.getLogger("streamgc")

_T = TypeVar("_T")

_COMPACT = {"cleanup.policy": "compact"}
# The segment in use is never compacted, and by default it grows to a gigabyte, or for a week. The
# rows of earlier checkpoints should not outlast their messages by that long.
_EAGER = {"segment.bytes": str(8 * 2**20), "segment.ms": "600000", "min.compaction.lag.ms": "0"}
# Half of Kafka's default limit on a message, and room for a key and a batch's framing.
_PART_BYTES, _FRAMING_BYTES = 512 * 1024, 256


def load_checkpoint(connection: Connection, topic: str) -> tuple[Any, dict[str, Any]]:
    """Return the model of either kind in a state topic, and what the daemon stored with it.

    This changes nothing, and works while a daemon runs.
    """
    check_topics([topic])
    with contextlib.closing(make_client(connection, None)) as client:
        client.connect()
        if not client.topics([topic]):
            raise ValueError(f"topic {topic!r} does not exist on {connection.bootstrap}")
        found = state_log.read_checkpoint(client, topic)
    if found is None:
        raise ValueError(f"topic {topic!r} holds no checkpoint; give the --state-topic of a daemon")
    return opened(_parsed(found, topic))


def _parsed(found: Found, topic: str) -> Checkpoint:
    model, extra = parse_model(found.data, f"the checkpoint in topic {topic!r}")
    return model if found.parts.keys is None else StoredKeys(model, found.entries), extra


class StateTopic:
    """A `CheckpointStore` in a topic, for the length of a `with` block.

    It can be read at once, which disturbs nobody, and written after `claim`.

    Parameters
    ----------
    transactions
        The transactional ids under which this daemon publishes, for its successor to fence.

    Attributes
    ----------
    cluster
        The id of the Kafka cluster.
    """

    def __init__(
        self, connection: Connection, claim: Claim, transactions: tuple[str, ...],
        stopping: Callable[[], bool],
    ) -> None:  # fmt: skip
        self.cluster = ""
        self._connection, self._claim, self._topic = connection, claim, claim.topic
        self._transactions = transactions
        self._closed = threading.Event()
        self._asked_to_stop = stopping
        self._log = ThrottledLog()
        self._parts: Parts | None = None
        self._most_parts = 0
        self._inventory = Inventory()
        # The watching thread and the daemon's take turns with one client.
        self._turn = threading.Lock()
        self._client: Client | None = None
        self._part_bytes: int | None = None  # known once the client's producer is open
        self._outage: Unavailable | None = None
        self._fatal: Exception | None = None

    def __str__(self) -> str:
        return f"topic {self._topic!r}"

    def __enter__(self) -> Self:
        with self._connected():
            return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._disconnect()

    @property
    def is_empty(self) -> bool:
        """Whether there was no checkpoint when we last looked."""
        return self._parts is None

    def load(self) -> Checkpoint | None:
        """Return the last checkpoint, or None if there has never been one."""
        found = self._insist(self._read)
        if found is None:
            self._parts = None
            return None
        self._parts, self._inventory = found.parts, found.inventory
        return _parsed(found, self._topic)

    def claim(self) -> bool:
        """End any other daemon's hold. Return whether it wrote a checkpoint after our `load`."""
        head = self._insist(self._write_claim)
        # Our own first id is taken before any offset is read; a shard's would be taken too late.
        for transaction in set(head.transactions) - set(self._transactions[:1]):
            self._insist(functools.partial(self._fence, transaction))
        threading.Thread(target=self._watch, name="streamgc-claim", daemon=True).start()
        return head.checkpoint != self._parts

    def check(self) -> None:
        """Raise Fenced once another daemon has claimed the topic."""
        if self._fatal is not None:
            raise self._fatal

    def save(
        self, model: GradientClustering, extra: dict[str, Any], keys: KeyChanges | None = None
    ) -> None:
        """Write a checkpoint, whole or not at all."""
        self.check()
        if self._outage is not None and not self._stopping():
            raise Unavailable(str(self._outage))  # rather than make the daemon wait to find out
        data = dump_model(model, extra)
        # The producer may have been spent since the last time, or the topic's limit lowered. And
        # being fenced proves little: a new connection looks at who holds the claim.
        with contextlib.suppress(Fenced, Unfit), self._connected() as client:
            return self._write(client, data, keys)
        with self._connected() as client:
            self._write(client, data, keys)

    def _stopping(self) -> bool:
        return self._closed.is_set() or self._asked_to_stop()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Client]:
        with self._turn:
            try:
                if (client := self._client) is None:
                    client = self._client = make_client(self._connection, None, self._stopping)
                    self.cluster = client.connect()
                yield client
            except BaseException:
                self._disconnect()
                raise

    def _disconnect(self) -> None:
        client, self._client, self._part_bytes = self._client, None, None
        if client is not None:
            client.close()

    def _insist(self, work: Callable[[Client], _T]) -> _T:
        """Do a step of starting up, through outages and the last efforts of another daemon."""
        while True:
            try:
                with self._connected() as client:
                    return work(client)
            except Fenced:
                pass
            except Unavailable as error:
                if self._stopping():
                    raise
                self._log.warn("outage", "the broker is unavailable, and we keep trying: %s", error)
            pause(RETRY_SECONDS, self._stopping)

    def _read(self, client: Client) -> Found | None:
        if not client.topics([self._topic]):
            return None
        config = client.topic_config(self._topic)
        if config is not None and config.cleanup != {"compact"}:
            raise ValueError(
                f"{self} has cleanup.policy={','.join(sorted(config.cleanup))}, which would delete "
                "a checkpoint in time; give --state-topic a topic with cleanup.policy=compact"
            )
        return state_log.read_checkpoint(client, self._topic)

    def _write_claim(self, client: Client) -> Head:
        """Return the head that ours replaces."""
        self._open_producer(client)  # from here on, the other daemon's checkpoints fail
        found = state_log.read_head(client, self._topic)
        old = found or Head("", (), None)
        # Should we die before fencing the old ids, the next daemon must still know of them.
        both = tuple(sorted({*old.transactions, *self._transactions}))
        head = Head(self._claim.run, both, old.checkpoint)
        client.publish([state_log.head_message(self._topic, head)], {})
        # A commit returns before it can be read, and until then the topic would seem another's.
        while found != head and state_log.read_head(client, self._topic) == found:
            pause(0.01, self._stopping)
        self._most_parts = old.checkpoint.count if old.checkpoint else 0
        return old

    def _fence(self, transaction: str, client: Client) -> None:
        self._part_bytes = None
        client.open_producer([], _PART_BYTES, _PART_BYTES, transaction)

    def _open_producer(self, client: Client) -> int:
        if not client.topics([self._topic]):
            self._create(client)
        config = client.topic_config(self._topic)
        limit = min(config.max_bytes, _PART_BYTES) if config else _PART_BYTES
        if limit < 4 * _FRAMING_BYTES:
            raise Refused(f"{self} takes only {limit} bytes a message; raise its max.message.bytes")
        client.open_producer(
            [self._topic], limit - _FRAMING_BYTES, 2 * limit, f"{self._topic}.writer"
        )
        self._part_bytes = limit - _FRAMING_BYTES
        return self._part_bytes

    def _create(self, client: Client) -> None:
        try:
            try:
                client.create_topic(self._topic, 1, _COMPACT | _EAGER)
            except Refused:  # a cluster's policy may forbid small segments
                client.create_topic(self._topic, 1, _COMPACT)
        except Refused as error:
            raise Refused(
                f"{self} does not exist; create it with cleanup.policy=compact, as we cannot "
                f"({error})"
            ) from error
        log.info("created %s", self)
        for _ in range(100):  # it reaches every broker's metadata within moments
            if client.topics([self._topic]):
                return
            pause(0.05, self._stopping)
        raise Unavailable(f"{self} was created, but has not appeared")

    def _write(self, client: Client, data: bytes, keys: KeyChanges | None) -> None:
        if (size := self._part_bytes) is None:
            # Before, so as not to fence a successor; and after, as one may have come in between.
            if client.topics([self._topic]):
                self._claim.check(client)
            size = self._open_producer(client)
            self._claim.check(client)
        start = state_log.end_of(client, self._topic)
        entries, checksum = [], None
        if keys is not None:
            # Every checkpoint leaves a head, and a topic that was made again has none.
            if self._parts and not keys.whole and state_log.read_head(client, self._topic) is None:
                raise KeysLost("it has been deleted")
            entries = self._inventory.cut(self._topic, keys.entries, size)
            checksum = self._inventory.checksum
        parts, messages = state_log.cut(self._topic, data, size, start, self._most_parts, checksum)
        head = Head(self._claim.run, self._transactions, parts)
        # A write that seems to fail may yet have been committed.
        self._most_parts = max(self._most_parts, parts.count)
        client.publish([*entries, *messages, state_log.head_message(self._topic, head)], {})
        self._parts, self._most_parts = parts, parts.count
        if keys is not None:
            self._inventory.committed(keys.entries, size)

    def _watch(self) -> None:
        seen = None
        while not self._closed.wait(DISCOVERY_SECONDS):
            try:
                with self._connected() as client:
                    # If the topic was deleted, the next checkpoint makes it again.
                    exists = client.topics([self._topic])
                    if exists and (end := state_log.end_of(client, self._topic)) != seen:
                        self._claim.check(client)
                        seen = end
                self._outage = None
            except Unavailable as error:
                self._outage = error
            except Exception as error:
                self._fatal = error
                return
