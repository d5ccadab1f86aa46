"""A topic as an iterator of dicts, which is how river takes its data."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, Literal

from streamgc._records.fields import Fields
from streamgc._records.objects import Record, decode_all
from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.factory import DISCOVERY_SECONDS, RETRY_SECONDS, make_client
from streamgc.kafka._clients.interface import Client, Unavailable, check_topics
from streamgc.kafka._clients.messages import Messages, Partition
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.messages import MessageCodec
from streamgc.kafka._codecs.options import MessageFormat, SchemaRegistry
from streamgc.kafka._codecs.reasons import without_values
from streamgc.kafka._codecs.registry_http import RegistryDown
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._reading.reader import PartitionReader

log = logging.getLogger("streamgc")


def iter_topic(
    connection: str | Connection,
    topic: str | Sequence[str],
    *,
    features: Sequence[str] | None = None,
    group: str | None = None,
    start: Literal["earliest", "latest"] = "earliest",
    until_idle: float | None = None,
    on_reject: Callable[[bytes, str], object] | None = None,
    schema_registry: str | SchemaRegistry | None = None,
    envelope: Literal["connect", "debezium"] | None = None,
    skip_schema: int | str | Sequence[int | str] = (),
) -> Generator[dict[str, Any], None, None]:
    """Yield the records, JSON or Avro, in every partition of one or more topics.

    Tombstones are skipped. Once connected, it waits for a lost broker or registry to come back.

    Parameters
    ----------
    connection
        `host:port`, or a `Connection` for TLS, SASL or the faster client.
    features
        Yield just these fields, by dotted path, as floats, and reject a message that lacks one.
        None yields each object as it is, for a pipeline that makes its own features.
    group
        Commit to this group, and resume from it. A message counts as done when the next is asked
        for, so each is yielded at least once.
    start
        Where to begin if the group has no offset.
    until_idle
        End once the topics are drained and have been quiet for this many seconds.
    on_reject
        Called with the bytes of a bad message and the reason. By default it is logged.
    schema_registry
        For Avro: a URL, or a `SchemaRegistry` for a password or TLS files. An Avro record is
        yielded as its JSON would be, with times as ISO 8601 text and decimals as numbers.
    envelope
        Yield the row inside each message. Debezium's deletes have none, and are skipped.
    skip_schema
        The ids or GUIDs of schemas that the registry will not give. Their messages are rejected.

    Raises
    ------
    OSError
        If there is no broker at the start, if it or the registry refuses us, or if the registry
        can read none of the first messages, as when they are Protobuf.
    ValueError
        If a topic does not exist.

    Examples
    --------
    >>> from river import compose
    >>> from streamgc import GradientClustering
    >>> pipeline = compose.Select("x", "y") | GradientClustering(n_clusters=3)
    >>> for record in iter_topic("localhost:9092", "points", until_idle=5):  # doctest: +SKIP
    ...     pipeline.learn_one(record)
    """
    topics = (topic,) if isinstance(topic, str) else tuple(topic)
    check_topics(topics)
    if not topics:
        raise ValueError("topic is empty; name at least one")
    if start not in ("earliest", "latest"):
        raise ValueError(f'start is {start!r}; use "earliest" or "latest"')
    if features is not None and (isinstance(features, str) or not features):
        raise ValueError(f"features is {features!r}; give a list of names, or None")
    if isinstance(connection, str):
        connection = Connection(connection)
    subscription = _Subscription(connection, topics, group, start == "latest", until_idle)
    codec = None if features is None else JsonCodec(Fields(tuple(features)), gaps=False)
    if isinstance(schema_registry, str):
        schema_registry = SchemaRegistry(schema_registry)
    skipped = [skip_schema] if isinstance(skip_schema, int | str) else skip_schema
    form = MessageFormat(registry=schema_registry, envelope=envelope, skipped=(*map(str, skipped),))
    return _objects(subscription, MessageCodec(form, option=_keyword), codec, on_reject)


def _keyword(name: str, value: str) -> str:
    return f"{name.replace('-', '_')}={value!r}"


def _objects(
    subscription: "_Subscription",
    unpacker: MessageCodec,
    codec: JsonCodec | None,
    on_reject: Callable[[bytes, str], object] | None,
) -> Generator[dict[str, Any], None, None]:
    with contextlib.suppress(RegistryDown):
        unpacker.check_registry()
    with contextlib.closing(subscription.batches()) as batches:
        for messages in batches:
            _prepare(unpacker, messages, codec.wanted if codec else ())
            contents = unpacker.unpack(messages, codec.wanted if codec else ())
            objects, reasons = _decode(contents.rows, codec, unpacker)
            reasons |= contents.reasons
            for i, message in enumerate(messages):
                if i not in reasons:
                    yield objects[i]
                elif i not in contents.empty and on_reject is not None:
                    on_reject(message.value or b"", reasons[i])
                elif i not in contents.empty:
                    at, why = message.partition, without_values(reasons[i])
                    log.warning("skipped %s at offset %d: %s", at, message.offset, why)
                subscription.done(message.partition, message.offset + 1)


def _prepare(unpacker: MessageCodec, messages: Messages, wanted: Sequence[str]) -> None:
    """Fetch the messages' schemas, waiting for as long as the registry is away."""
    down = False
    while True:
        try:
            unpacker.prepare(messages, wanted)
        except RegistryDown as error:
            if not down:
                log.warning("we wait, as %s", error)
            down = True
            time.sleep(RETRY_SECONDS)
        else:
            if down:
                log.info("the schema registry is back")
            return


def _decode(
    rows: list[bytes], codec: JsonCodec | None, unpacker: MessageCodec
) -> tuple[list[Record], dict[int, str]]:
    """Return the objects to yield, and the reasons of those that are not to be."""
    if codec is None:
        records, reasons = decode_all(rows, sys.maxsize)
        objects = records
    else:
        records, numbers = codec.decode(rows)
        names = codec.schema.features if codec.schema else ()
        objects = [dict(zip(names, row, strict=False)) for row in numbers.values.tolist()]
        reasons = numbers.reasons
    unpacker.point_out_envelope(next(filter(None, records), {}))
    return objects, reasons


class _Subscription:
    """Batches of messages, over as many connections as it takes."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        group: str | None,
        latest: bool,
        until_idle: float | None,
    ) -> None:
        self._connection = connection
        self._topics = topics
        self._group = group
        self._latest = latest
        self._until_idle = until_idle
        self._progress = Progress()
        self._committed: dict[Partition, int] = {}
        self._down = False

    def done(self, at: Partition, offset: int) -> None:
        place = self._progress.places[at]
        place.learned = place.published = offset

    def batches(self) -> Generator[Messages, None, None]:
        finished = reached = begun = False
        while not finished:
            try:
                with contextlib.closing(make_client(self._connection, self._group)) as client:
                    client.connect()
                    reached = True  # from here on, a partition with no leader is an outage
                    if not begun:
                        self._begin(client)
                        begun = True
                    finished = yield from self._read(client)
            except Unavailable as error:
                if not reached:
                    raise
                if not self._down:
                    log.warning("the broker is unavailable, and we keep trying: %s", error)
                self._down = True
                time.sleep(RETRY_SECONDS)

    def _begin(self, client: Client) -> None:
        self._progress.begin(client, self._topics, latest=self._latest)
        places = self._progress.places
        for name in sorted(set(self._topics) - {at.topic for at in places}):
            raise ValueError(f"topic {name!r} does not exist on {self._connection.bootstrap}")
        if self._group is not None:
            self._progress.resume(client.committed(places))

    def _read(self, client: Client) -> Generator[Messages, None, bool]:
        """Return True when idle, and False if the topics changed."""
        layout = self._progress.discover(client, self._topics)
        reader = PartitionReader(client, self._progress, layout)
        if self._down:
            log.info("the broker is back")
            self._down = False
        busy = looked = time.monotonic()
        while True:
            messages = reader.read(0.0)
            if time.monotonic() >= looked + DISCOVERY_SECONDS:
                looked = time.monotonic()
                if self._progress.discover(client, self._topics) != layout:
                    return False
            if messages:
                try:
                    yield messages
                except GeneratorExit:
                    with contextlib.suppress(Unavailable):
                        self._commit(client, reader)
                    raise
                busy = time.monotonic()
            for at, position in reader.positions.items():
                self.done(at, position)
            self._commit(client, reader)
            limit = self._until_idle
            idle = not messages and limit is not None and time.monotonic() - busy >= limit
            if idle and not any(reader.lag().values()):
                return True

    def _commit(self, client: Client, reader: PartitionReader) -> None:
        reached = {at: self._progress.places[at].next for at in reader.positions}
        if self._group is not None and reached != self._committed:
            client.publish([], self._progress.commits(reached))
            self._committed = reached
