"""A `Library` made of kafka-python's admin client, consumer and producer."""

import contextlib
import functools
import itertools
import re
import threading
import time
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import kafka
from kafka import KafkaAdminClient, KafkaConsumer, errors
from kafka.admin import ConfigResource, GroupState, OffsetSpec
from kafka.protocol.consumer import OffsetForLeaderEpochRequest
from kafka.structs import OffsetAndMetadata, TopicPartition

from streamgc.kafka._clients import faults, interface
from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.interface import Anchor, Committed, Topic, TopicConfig, Transaction
from streamgc.kafka._clients.kafka_python import RELEASE
from streamgc.kafka._clients.kafka_python.network import Network
from streamgc.kafka._clients.kafka_python.producer import DeliveryError, Producer
from streamgc.kafka._clients.kafka_python.records import PartitionRecords
from streamgc.kafka._clients.kafka_python.settings import REQUEST_MS, Settings
from streamgc.kafka._clients.messages import Messages, Partition, Sendable
from streamgc.kafka._clients.properties import scrubbed

# The library's own errors that no new connection mends. Those from a broker have codes.
_PERMANENT = (
    errors.IllegalArgumentError,
    errors.KafkaConfigurationError,
    errors.UnrecognizedBrokerVersion,
    errors.UnsupportedCodecError,
)
# One broker of several may be restarting; the library's admin calls do not try another.
_ADMIN_TRIES, _ADMIN_PAUSE = 4, 0.25
_ACTIVE_STATES = sorted(set(GroupState) - {GroupState.EMPTY, GroupState.DEAD, GroupState.UNKNOWN})


def _code(error: Exception) -> int | None:
    """Return the broker's error code. Where the library wraps one, only its name is left."""
    if isinstance(error, errors.BrokerResponseError) and error.errno is not None:
        return int(error.errno)
    if type(error) not in (errors.KafkaError, errors.CommitFailedError, errors.BrokerResponseError):
        return None
    named = (getattr(errors, name, None) for name in re.findall(r"\w+Error", str(error)))
    codes = [int(code) for kind in named if (code := getattr(kind, "errno", None))]
    return min(
        codes, key=lambda code: code == errors.OperationNotAttemptedError.errno, default=None
    )


class KafkaPythonClient:
    """See `Library`."""

    def __init__(self, connection: Connection, group: str | None) -> None:
        if kafka.__version__ != RELEASE:
            raise ValueError(
                f"kafka-python is {kafka.__version__}, but our guarantees hold only on {RELEASE}; "
                f"run `pip install kafka-python=={RELEASE}`, or use --client confluent"
            )
        self._connection = connection
        self._group = group
        self._settings = Settings(connection)
        self._closed = threading.Event()
        self._networks: list[Network] = []
        self._producer: Any = None
        self._transactional = False

    def _network(self, owned: bool = True, **settings: Any) -> Network:
        """Make a network layer. We close those that we own, as a failed constructor would not."""
        if self._closed.is_set():
            raise interface.Unavailable("the client is closed")
        network = Network(**settings)
        if owned:
            self._networks.append(network)
        return network

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
            raise interface.OutOfRange from error
        except DeliveryError as error:
            raise self._judge(*error.args) from error
        except errors.KafkaError as error:
            raise self._judge(error) from error

    def _judge(self, error: Exception, topic: str | None = None) -> OSError:
        text = scrubbed(str(error), self._connection.properties)
        if (code := _code(error)) is not None:
            return faults.judge(code, text, self._connection, self._group, topic)
        if isinstance(error, _PERMANENT):
            return interface.Refused(f"kafka-python refused: {text}")
        return interface.Unavailable(text)

    def _ask(self, request: Any, *arguments: Any) -> Any:
        """Make an admin request, allowing for a broker that is briefly away."""
        until = time.monotonic() + interface.REQUEST_SECONDS
        with self._translated():
            for _ in range(_ADMIN_TRIES - 1):
                try:
                    return request(*arguments)
                except errors.RetriableError:
                    if time.monotonic() > until:
                        raise
                time.sleep(_ADMIN_PAUSE)
            return request(*arguments)

    def connect(self) -> str:
        try:
            with self._translated():
                self._admin = KafkaAdminClient(**self._settings.admin(), kafka_client=self._network)
                self._consumer = KafkaConsumer(
                    **self._settings.consumer(self._group), kafka_client=self._network
                )
                self._consumer._fetcher.PartitionRecords = PartitionRecords
                return str(self._ask(self._admin.describe_cluster)["cluster_id"])
        except interface.TokenRefused:
            raise
        except interface.Unavailable as error:
            cause = self._networks[-1].failure if self._networks else None
            verdict = cause and self._judge(cause)
            if isinstance(verdict, interface.Refused):
                raise verdict from error
            raise faults.unreachable(self._connection.bootstrap, verdict or "timed out") from error

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        found = {}
        for topic in self._ask(self._admin.describe_topics, list(names)):
            fault = errors.for_code(topic["error_code"])
            if fault is errors.NoError:
                known = topic.get("topic_id")
                identity = uuid.UUID(str(known)).hex if known else ""
                found[topic["name"]] = Topic(identity, len(topic["partitions"]))
            elif fault is not errors.UnknownTopicOrPartitionError:
                raise self._judge(fault(), topic["name"])
        return found

    def topic_config(self, topic: str) -> TopicConfig | None:
        describe = functools.partial(self._admin.describe_configs, config_filter="all")
        try:
            described = self._ask(describe, [ConfigResource("topic", topic)])
            return TopicConfig.parse({k: v["value"] for k, v in described["topic"][topic].items()})
        except (interface.Refused, KeyError):
            return None

    def create_topic(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        wanted = {name: {"num_partitions": partitions, "configs": dict(config)}}
        with self._translated():
            for topic in self._admin.create_topics(wanted, raise_errors=False)["topics"]:
                fault = errors.for_code(topic["error_code"])
                if fault not in (errors.NoError, errors.TopicAlreadyExistsError):
                    raise fault(topic.get("error_message"))

    def offsets(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        found = self._list(partitions, OffsetSpec.LATEST if end else OffsetSpec.EARLIEST)
        return {at: answer.offset for at, answer in found.items()}

    def written(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        found = self._list(partitions, OffsetSpec.LATEST, "read_uncommitted")
        return {at: answer.offset for at, answer in found.items()}

    def _list(
        self, partitions: Collection[Partition], spec: Any, isolation: str = "read_committed"
    ) -> dict[Partition, Any]:
        wanted = {TopicPartition(*partition): spec for partition in partitions}
        found = self._ask(self._admin.list_partition_offsets, wanted, isolation)
        return {Partition(*partition): answer for partition, answer in found.items()}

    def divergence(self, anchors: Mapping[Partition, Anchor]) -> dict[Partition, int]:
        latest = self._list(anchors, OffsetSpec.LATEST)
        epochs = {
            at: a.epoch for at, a in anchors.items() if a.epoch < (latest[at].leader_epoch or 0)
        }
        ends = self._ask(self._admin._manager.run, self._epoch_ends, epochs) if epochs else {}
        return {at: end for at, end in ends.items() if 0 <= end < anchors[at].offset}

    async def _epoch_ends(self, epochs: Mapping[Partition, int]) -> dict[Partition, int]:
        ask = OffsetForLeaderEpochRequest.OffsetForLeaderTopic.OffsetForLeaderPartition
        wanted, ends = [TopicPartition(*at) for at in epochs], {}
        for leader, own in (await self._admin._async_get_leader_for_partitions(wanted)).items():
            topics: dict[str, list[Any]] = {}
            for at in map(Partition._make, own):
                one = ask(partition=at.number, current_leader_epoch=-1, leader_epoch=epochs[at])
                topics.setdefault(at.topic, []).append(one)
            request = OffsetForLeaderEpochRequest(replica_id=-1, topics=list(topics.items()))
            for topic in (await self._admin._manager.send(request, node_id=leader)).topics:
                for answer in topic.partitions:
                    if answer.error_code:
                        raise errors.for_code(answer.error_code)(topic.topic)
                    ends[Partition(topic.topic, answer.partition)] = answer.end_offset
        return ends

    def has_members(self) -> bool:
        # The library cannot describe a group of the newer protocol, but can list it.
        with self._translated():
            groups = self._admin.list_groups(states_filter=_ACTIVE_STATES)
        return any(
            g["group_id"] == self._group and g["group_state"] in _ACTIVE_STATES for g in groups
        )

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        found = {}
        with self._translated():
            for partition in partitions:
                answer = self._consumer.committed(TopicPartition(*partition), True, REQUEST_MS)
                if answer is not None:
                    found[partition] = Committed(answer.offset, answer.metadata or "")
        return found

    def last_committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        wanted = {self._group: [TopicPartition(*partition) for partition in partitions]}
        found = self._ask(self._admin.list_group_offsets, wanted)[self._group]
        return {
            Partition(*partition): Committed(answer.offset, answer.metadata or "")
            for partition, answer in found.items()
            if answer.offset >= 0
        }

    def assign(self, positions: Mapping[Partition, int]) -> None:
        with self._translated():
            self._consumer.assign([TopicPartition(*partition) for partition in positions])
            for partition, offset in positions.items():
                self._consumer.seek(TopicPartition(*partition), offset)

    def pause(self, partitions: Collection[Partition], resume: Collection[Partition]) -> None:
        with self._translated():
            self._consumer.pause(*(TopicPartition(*at) for at in partitions))
            self._consumer.resume(*(TopicPartition(*at) for at in resume))

    def poll(self, most: int, seconds: float) -> Messages:
        with self._translated():
            fetched = self._consumer.poll(seconds * 1000, most)
        return Messages.of(list(itertools.chain.from_iterable(fetched.values())))

    def positions(self) -> dict[Partition, int]:
        with self._translated():
            found = {tp: self._consumer.position(tp, 0) for tp in self._consumer.assignment()}
        return {Partition(*tp): offset for tp, offset in found.items() if offset is not None}

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int,
        transaction: Transaction | None,
    ) -> None:  # fmt: skip
        if self._producer is not None:
            self._producer.abandon()
        with self._translated():
            self._producer = Producer(
                **self._settings.producer(batch_bytes, max_bytes, transaction),
                kafka_client=functools.partial(self._network, owned=False),
            )
            if self._closed.is_set():
                self.close()
                return
            for topic in topics:  # now, so that the first label does not wait for it
                self._producer.partitions_for(topic)
            if transaction is not None:
                self._producer.init_transactions()
            self._transactional = transaction is not None

    def publish(self, messages: Sequence[Sendable], offsets: Mapping[Partition, Committed]) -> None:
        marks = {TopicPartition(*at): OffsetAndMetadata(*mark) for at, mark in offsets.items()}
        with self._translated():
            if self._transactional:
                self._producer.transact(messages, marks, self._consumer.group_metadata())
                return
            if messages:
                self._producer.deliver(messages)
        if marks:
            interface.insist(functools.partial(self._commit, marks), self._closed)

    def abort(self, messages: Sequence[Sendable]) -> None:
        with self._translated():
            self._producer.abort(messages)

    def _commit(self, marks: Mapping[Any, Any]) -> None:
        with self._translated():
            self._consumer.commit(marks, REQUEST_MS)

    def close(self) -> None:
        self._closed.set()
        if self._producer is not None:
            self._producer.abandon()
        for network in self._networks:
            network.close()
