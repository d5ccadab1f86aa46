"""The client interface on confluent-kafka, which wraps librdkafka."""

import concurrent.futures
import contextlib
import gc
import importlib
import itertools
import logging
import os
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import confluent_kafka as ck
from confluent_kafka import KafkaError, KafkaException

from streamgc.kafka._clients import interface
from streamgc.kafka._clients.connection import Connection, protocol, servers, tls_context
from streamgc.kafka._clients.interface import (
    Committed,
    Headers,
    Message,
    Outgoing,
    Partition,
    Topic,
    TopicConfig,
)

# Its annotations leave out much of what it exports.
admin: Any = importlib.import_module("confluent_kafka.admin")

# librdkafka would write each failed attempt to stderr; we report an outage once.
_LIBRARY_LOG = logging.getLogger("librdkafka")
_LIBRARY_LOG.addHandler(logging.NullHandler())

_SECONDS = interface.REQUEST_SECONDS
_PERMANENT = {
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.POLICY_VIOLATION,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._INVALID_ARG,
    KafkaError._UNSUPPORTED_FEATURE,
}


class _Faults:
    """Collects what the library reports through callbacks."""

    def __init__(self) -> None:
        self.cause = "timed out"
        self.login: KafkaError | None = None
        self.delivery: KafkaError | None = None
        self.all_down = False

    def on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self.all_down = True
        elif error.code() == KafkaError._AUTHENTICATION:
            self.login = error
        else:
            self.cause = error.str()

    def on_delivery(self, error: KafkaError | None, message: object) -> None:
        self.delivery = self.delivery or error


class _Partitions(dict[tuple[str, int], Partition]):
    """Gives the messages of one partition the same object."""

    def __missing__(self, key: tuple[str, int]) -> Partition:
        return self.setdefault(key, Partition(*key))


class ConfluentClient:
    """See `Client`."""

    def __init__(self, connection: Connection, group: str | None) -> None:
        tls_context(connection)  # for its plain words about a file that cannot be used
        self._connection = connection
        self._group = group
        self._faults = _Faults()
        self._partitions = _Partitions()
        self._ends: dict[Partition, int] = {}
        # Closing a handle while another thread is inside it would crash the process.
        self._busy = threading.RLock()
        self._admin: Any = None
        self._consumer: Any = None
        self._producer: Any = None
        self._transactional = False
        files = {
            "ssl.ca.location": connection.tls_ca,
            "ssl.certificate.location": connection.tls_cert,
            "ssl.key.location": connection.tls_key or connection.tls_cert,
        }
        self._common: dict[str, Any] = {
            "bootstrap.servers": ",".join(servers(connection)),
            "client.id": "streamgc",
            "security.protocol": protocol(connection),
            "reconnect.backoff.max.ms": interface.RECONNECT_MS,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "logger": _LIBRARY_LOG,
            "error_cb": self._faults.on_error,
            **{key: os.fspath(path) for key, path in files.items() if path},
        }
        if connection.tls_key_password is not None:
            self._common["ssl.key.password"] = connection.tls_key_password
        if connection.sasl_username is not None:
            self._common |= {
                "sasl.mechanism": connection.sasl_mechanism,
                "sasl.username": connection.sasl_username,
                "sasl.password": connection.sasl_password,
            }

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            with self._busy:
                yield
        except KafkaException as exception:
            error = exception.args[0]
            code, text = error.code(), error.str()
            if code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
                raise interface.OutOfRange from exception
            if code == KafkaError._AUTHENTICATION:
                raise interface.wrong_credentials(
                    self._connection.sasl_username, text
                ) from exception
            if code in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
                raise interface.TooLarge(text) from exception
            if code in (KafkaError._FENCED, KafkaError.PRODUCER_FENCED):
                raise interface.fenced() from exception
            if code in _PERMANENT:
                raise interface.Refused(f"Kafka refused: {text}") from exception
            raise interface.Unavailable(text) from exception

    def _wait(self, future: "concurrent.futures.Future[Any]", *, patient: bool = False) -> Any:
        """Wait for an admin request, but no longer once it is plain that it will fail."""
        while True:
            done = concurrent.futures.wait([future], timeout=0.05).done
            self._admin.poll(0)
            if self._faults.login is not None:
                raise KafkaException(self._faults.login)
            if done:
                if future.exception() is None:
                    self._faults.all_down = False
                return future.result()
            if self._faults.all_down and not patient:
                patient = bool(concurrent.futures.wait([future], timeout=1.0).done)
                if not patient:
                    raise interface.Unavailable(self._faults.cause)

    def connect(self) -> str:
        try:
            with self._translated():
                self._admin = admin.AdminClient(self._common)
                seconds = self._connection.connect_timeout
                asked = self._admin.describe_cluster(request_timeout=seconds)
                cluster = self._wait(asked, patient=True)
                self._consumer = ck.Consumer(
                    self._common
                    | {
                        # The library insists on a group, even for a reader that never commits.
                        "group.id": self._group or "streamgc",
                        "enable.auto.commit": False,
                        "auto.offset.reset": "error",
                        "isolation.level": "read_committed",
                        "check.crcs": True,
                        "enable.partition.eof": True,
                        "fetch.wait.max.ms": interface.FETCH_WAIT_MS,
                        "fetch.max.bytes": interface.FETCH_BYTES,
                        "max.partition.fetch.bytes": interface.PARTITION_FETCH_BYTES,
                        "queued.max.messages.kbytes": interface.FETCH_BYTES // 1024,
                        # By default a full queue stops the fetching for a whole second.
                        "fetch.queue.backoff.ms": 10,
                        # This is also how long a commit waits for the group's coordinator.
                        "session.timeout.ms": int(_SECONDS * 1000),
                    }
                )
                return str(cluster.cluster_id)
        except interface.Unavailable as error:
            raise interface.unreachable(self._connection.bootstrap, self._faults.cause) from error

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        found = {}
        with self._translated():
            wanted = ck.TopicCollection(list(names))
            asked = self._admin.describe_topics(wanted, request_timeout=_SECONDS)
            for name, future in asked.items():
                try:
                    topic = self._wait(future)
                except KafkaException as exception:
                    code = exception.args[0].code()
                    if code == KafkaError.UNKNOWN_TOPIC_OR_PART:
                        continue
                    if code in _PERMANENT:
                        text = f"Kafka refused topic {name!r}: {exception.args[0].str()}"
                        raise interface.Refused(text) from exception
                    raise
                uuid = topic.topic_id
                halves = (uuid.get_most_significant_bits(), uuid.get_least_significant_bits())
                identity = "".join(f"{half % 2**64:016x}" for half in halves)
                found[name] = Topic(identity if any(halves) else "", len(topic.partitions))
        return found

    def size_limit(self, topic: str) -> int | None:
        return config.max_bytes if (config := self.topic_config(topic)) else None

    def topic_config(self, topic: str) -> TopicConfig | None:
        with self._translated():
            resource = admin.ConfigResource(admin.ResourceType.TOPIC, topic)
            (future,) = self._admin.describe_configs([resource], request_timeout=_SECONDS).values()
            try:
                return TopicConfig.parse({k: v.value for k, v in self._wait(future).items()})
            except (KafkaException, KeyError):
                return None

    def create_topic(self, name: str, partitions: int, max_bytes: int | None) -> None:
        config = {} if max_bytes is None else {"max.message.bytes": str(max_bytes)}
        with self._translated():
            topic = admin.NewTopic(name, partitions, config=config)
            try:
                self._wait(self._admin.create_topics([topic], request_timeout=_SECONDS)[name])
            except KafkaException as exception:
                if exception.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise

    def offsets(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        if not partitions:
            return {}
        spec = admin.OffsetSpec.latest if end else admin.OffsetSpec.earliest
        with self._translated():
            asked = self._admin.list_offsets(
                {ck.TopicPartition(*partition): spec() for partition in partitions},
                isolation_level=ck.IsolationLevel.READ_COMMITTED,
                request_timeout=_SECONDS,
            )
            return {
                Partition(tp.topic, tp.partition): self._wait(future).offset
                for tp, future in asked.items()
            }

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        if not partitions:
            return {}
        with self._translated():
            wanted = [ck.TopicPartition(*partition) for partition in partitions]
            found = _checked(self._consumer.committed(wanted, _SECONDS))
        return {
            Partition(tp.topic, tp.partition): Committed(tp.offset, tp.metadata or "")
            for tp in found
            if tp.offset >= 0
        }

    def assign(self, positions: Mapping[Partition, int]) -> None:
        self._ends.clear()
        with self._translated():
            # Left to itself, the library would look for the leaders only at its next 1 s tick.
            for topic in {at.topic for at in positions}:
                self._consumer.list_topics(topic, _SECONDS)
            self._consumer.assign([ck.TopicPartition(*at, to) for at, to in positions.items()])

    def pause(self, partitions: Collection[Partition], resume: Collection[Partition]) -> None:
        with self._translated():
            self._consumer.pause([ck.TopicPartition(*at) for at in partitions])
            self._consumer.resume([ck.TopicPartition(*at) for at in resume])

    def poll(self, most: int, seconds: float) -> list[Message]:
        with self._translated():
            # `consume` waits until it has all that was asked for, so ask it only for what is there.
            fetched = self._consumer.consume(most, 0) or self._consumer.consume(1, seconds)
            at = self._partitions
            if any(map(ck.Message.error, fetched)):
                for event in filter(ck.Message.error, fetched):
                    if event.error().code() != KafkaError._PARTITION_EOF:
                        raise KafkaException(event.error())
                    self._ends[at[event.topic(), event.partition()]] = event.offset()
                fetched = list(itertools.filterfalse(ck.Message.error, fetched))
        return [
            Message(
                at[m.topic(), m.partition()], m.offset(), m.timestamp()[1], m.key(), m.value(),
                own, -1 if (epoch := m.leader_epoch()) is None else epoch,
            )
            for m, own in zip(fetched, _headers(fetched), strict=True)
        ]  # fmt: skip

    def positions(self) -> dict[Partition, int]:
        # Not the library's `position`, which is stale for a moment after a new assignment.
        return self._ends.copy()

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int, transaction: str | None
    ) -> None:
        settings = self._common | {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "batch.size": batch_bytes,
            "message.max.bytes": min(max(max_bytes, 1000), 10**9),  # the range that it accepts
            # Every round ends in a flush, so lingering delays nothing and fills the batches.
            "linger.ms": 100,
            "delivery.report.only.error": True,
            "on_delivery": self._faults.on_delivery,
        }
        with self._translated():
            if transaction is not None:
                settings["transactional.id"] = transaction
            self._producer = ck.Producer(settings)
            for topic in topics:  # now, so that the first label does not wait for it
                self._producer.list_topics(topic, _SECONDS)
            if transaction is not None:
                self._producer.init_transactions(_SECONDS)
                self._transactional = True

    def publish(self, messages: Sequence[Outgoing], offsets: Mapping[Partition, Committed]) -> None:
        marks = [ck.TopicPartition(*at, *mark) for at, mark in offsets.items()]
        with self._translated():
            if self._transactional and messages:
                group = self._consumer.consumer_group_metadata()
                self._producer.begin_transaction()
                self._deliver(messages)
                self._producer.send_offsets_to_transaction(marks, group, _SECONDS)
                self._producer.commit_transaction(_SECONDS)
            else:
                if messages:
                    self._deliver(messages)
                if marks:
                    _checked(self._consumer.commit(offsets=marks, asynchronous=False))

    def _deliver(self, messages: Sequence[Outgoing]) -> None:
        produce = self._producer.produce
        for m in messages:
            if not m.headers and m.timestamp <= 0:
                produce(m.topic, m.value, m.key, m.partition)
            else:
                produce(
                    m.topic,
                    m.value,
                    m.key,
                    m.partition,
                    timestamp=max(m.timestamp, 0),
                    headers=list(m.headers or ()),
                )
        try:
            waiting = self._producer.flush(_SECONDS)
        except SystemError as error:
            # `flush` mislays a fatal error, such as being fenced; the next call raises it.
            if self._transactional:
                self._producer.abort_transaction(_SECONDS)
            raise interface.Unavailable("the producer failed") from error
        if self._faults.delivery is not None:
            raise KafkaException(self._faults.delivery)
        if waiting:
            raise interface.Unavailable(f"{waiting:,} messages were not acknowledged in time")

    def close(self) -> None:
        with self._busy, contextlib.suppress(KafkaException):
            producer, consumer = self._producer, self._consumer
            self._admin = self._producer = self._consumer = None
            if producer is not None:
                producer.purge(blocking=False)
                del producer
            if consumer is not None:
                consumer.close()


def _headers(fetched: list[Any]) -> list[Headers | None]:
    """Return each message's headers, but for any whose key is not UTF-8."""
    found: list[Any] = []
    while len(found) < len(fetched):
        try:
            found.extend(map(ck.Message.headers, itertools.islice(fetched, len(found), None)))
        except UnicodeDecodeError:
            found.append(None)
        except SystemError:
            # The library keeps its list, in which such a pair has a hole for a key. To index the
            # pair would crash the process, but the collector can count what it holds.
            pairs = fetched[len(found)].headers()
            found.append([pair for pair in pairs if len(gc.get_referents(pair)) == 2] or None)
    return found


def _checked(partitions: list[Any]) -> list[Any]:
    """Raise the error that the library tucks into a result, if there is one."""
    for partition in partitions:
        if partition.error is not None:
            raise KafkaException(partition.error)
    return partitions
