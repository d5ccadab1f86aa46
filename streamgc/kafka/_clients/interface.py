"""The little that we ask of a Kafka client library."""

import re
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from streamgc.kafka._clients.messages import Messages, Partition, Sendable

# How long a request may go unanswered before we start again with new connections.
REQUEST_SECONDS = 10.0
# A new assignment, or a request on the same connection, waits behind a fetch for this long.
FETCH_WAIT_MS = 100
# To interleave a backlog by time, a reader holds about one fetch from each partition.
PARTITION_FETCH_BYTES = 256 * 1024
FETCH_BYTES = 16 * 2**20
# The default pause between attempts grows to 10 or 30 s, which would prolong every outage.
RECONNECT_MS = 500

# Only a closed segment is deleted or compacted, so the age at which one closes counts too.
_RETENTION = (
    *("cleanup.policy", "retention.ms", "retention.bytes", "segment.ms"),
    *("delete.retention.ms", "min.compaction.lag.ms", "max.compaction.lag.ms"),
)
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")


class Unavailable(ConnectionError):
    """A fault that may pass. The client is spent: close it, and connect again."""


class TokenRefused(Unavailable):
    """A broker refused a token from a source that has served before, and may again."""


class Refused(OSError):
    """A fault that trying again will not mend, such as wrong credentials."""


class Unfit(Refused):
    """A topic refused a message, as it may if it is set up otherwise than when we last looked."""


class Fenced(Refused):
    """A newer producer has our transactional id."""


class OutOfRange(Exception):
    """An assigned position is not in its partition's log. Assign again to go on."""


class Topic(NamedTuple):
    """`id` changes when a topic is made again, and is empty on brokers before 2.8."""

    id: str
    partitions: int


class Committed(NamedTuple):
    offset: int
    note: str


class Anchor(NamedTuple):
    """An offset, and the leader epoch of the message before it. Together they name one log."""

    epoch: int
    offset: int


class Transaction(NamedTuple):
    """A transactional id, and how long the broker is to let each transaction last."""

    id: str
    seconds: float


class TopicConfig(NamedTuple):
    """A topic's `max.message.bytes`, and its `cleanup.policy`, as in {"compact", "delete"}.

    `retention` has those of its settings that say how long messages stay.
    """

    max_bytes: int
    cleanup: frozenset[str]
    retention: Mapping[str, str]

    @classmethod
    def parse(cls, values: Mapping[str, str]) -> Self:
        """Read a broker's description of a topic. Raise KeyError if it leaves either out."""
        policies = frozenset(word.strip() for word in values["cleanup.policy"].split(","))
        retention = {name: values[name] for name in _RETENTION if values.get(name)}
        return cls(int(values["max.message.bytes"]), policies, retention)

    @property
    def compacted(self) -> bool:
        """Whether the topic refuses a message with no key."""
        return "compact" in self.cleanup


class _Calls(Protocol):
    """One consumer, one producer and an admin connection. It reads only committed messages.

    It takes partitions by assignment, and uses its group only to store offsets. Any call may
    raise Unavailable or Refused.
    """

    def connect(self) -> str:
        """Reach the cluster, and return its id. This call comes first."""

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Describe those of the topics that exist."""

    def topic_config(self, topic: str) -> TopicConfig | None:
        """Return how a topic is set up, or None if the broker will not say."""

    def create_topic(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        """Create a topic, unless it exists."""

    def offsets(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        """Return where each partition's log begins, or where its committed messages end."""

    def written(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Return where each partition's log ends, open transactions included."""

    def divergence(self, anchors: Mapping[Partition, Anchor]) -> dict[Partition, int]:
        """Find the logs that were cut back to before their anchor, and return where each was."""

    def has_members(self) -> bool:
        """Tell whether any consumer has joined the group."""

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        """Return the offsets that the group has, once no transaction is about to change them."""

    def last_committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        """Return the offsets that the group has now, whatever an open transaction holds."""

    def assign(self, positions: Mapping[Partition, int]) -> None:
        """Read these partitions, and no others, from these offsets."""

    def pause(self, partitions: Collection[Partition], resume: Collection[Partition]) -> None:
        """Stop reading some partitions, and go on with others from where they stopped."""

    def poll(self, most: int, seconds: float) -> Messages:
        """Return the messages at hand, waiting only for the first. May raise OutOfRange."""

    def positions(self) -> dict[Partition, int]:
        """Return offsets below which all has been polled; they reach the end of a quiet log."""

    def publish(self, messages: Sequence[Sendable], offsets: Mapping[Partition, Committed]) -> None:
        """Deliver the messages, then commit the offsets; in one transaction, if there is an id.

        It outlasts a slow or absent broker, since to start again could repeat the messages.
        """

    def abort(self, messages: Sequence[Sendable]) -> None:
        """Deliver the messages in a transaction, and abort it."""

    def close(self) -> None:
        """Drop the connections. This may come from another thread, during any other call."""


class Client(_Calls, Protocol):
    """What `make_client` gives. None of its calls can hang."""

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int, transaction: str | None
    ) -> None:
        """Prepare to publish. With a transactional id, end whatever its last holder left open."""


class Library(_Calls, Protocol):
    """What a library gives. Its `publish` waits until it is closed."""

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int,
        transaction: Transaction | None,
    ) -> None:  # fmt: skip
        """Make a producer, in place of any other."""


def check_topics(names: Iterable[str]) -> None:
    """Refuse a name that Kafka would."""
    for name in names:
        if not _TOPIC.fullmatch(name):
            raise ValueError(
                f"{name!r} is not a topic name; use up to 249 letters, digits, '.', '_' and '-'"
            )


def insist(request: Callable[[], None], closed: threading.Event) -> None:
    """Repeat a request for as long as its fault may pass, or until the client is closed."""
    while True:
        try:
            return request()
        except Unavailable as error:
            # Neither library tries another token once one has been refused.
            if isinstance(error, TokenRefused) or closed.wait(RECONNECT_MS / 1000):
                raise
