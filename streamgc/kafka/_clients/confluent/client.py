"""A `Library` made of librdkafka's admin client, consumer and producer."""

import concurrent.futures
import contextlib
import functools
import importlib
import itertools
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import confluent_kafka as ck
from confluent_kafka import KafkaError, KafkaException

from streamgc.kafka._clients import faults, interface
from streamgc.kafka._clients.confluent import seeking, settings
from streamgc.kafka._clients.confluent.commit import Commit
from streamgc.kafka._clients.confluent.producer import Producer
from streamgc.kafka._clients.confluent.records import to_messages
from streamgc.kafka._clients.connection import Connection, tls_context
from streamgc.kafka._clients.interface import Anchor, Committed, Topic, TopicConfig, Transaction
from streamgc.kafka._clients.messages import Messages, Partition, Sendable
from streamgc.kafka._clients.properties import scrubbed

# Its annotations leave out much of what it exports.
admin: Any = importlib.import_module("confluent_kafka.admin")

_SECONDS = interface.REQUEST_SECONDS
# How soon a wait notices that a login was refused.
_GLANCE_SECONDS = 0.05
# A list of groups waits for every broker, and labels should not wait long for one that is away.
_LIST_SECONDS = 2.0
# The library's objects for this many messages stay in the processor's cache while we read them.
_AT_ONCE = 1024
# The library's own errors that no new connection mends. A broker's have codes from -1 up.
_PERMANENT = {
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._INVALID_ARG,
    KafkaError._INVALID_TYPE,
    KafkaError._NOT_CONFIGURED,
    KafkaError._NOT_IMPLEMENTED,
    KafkaError._UNSUPPORTED_FEATURE,
}
# How the library words a login that was cut short, under the same code as one that was refused.
_NO_VERDICT = (
    "Local: ",
    "Disconnected",
    "Failed to acquire SASL OAUTHBEARER token",
    "no token",
    "current SASL state",
)


class _Reports:
    """Collects what the library tells its error callback."""

    def __init__(self) -> None:
        self.cause: str | None = None
        self.login: KafkaError | None = None
        self.all_down = False

    def on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            # It says so too when it has dropped a bootstrap address for the broker's own.
            self.all_down = self.cause is not None
        elif _is_refused_login(error):
            self.login = error
        else:
            self.cause = error.str()


class ConfluentClient:
    """See `Library`."""

    def __init__(self, connection: Connection, group: str | None) -> None:
        tls_context(connection)  # for its plain words about a file that cannot be used
        self._connection = connection
        self._group = group
        self._reports = _Reports()
        self._common = settings.common(connection, self._reports.on_error)
        self._ends: dict[Partition, int] = {}
        self._topics: set[str] = set()
        self._closed = threading.Event()
        # Closing a handle while another thread is inside it would crash the process.
        self._busy = threading.RLock()
        self._admin: Any = None
        self._consumer: Any = None
        self._producer: Any = None
        self._transactional = self._replaced = False
        self._few_partitions = True

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            with self._busy:
                if self._closed.is_set():
                    raise interface.Unavailable("the client is closed")
                yield
        except KafkaException as exception:
            error, *topic = exception.args
            raise self._judge(error, *topic) from None

    def _judge(self, error: KafkaError, topic: str | None = None) -> Exception:
        code, text = error.code(), scrubbed(error.str(), self._connection.properties)
        if code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
            return interface.OutOfRange()
        if _is_refused_login(error):
            return faults.wrong_credentials(self._connection, text)
        if code == KafkaError._FENCED:
            return faults.fenced()
        if code in _PERMANENT:
            return interface.Refused(f"librdkafka refused: {text}")
        if code < -1:
            return interface.Unavailable(text)
        return faults.judge(code, text, self._connection, self._group, topic)

    def _wait(self, future: "concurrent.futures.Future[Any]") -> Any:
        """Wait for an admin request, but no longer once it is plain that it will fail."""
        reports, patient = self._reports, False
        while True:
            done = concurrent.futures.wait([future], timeout=_GLANCE_SECONDS).done
            self._admin.poll(0)
            if reports.login is not None:
                raise KafkaException(reports.login)
            if done:
                if future.exception() is None:
                    reports.all_down, reports.cause = False, None
                return future.result()
            if reports.all_down and not patient:
                patient = bool(concurrent.futures.wait([future], timeout=1.0).done)
                if not patient:
                    raise interface.Unavailable(reports.cause)

    def connect(self) -> str:
        try:
            with self._translated():
                try:
                    self._admin = admin.AdminClient(self._common)
                except (TypeError, ValueError) as error:
                    raise interface.Refused(f"librdkafka refused: {error}") from None
                cluster = self._cluster_id()
                self._consumer = self._new_consumer()
                return cluster
        except interface.TokenRefused:
            raise
        except interface.Unavailable as error:
            cause = scrubbed(self._reports.cause or "timed out", self._connection.properties)
            raise faults.unreachable(self._connection.bootstrap, cause) from error

    def _cluster_id(self) -> str:
        # `describe_cluster` aborts the process if a broker that is fenced lists no broker at all.
        until = time.monotonic() + self._connection.connect_timeout
        while True:
            self._admin.poll(0)
            if self._reports.login is not None:
                raise KafkaException(self._reports.login)
            try:
                cluster = str(self._admin.cluster_id(_GLANCE_SECONDS))
            except KafkaException:
                if time.monotonic() > until or self._closed.is_set():
                    raise
            else:
                self._admin.poll(0)
                self._reports.all_down, self._reports.cause = False, None
                return cluster

    def _new_consumer(self, own: Mapping[str, str] = {}) -> Any:
        usual = settings.consumer(self._group, self._few_partitions)
        return ck.Consumer(usual | self._common | dict(own))

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        found = {}
        with self._translated():
            wanted = ck.TopicCollection(list(names))
            asked = self._admin.describe_topics(wanted, request_timeout=_SECONDS)
            for name, future in asked.items():
                try:
                    topic = self._wait(future)
                except KafkaException as exception:
                    if exception.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                        continue
                    raise self._judge(exception.args[0], name) from None
                uuid = topic.topic_id
                halves = (uuid.get_most_significant_bits(), uuid.get_least_significant_bits())
                identity = "".join(f"{half % 2**64:016x}" for half in halves)
                found[name] = Topic(identity if any(halves) else "", len(topic.partitions))
        return found

    def topic_config(self, topic: str) -> TopicConfig | None:
        resource = admin.ConfigResource(admin.ResourceType.TOPIC, topic)
        with contextlib.suppress(interface.Refused, KeyError), self._translated():
            (future,) = self._admin.describe_configs([resource], request_timeout=_SECONDS).values()
            return TopicConfig.parse({k: v.value for k, v in self._wait(future).items()})
        return None

    def create_topic(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        with self._translated():
            wanted = admin.NewTopic(name, partitions, config=dict(config))
            try:
                self._wait(self._admin.create_topics([wanted], request_timeout=_SECONDS)[name])
            except KafkaException as exception:
                if exception.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise

    def offsets(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        found = self._list(
            partitions, admin.OffsetSpec.latest if end else admin.OffsetSpec.earliest
        )
        return {at: answer.offset for at, answer in found.items()}

    def written(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        found = self._list(partitions, admin.OffsetSpec.latest, ck.IsolationLevel.READ_UNCOMMITTED)
        return {at: answer.offset for at, answer in found.items()}

    def _list(
        self, partitions: Collection[Partition], spec: Any,
        isolation: Any = ck.IsolationLevel.READ_COMMITTED,
    ) -> dict[Partition, Any]:  # fmt: skip
        if not partitions:
            return {}
        with self._translated():
            asked = self._admin.list_offsets(
                {ck.TopicPartition(*partition): spec() for partition in partitions},
                isolation_level=isolation,
                request_timeout=_SECONDS,
            )
            return {Partition(tp.topic, tp.partition): self._wait(f) for tp, f in asked.items()}

    def divergence(self, anchors: Mapping[Partition, Anchor]) -> dict[Partition, int]:
        latest = self._list(anchors, admin.OffsetSpec.latest)
        left = {at: a for at, a in anchors.items() if a.epoch < (latest[at].leader_epoch or 0)}
        if not left:
            return {}
        resetting = {"auto.offset.reset": "earliest", "isolation.level": "read_uncommitted"}
        with self._translated(), contextlib.closing(self._new_consumer(resetting)) as probe:
            found = seeking.seek_to(probe, left, self._is_end)
        return {at: offset for at, offset in found.items() if offset < left[at].offset}

    def has_members(self) -> bool:
        # To describe just our group would be less work, but librdkafka may abort the process if
        # the coordinator is lost during that call.
        state = ck.ConsumerGroupState
        active = {state.STABLE, state.PREPARING_REBALANCING, state.COMPLETING_REBALANCING}
        with self._translated():
            asked = self._admin.list_consumer_groups(states=active, request_timeout=_LIST_SECONDS)
            groups = self._wait(asked).valid
        return any(g.group_id == self._group and g.state in active for g in groups)

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        if not partitions:
            return {}
        with self._translated():
            wanted = [ck.TopicPartition(*partition) for partition in partitions]
            return _commits(self._consumer.committed(wanted, _SECONDS))

    def last_committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        wanted = [ck.TopicPartition(*partition) for partition in partitions]
        hasty = {"isolation.level": "read_uncommitted"}
        with self._translated(), contextlib.closing(self._new_consumer(hasty)) as probe:
            return _commits(probe.committed(wanted, _SECONDS))

    def assign(self, positions: Mapping[Partition, int]) -> None:
        self._ends, self._topics = {}, {at.topic for at in positions}
        with self._translated():
            if len(positions) > settings.FEW_PARTITIONS and self._few_partitions:
                used, self._few_partitions = self._consumer, False
                self._consumer = self._new_consumer()
                used.close()
            starts = [ck.TopicPartition(*at, to) for at, to in positions.items()]
            seeking.assign(self._consumer, starts)

    def pause(self, partitions: Collection[Partition], resume: Collection[Partition]) -> None:
        with self._translated():
            self._consumer.pause([ck.TopicPartition(*at) for at in partitions])
            self._consumer.resume([ck.TopicPartition(*at) for at in resume])

    def poll(self, most: int, seconds: float) -> Messages:
        if self._replaced:
            raise interface.Unavailable("the consumer lost the group's coordinator")
        parts: list[Messages] = []
        with self._translated():
            # `consume` waits until it has all that was asked for, so ask it only for what is there.
            while most and (fetched := self._consumer.consume(min(most, _AT_ONCE), 0)):
                most -= len(fetched)
                parts.append(self._without_events(fetched))
            return Messages.join(
                parts or [self._without_events(self._consumer.consume(1, seconds))]
            )

    def _without_events(self, fetched: list[Any]) -> Messages:
        if any(map(ck.Message.error, fetched)):
            for event in filter(ck.Message.error, fetched):
                if self._is_end(event):
                    self._ends[Partition(event.topic(), event.partition())] = event.offset()
            fetched = list(itertools.filterfalse(ck.Message.error, fetched))
        return to_messages(fetched, self._topics)

    def _is_end(self, event: Any) -> bool:
        """Tell whether a consumer's event is the end of a partition. Raise it if it is a fault."""
        code = event.error().code()
        # A reader with no group has no use for the one that the library insists on.
        if code == KafkaError.GROUP_AUTHORIZATION_FAILED and self._group is None:
            return False
        if code != KafkaError._PARTITION_EOF:
            raise KafkaException(event.error(), event.topic())
        return True

    def positions(self) -> dict[Partition, int]:
        # Not the library's `position`, which is stale for a moment after a new assignment.
        return self._ends.copy()

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int,
        transaction: Transaction | None,
    ) -> None:  # fmt: skip
        own = settings.producer(batch_bytes, max_bytes)
        if transaction is not None:
            own["transactional.id"] = transaction.id
            own["transaction.timeout.ms"] = int(transaction.seconds * 1000)
        with self._translated():
            self._producer = Producer(own | self._common, self._closed)
            for topic in topics:  # now, so that the first label does not wait for it
                self._producer.handle.list_topics(topic, _SECONDS)
            if transaction is not None:
                self._producer.handle.init_transactions(_SECONDS)
            self._transactional = transaction is not None

    def publish(self, messages: Sequence[Sendable], offsets: Mapping[Partition, Committed]) -> None:
        marks = [ck.TopicPartition(*at, *mark) for at, mark in offsets.items()]
        with self._translated():
            if self._transactional:
                self._producer.transact(messages, marks, self._consumer.consumer_group_metadata())
                return
            if messages:
                self._producer.deliver(messages)
        if marks:
            interface.insist(functools.partial(self._commit, marks), self._closed)

    def abort(self, messages: Sequence[Sendable]) -> None:
        with self._translated():
            self._producer.abort(messages)

    def _commit(self, marks: list[Any]) -> None:
        with self._translated():
            commit = Commit(self._consumer, marks)
            if commit.is_lost(self._closed):
                commit.discard_consumer()
                self._consumer, self._replaced = None, True  # it is not ours to close
                self._consumer = self._new_consumer()
                raise interface.Unavailable("the group's coordinator did not answer")
            _checked(commit.result())

    def close(self) -> None:
        self._closed.set()
        with self._busy, contextlib.suppress(KafkaException):
            producer, consumer = self._producer, self._consumer
            self._admin = self._producer = self._consumer = None
            if producer is not None:
                producer.close()
            if consumer is not None:
                consumer.close()


def _is_refused_login(error: KafkaError) -> bool:
    verdict = not any(words in error.str() for words in _NO_VERDICT)
    return bool(error.code() == KafkaError._AUTHENTICATION) and verdict


def _commits(found: list[Any]) -> dict[Partition, Committed]:
    return {
        Partition(tp.topic, tp.partition): Committed(tp.offset, tp.metadata or "")
        for tp in _checked(found)
        if tp.offset >= 0
    }


def _checked(partitions: list[Any]) -> list[Any]:
    """Raise the error that the library tucks into a result, if there is one."""
    for partition in partitions:
        if partition.error is not None:
            raise KafkaException(partition.error, partition.topic)
    return partitions
