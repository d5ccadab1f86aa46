"""Fetched batches, read in spite of two kinds that stop the library for good."""

from collections.abc import Iterator
from typing import Any

from kafka import errors
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch

from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._clients.messages import Message, Partition


class _Lenient(bytearray):
    """A batch's bytes, in which a header key that is not UTF-8 reads as None."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Lenient(part) if isinstance(index, slice) else part

    def decode(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().decode(*arguments, **keywords)
        except UnicodeDecodeError:
            return None


def _records(at: Partition, batch: Any) -> Iterator[Any]:
    try:
        yield from batch
    except errors.CorruptRecordError as error:
        if not isinstance(error.__context__, UnicodeDecodeError):
            raise Refused(f"{at} is damaged at offset {batch.base_offset}: {error}") from error
        batch._buffer = _Lenient(batch._buffer)  # it goes on from the record that it failed on
        for record in batch:
            record.headers[:] = [header for header in record.headers if header[0] is not None]
            yield record


class PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One partition's part of a fetch, as `Message`s of committed transactions."""

    def _unpack_records(self, source: Any, batches: Any, *deserializers: Any) -> Iterator[Message]:
        at = Partition(*source)
        for batch in batches:
            if not batch.validate_crc():
                raise Refused(f"{at} is damaged at offset {batch.base_offset}: a wrong checksum")
            modern = isinstance(batch, DefaultRecordBatch)
            epoch = self.leader_epoch = batch.leader_epoch if modern else -1
            for r in () if modern and self._is_hidden(batch) else _records(at, batch):
                if (offset := r.offset) >= self.fetch_offset:
                    self.next_fetch_offset = offset + 1
                    yield Message(at, offset, r.timestamp, r.key, r.value, r.headers or None, epoch)
            if modern:  # compaction may have removed its last records
                self.next_fetch_offset = batch.next_offset
            self.bytes_read += batch.size_in_bytes
        self.drain()

    def _is_hidden(self, batch: Any) -> bool:
        """Tell whether a batch is a transaction's marker, or was aborted."""
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if not batch.is_control_batch:
            return bool(self._is_batch_aborted(batch))
        # Compaction leaves the batch of a producer's last marker in place, but empty.
        if any(marker.abort for marker in batch):
            self.aborted_producer_ids.discard(batch.producer_id)
        return True
