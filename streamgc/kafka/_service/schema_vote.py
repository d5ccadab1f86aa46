"""Settle the schema by the majority of the first messages, without making any of them wait."""

import contextlib
from collections.abc import Iterator

from streamgc._records.choosing import Accepts, FirstRecords, choose
from streamgc._records.objects import ObjectReader, Record, sample_of
from streamgc._records.schema import Schema
from streamgc.kafka._clients.messages import Messages, Partition
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.messages import MessageCodec

# This many messages that fit one schema are a feed, not a stray test.
_AGREEMENT = 50
# A larger sample would change no majority, and would hold up the first labels.
_MOST = 500
# Where there is no majority, this many of the newest messages may each propose a schema.
_PROPOSALS = 8


class SchemaVote:
    """A sample of the first records, and the schema that it speaks for so far."""

    def __init__(self, messages: MessageCodec, codec: JsonCodec) -> None:
        self._messages, self._codec = messages, codec
        self._sample: dict[tuple[Partition, int], Record] = {}

    def add(self, messages: Messages) -> None:
        """Take messages into the sample. One that is read twice counts once."""
        if len(self._sample) >= _MOST and self._codec.schema is None:
            self._sample.clear()
        unfit = 0
        for i in range(len(messages)):
            if len(self._sample) >= _MOST or unfit >= _MOST:
                break
            with contextlib.suppress(ValueError):
                (row,) = self._messages.unpack(messages[i : i + 1], self._codec.wanted).rows
                record = self._codec.record(row)
                if self._codec.named.fault(record):
                    unfit += 1
                elif record:
                    message = messages.one(i)
                    self._sample[message.partition, message.offset] = record

    def absent_features(self) -> list[str]:
        """Describe each of the named features that no sampled message has."""
        return self._codec.named.absent_features(list(self._sample.values()))

    def best(self) -> Schema | None:
        """Return the majority's schema; failing that the newest record's, or the present one."""
        return next(filter(self.fitting, self._candidates()), self._codec.schema)

    def fitting(self, schema: Schema | None) -> set[tuple[Partition, int]]:
        """Name the sampled messages that a schema accepts."""
        if schema is None:
            return set()
        reasons = ObjectReader(schema).read(list(self._sample.values()), {}).reasons
        return {source for i, source in enumerate(self._sample) if i not in reasons}

    def settles(self, schema: Schema | None) -> bool:
        """Tell whether enough has been seen to keep a schema for good."""
        full = len(self._sample) >= _MOST
        return schema is not None and (full or len(self.fitting(schema)) >= _AGREEMENT)

    def _candidates(self) -> Iterator[Schema]:
        everything = list(self._sample.values())
        for records in (everything, *([record] for record in everything[: -_PROPOSALS - 1 : -1])):
            with contextlib.suppress(ValueError):
                first = FirstRecords(sample_of(records), len(records))
                yield choose(self._codec.fields, first, Accepts(self._codec.gaps)).schema
