"""The library's producer, taking a round's messages at once."""

import contextlib
import random
from collections.abc import Mapping, Sequence
from typing import Any

from kafka import KafkaProducer, errors
from kafka.partitioner.default import murmur2
from kafka.structs import TopicPartition

from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._clients.messages import Sendable

# How soon a wait notices that the producer was abandoned, or that a batch has failed.
_GLANCE_SECONDS = 0.2
# A transaction cannot begin until the markers of the last are written, a few milliseconds after
# its commit. The library's pause of 100 ms between attempts would be most of a label's delay.
_TRANSACTION_RETRY_MS = 5


class DeliveryError(Exception):
    """Its arguments are the library's error, and the topic that it concerns."""


class _Headers(list[tuple[str, bytes | None]]):
    """Headers that the library writes, but does not measure, which fails on a null value."""

    def __bool__(self) -> bool:
        return False


class Producer(KafkaProducer):  # type: ignore[misc]
    """Waits for the broker until it is abandoned."""

    _abandoned = False

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if settings.get("transactional_id"):
            self._sender.config["retry_backoff_ms"] = _TRANSACTION_RETRY_MS  # not that of batches
            # Once fenced, it would ask for a new epoch. The broker refuses that, but only after it
            # has aborted the open transaction of our successor, who is then fenced as well.
            self._transaction_manager._supports_epoch_bump = lambda: False

    def abandon(self) -> None:
        """Close at once, and fail whatever has not been delivered."""
        self._abandoned = True
        self.close(0)

    def flush(self, timeout: float | None = None) -> None:
        # `close` flushes first, and gives up on closing if the flush times out.
        if not self._abandoned:
            super().flush(timeout)

    def deliver(self, messages: Sequence[Sendable]) -> None:
        """Return once the broker has every message."""
        waiting = self._queue(messages)
        while waiting:
            self._check()
            # The second comes if a batch is split meanwhile. The receipts tell what became of it.
            with contextlib.suppress(errors.KafkaTimeoutError, errors.UnknownError):
                self.flush(_GLANCE_SECONDS)
            # Done is read first, as the library's thread may be failing them at this moment.
            waiting = [receipt for receipt in waiting if not receipt.is_done or receipt.exception]
            if failed := [receipt for receipt in waiting if receipt.exception is not None]:
                # The others of a batch with an invalid record have an error with no code.
                worst = max(failed, key=lambda receipt: hasattr(receipt.exception, "errno"))
                raise DeliveryError(worst.exception, worst._produce_future.topic_partition.topic)

    def transact(
        self, messages: Sequence[Sendable], offsets: Mapping[Any, Any], group: Any
    ) -> None:
        """Deliver the messages and commit the offsets, all or none."""
        manager = self._transaction_manager
        try:
            self.begin_transaction()
            self.deliver(messages)
            if offsets:
                self._await(manager.send_offsets_to_transaction(offsets, group))
            self._await(manager.begin_commit())
        except errors.KafkaError as error:
            # Once one request has failed, later calls say only that the state is wrong.
            raise (manager.last_error or error) from None

    def abort(self, messages: Sequence[Sendable]) -> None:
        """Deliver the messages in a transaction, and abort it."""
        self.begin_transaction()
        self.deliver(messages)
        self._await(self._transaction_manager.begin_abort())

    def _queue(self, messages: Sequence[Sendable]) -> list[Any]:
        """Do the work of `send`, but check each partition once where it checks each message."""
        widths = {topic: len(self.partitions_for(topic)) for topic in {m[0] for m in messages}}
        groups: dict[tuple[str, int], list[Sendable]] = {}
        for message in messages:
            topic, number, key = message[:3]
            if number < 0:
                chosen = random.getrandbits(31) if key is None else murmur2(key) & 0x7FFFFFFF
                number = chosen % widths[topic]
            groups.setdefault((topic, number), []).append(message)
        for topic, number in groups:
            if number >= widths[topic]:
                raise Unavailable(f"topic {topic!r} no longer has a partition {number}")
            if self.config["transactional_id"]:
                at = TopicPartition(topic, number)
                self._transaction_manager.maybe_add_partition_to_transaction(at)
        receipts, append = [], self._accumulator.append
        for place, group in groups.items():
            at = TopicPartition(*place)
            for _, _, key, value, headers, timestamp in group:
                stamp, own = (
                    timestamp if timestamp > 0 else None,
                    _Headers(headers) if headers else None,
                )
                receipt, _, is_new_batch, _ = append(at, stamp, key, value, own)
                receipts.append(receipt)
                if is_new_batch:
                    self._sender.wakeup()  # it sends the full batch while we fill this one
        return receipts

    def _await(self, result: Any) -> None:
        self._sender.wakeup()
        while not result.wait(_GLANCE_SECONDS * 1000):
            self._check()

    def _check(self) -> None:
        if self._abandoned:
            raise Unavailable("the client is closed")
        self._sender._client.check_login()
        if self._transaction_manager.has_fatal_error():
            raise self._transaction_manager.last_error
