"""See `Client`."""

import contextlib
import functools
import itertools
import threading
import time
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, errors
from kafka.admin import ConfigResource, OffsetSpec
from kafka.net import KafkaConnectionManager, KafkaNetClient, NetworkSelector
from kafka.structs import OffsetAndMetadata, TopicPartition

from streamgc.kafka._clients import interface
from streamgc.kafka._clients.connection import Connection, protocol, servers, tls_context
from streamgc.kafka._clients.interface import (
    Committed,
    Message,
    Outgoing,
    Partition,
    Topic,
    TopicConfig,
)
from streamgc.kafka._clients.kafka_python.producer import Producer
from streamgc.kafka._clients.kafka_python.records import PartitionRecords

_REQUEST_MS = int(interface.REQUEST_SECONDS * 1000)
_CODEC_PACKAGES = {"snappy": "python-snappy", "lz4": "lz4", "zstd": "zstandard"}
_LOGIN = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_PERMANENT = (
    errors.AuthorizationError,
    errors.CorruptRecordError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidRecordError,
    errors.InvalidReplicationFactorError,
    errors.InvalidTopicError,
    errors.KafkaConfigurationError,
    errors.PolicyViolationError,
    errors.UnsupportedVersionError,
)
# One broker of several may be restarting; the library's admin calls do not try another.
_ADMIN_TRIES, _ADMIN_PAUSE = 4, 0.25


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Keeps why a connection failed; the library only logs it, and retries a wrong password."""

    failure: Exception | None = None

    def get_connection(self, *arguments: Any, **keywords: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(*arguments, **keywords)
        if isinstance(self.failure, _LOGIN):
            raise self.failure
        connection = super().get_connection(*arguments, **keywords)
        connection.init_future.add_errback(setattr, self, "failure")
        return connection


class KafkaPythonClient:
    """See `Client`."""

    def __init__(self, connection: Connection, group: str | None) -> None:
        self._connection = connection
        self._group = group
        self._closed = threading.Event()
        self._networks: list[Any] = []
        self._connections: Any = None
        self._producer: Any = None
        self._transactional = False
        self._common = {
            "bootstrap_servers": servers(connection),
            "client_id": "streamgc",
            "bootstrap_timeout_ms": int(connection.connect_timeout * 1000),
            "request_timeout_ms": _REQUEST_MS,
            "reconnect_backoff_max_ms": interface.RECONNECT_MS,
            "security_protocol": protocol(connection),
            "ssl_context": tls_context(connection),
        }
        if connection.sasl_username is not None:
            self._common |= {
                "sasl_mechanism": connection.sasl_mechanism,
                "sasl_plain_username": connection.sasl_username,
                "sasl_plain_password": connection.sasl_password,
            }

    def _network(self, owned: bool = True, **settings: Any) -> Any:
        """Make a network layer. We close those that we own, as a failed constructor would not."""
        if self._closed.is_set():
            raise interface.Unavailable("the client is closed")
        selector = NetworkSelector(**settings)
        self._connections = _Connections(selector, **settings)
        # The constructors take this setting, but do not pass it on to where it counts.
        self._connections.cluster.config["allow_auto_create_topics"] = False
        network = KafkaNetClient(selector, self._connections, **settings)
        if owned:
            self._networks.append(network)
        return network

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
            raise interface.OutOfRange from error
        except _LOGIN as error:
            raise interface.wrong_credentials(self._connection.sasl_username, error) from error
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
            raise interface.TooLarge(str(error)) from error
        except errors.ProducerFencedError as error:
            raise interface.fenced() from error
        except errors.UnsupportedCodecError as error:
            codec = next((name for name in _CODEC_PACKAGES if name in str(error)), None)
            if codec is None:
                raise interface.Refused(str(error)) from error
            raise interface.Refused(
                f"the input is compressed with {codec}; run `pip install {_CODEC_PACKAGES[codec]}`,"
                " or use --client confluent"
            ) from error
        except _PERMANENT as error:
            raise interface.Refused(f"Kafka refused: {error}") from error
        except errors.KafkaError as error:
            raise interface.Unavailable(str(error)) from error

    def _ask(self, request: Any, *arguments: Any) -> Any:
        """Make an admin request, allowing for a broker that is briefly away."""
        with self._translated():
            for _ in range(_ADMIN_TRIES - 1):
                with contextlib.suppress(errors.RetriableError):
                    return request(*arguments)
                time.sleep(_ADMIN_PAUSE)
            return request(*arguments)

    def connect(self) -> str:
        try:
            with self._translated():
                self._admin = KafkaAdminClient(**self._common, kafka_client=self._network)
                self._consumer = KafkaConsumer(
                    **self._common,
                    kafka_client=self._network,
                    group_id=self._group,
                    enable_auto_commit=False,
                    auto_offset_reset="none",
                    isolation_level="read_committed",
                    fetch_max_wait_ms=interface.FETCH_WAIT_MS,
                    fetch_max_bytes=interface.FETCH_BYTES,
                    max_partition_fetch_bytes=interface.PARTITION_FETCH_BYTES,
                    metrics_enabled=False,
                )
                self._consumer._fetcher.PartitionRecords = PartitionRecords
                return str(self._admin.describe_cluster()["cluster_id"])
        except interface.Unavailable as error:
            cause = getattr(self._connections, "failure", None) or "timed out"
            raise interface.unreachable(self._connection.bootstrap, cause) from error

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        found = {}
        for topic in self._ask(self._admin.describe_topics, list(names)):
            fault = errors.for_code(topic["error_code"])
            if fault is errors.NoError:
                known = topic.get("topic_id")
                identity = uuid.UUID(str(known)).hex if known else ""
                found[topic["name"]] = Topic(identity, len(topic["partitions"]))
            elif fault is not errors.UnknownTopicOrPartitionError:
                with self._translated():
                    raise fault(f"topic {topic['name']!r}")
        return found

    def topic_config(self, topic: str) -> TopicConfig | None:
        try:
            described = self._admin.describe_configs(
                [ConfigResource("topic", topic)], config_filter="all"
            )
            return TopicConfig.parse({k: v["value"] for k, v in described["topic"][topic].items()})
        except (errors.KafkaError, KeyError):
            return None

    def size_limit(self, topic: str) -> int | None:
        return config.max_bytes if (config := self.topic_config(topic)) else None

    def create_topic(self, name: str, partitions: int, max_bytes: int | None) -> None:
        configs = {} if max_bytes is None else {"max.message.bytes": str(max_bytes)}
        wanted = {name: {"num_partitions": partitions, "configs": configs}}
        with self._translated():
            for topic in self._admin.create_topics(wanted, raise_errors=False)["topics"]:
                fault = errors.for_code(topic["error_code"])
                if fault not in (errors.NoError, errors.TopicAlreadyExistsError):
                    raise fault(topic.get("error_message"))

    def offsets(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        spec = OffsetSpec.LATEST if end else OffsetSpec.EARLIEST
        wanted = {TopicPartition(*partition): spec for partition in partitions}
        found = self._ask(self._admin.list_partition_offsets, wanted, "read_committed")
        return {Partition(*partition): answer.offset for partition, answer in found.items()}

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, Committed]:
        found = {}
        with self._translated():
            for partition in partitions:
                answer = self._consumer.committed(TopicPartition(*partition), True, _REQUEST_MS)
                if answer is not None:
                    found[partition] = Committed(answer.offset, answer.metadata or "")
        return found

    def assign(self, positions: Mapping[Partition, int]) -> None:
        with self._translated():
            self._consumer.assign([TopicPartition(*partition) for partition in positions])
            for partition, offset in positions.items():
                self._consumer.seek(TopicPartition(*partition), offset)

    def pause(self, partitions: Collection[Partition], resume: Collection[Partition]) -> None:
        with self._translated():
            self._consumer.pause(*(TopicPartition(*at) for at in partitions))
            self._consumer.resume(*(TopicPartition(*at) for at in resume))

    def poll(self, most: int, seconds: float) -> list[Message]:
        with self._translated():
            fetched = self._consumer.poll(seconds * 1000, most)
        return list(itertools.chain.from_iterable(fetched.values()))

    def positions(self) -> dict[Partition, int]:
        with self._translated():
            found = {tp: self._consumer.position(tp, 0) for tp in self._consumer.assignment()}
        return {Partition(*tp): offset for tp, offset in found.items() if offset is not None}

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int, transaction: str | None
    ) -> None:
        with self._translated():
            self._producer = Producer(
                **self._common,
                transactional_id=transaction,
                batch_size=batch_bytes,
                max_request_size=max_bytes,
                # Every round ends in a flush, so lingering delays nothing and fills the batches.
                linger_ms=1000,
                max_block_ms=_REQUEST_MS,
                kafka_client=functools.partial(self._network, owned=False),
                metrics_enabled=False,
            )
            if self._closed.is_set():
                self.close()
                return
            for topic in topics:  # now, so that the first label does not wait for it
                self._producer.partitions_for(topic)
            if transaction is not None:
                self._producer.init_transactions()
                self._transactional = True

    def publish(self, messages: Sequence[Outgoing], offsets: Mapping[Partition, Committed]) -> None:
        marks = {TopicPartition(*at): OffsetAndMetadata(*mark) for at, mark in offsets.items()}
        with self._translated():
            if self._transactional and messages:
                self._producer.begin_transaction()
                self._deliver(messages)
                self._producer.send_offsets_to_transaction(marks, self._consumer.group_metadata())
                self._producer.commit_transaction()
            else:
                if messages:
                    self._deliver(messages)
                if marks:
                    self._consumer.commit(marks, _REQUEST_MS)

    def _deliver(self, messages: Sequence[Outgoing]) -> None:
        receipts = self._producer.send_all(messages)
        self._producer.flush(interface.REQUEST_SECONDS)
        for receipt in receipts:
            # A batch that the broker found too large is split and sent again after the flush.
            if not receipt.is_done or receipt.exception is not None:
                receipt.get(interface.REQUEST_SECONDS)

    def close(self) -> None:
        self._closed.set()
        if self._producer is not None:
            self._producer.abandon()
        for network in self._networks:
            network.close()
