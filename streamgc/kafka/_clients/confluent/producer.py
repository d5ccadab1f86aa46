"""Publishing with librdkafka's producer."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import confluent_kafka as ck
from confluent_kafka import KafkaError, KafkaException

from streamgc.kafka._clients.confluent.settings import CLOSING_SECONDS
from streamgc.kafka._clients.interface import REQUEST_SECONDS, Unavailable
from streamgc.kafka._clients.messages import Sendable

_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)


class Producer:
    """Waits for the broker until `closed` is set. Its KafkaExceptions may also name a topic."""

    def __init__(self, settings: dict[str, Any], closed: threading.Event) -> None:
        self._closed = closed
        # The callback holds only the list: a cycle through the handle would keep it connected.
        self._failures = failures = list[tuple[KafkaError, str]]()

        def report(error: KafkaError, message: Any) -> None:
            failures.append((error, message.topic()))

        self.handle: Any = ck.Producer(
            settings | {"delivery.report.only.error": True, "on_delivery": report}
        )

    def deliver(self, messages: Sequence[Sendable]) -> None:
        """Return once the broker has every message."""
        try:
            self._queue(messages)
            self._flush()
        except SystemError as error:
            # `flush` mislays a fatal error, such as being fenced.
            if isinstance(error.__cause__, KafkaException):
                raise error.__cause__ from None
            raise Unavailable("the producer failed") from error

    def transact(self, messages: Sequence[Sendable], offsets: list[Any], group: Any) -> None:
        """Deliver the messages and commit the offsets, all or none."""
        try:
            self.handle.begin_transaction()
            self.deliver(messages)
            if offsets:
                self._patiently(self.handle.send_offsets_to_transaction, offsets, group)
            self._patiently(self.handle.commit_transaction)
        except (KafkaException, Unavailable):
            # Being fenced first shows as any of several errors. The coordinator knows for sure.
            if not self._closed.is_set():
                try:
                    self.handle.abort_transaction(REQUEST_SECONDS)
                except KafkaException as verdict:
                    if verdict.args[0].code() in _FENCED:
                        raise
            raise

    def abort(self, messages: Sequence[Sendable]) -> None:
        """Deliver the messages in a transaction, and abort it."""
        self.handle.begin_transaction()
        self.deliver(messages)
        self._patiently(self.handle.abort_transaction)

    def close(self) -> None:
        """Give up whatever has not been delivered."""
        with contextlib.suppress(KafkaException):
            self.handle.purge(blocking=False)
        self.handle = None

    def _queue(self, messages: Sequence[Sendable]) -> None:
        produce = self.handle.produce
        for topic, partition, key, value, headers, timestamp in messages:
            while True:
                try:
                    if headers or timestamp > 0:
                        stamp, own = max(timestamp, 0), list(headers or ())
                        produce(topic, value, key, partition, timestamp=stamp, headers=own)
                    else:
                        produce(topic, value, key, partition)
                    break
                except BufferError:
                    if not len(self.handle):
                        raise ValueError(
                            "a message is larger than queue.buffering.max.kbytes; raise that"
                        ) from None
                    self._flush()

    def _flush(self) -> None:
        while self.handle.flush(CLOSING_SECONDS) and not self._failures:
            self._check_open()
        if self._failures:
            # The library's own codes are negative, and only follow from the broker's.
            raise KafkaException(*max(self._failures, key=lambda failure: failure[0].code() > 0))

    def _patiently(self, call: Callable[..., None], *arguments: Any) -> None:
        """Make a transactional call, which after a timeout is resumed by making it again."""
        while True:
            try:
                return call(*arguments, REQUEST_SECONDS)
            except KafkaException as exception:
                if not exception.args[0].retriable():
                    raise
            self._closed.wait(CLOSING_SECONDS)
            self._check_open()

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise Unavailable("the client is closed")
