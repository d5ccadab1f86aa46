"""The library's producer, taking a round's messages at once."""

import random
from collections.abc import Sequence
from typing import Any

from kafka import KafkaProducer
from kafka.partitioner.default import murmur2
from kafka.structs import TopicPartition

from streamgc.kafka._clients.interface import Outgoing, Unavailable


class _Headers(list[tuple[str, bytes | None]]):
    """Headers that the library writes, but does not measure, which fails on a null value."""

    def __bool__(self) -> bool:
        return False


class Producer(KafkaProducer):  # type: ignore[misc]
    """Closes without waiting, and checks each partition once where `send` checks each message."""

    _abandoned = False

    def abandon(self) -> None:
        """Close at once, and fail whatever has not been delivered."""
        self._abandoned = True
        self.close(0)

    def flush(self, timeout: float | None = None) -> None:
        # `close` flushes first, and gives up on closing if the flush times out.
        if not self._abandoned:
            super().flush(timeout)

    def send_all(self, messages: Sequence[Outgoing]) -> list[Any]:
        """Queue the messages, and return a future for each. A flush sends them."""
        widths = {topic: len(self.partitions_for(topic)) for topic in {m.topic for m in messages}}
        groups: dict[tuple[str, int], list[Outgoing]] = {}
        for m in messages:
            number = m.partition
            if number < 0:
                chosen = random.getrandbits(31) if m.key is None else murmur2(m.key) & 0x7FFFFFFF
                number = chosen % widths[m.topic]
            groups.setdefault((m.topic, number), []).append(m)
        receipts, append = [], self._accumulator.append
        for (topic, number), group in groups.items():
            if number >= widths[topic]:
                raise Unavailable(f"topic {topic!r} no longer has a partition {number}")
            at = TopicPartition(topic, number)
            if self.config["transactional_id"]:
                self._transaction_manager.maybe_add_partition_to_transaction(at)
            for m in group:
                stamp = m.timestamp if m.timestamp > 0 else None
                headers = _Headers(m.headers) if m.headers else None
                receipts.append(append(at, stamp, m.key, m.value, headers)[0])
            self._sender.wakeup()
        return receipts
