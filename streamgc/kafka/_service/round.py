"""One round of work on some partitions: consume, learn, label, publish, commit."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamgc._records.labelling import label
from streamgc.kafka._clients.interface import Client, Message, Outgoing, Partition
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._reading.reader import PartitionReader
from streamgc.kafka._service.outputs import OutputTopics, dead_letter
from streamgc.kafka._service.state import DaemonState

# The most that our six fields add to a record, besides the topic's name, even when renamed.
_LABEL_BYTES = 320
# Messages are decoded this many at a time, so that their objects stay in the processor's cache.
_CHUNK = 1024


class PublishedCounts(NamedTuple):
    """What became of the messages whose results were published."""

    labelled: int
    outliers: int
    rejected: int
    tombstones: int


@dataclass
class RoundResults:
    """What a round has to publish, and its counts. Only `learned` includes replayed messages."""

    outgoing: list[Outgoing] = field(default_factory=list)
    learned: int = 0
    labelled: int = 0
    outliers: int = 0
    tombstones: int = 0
    rejected: list[tuple[Message, str]] = field(default_factory=list)

    def counts(self) -> PublishedCounts:
        """Return the counts of what is to be published."""
        return PublishedCounts(self.labelled, self.outliers, len(self.rejected), self.tombstones)


class Round:
    """Takes the messages of some partitions through the model, to the output topics.

    Call `read`, `learn` and `publish` in turn. The state's model and offsets agree between any two
    calls, also after one that raised Unavailable, and may then be checkpointed. To go on after
    Unavailable, make a new round on a new client.

    Parameters
    ----------
    client
        Connected, with its producer open.
    state
        Has offsets for each of `partitions`, which the round moves on.
    codec
        Turns messages into rows, and labelled rows into messages.
    message_time
        Whether a message's timestamp is its row's time.
    """

    def __init__(
        self,
        client: Client,
        partitions: Collection[Partition],
        state: DaemonState,
        codec: JsonCodec,
        outputs: OutputTopics,
        *,
        message_time: bool = False,
    ) -> None:
        self.client = client
        self._state = state
        self._codec = codec
        self.outputs = outputs
        self._message_time = message_time
        self._caught_up = False
        self._committed: dict[Partition, int] = {}
        self._largest = outputs.labels.room - _LABEL_BYTES
        self._largest -= max((len(at.topic) for at in partitions), default=0)
        state.progress.adopt(client.committed(partitions))
        self.reader = PartitionReader(client, state.progress, partitions)

    @property
    def rereading(self) -> bool:
        """Whether some message yet to be read has been learned or published already."""
        places = self._state.progress.places
        return any(
            position < max(places[at].learned, places[at].published)
            for at, position in self.reader.positions.items()
        )

    def read(self, linger: float) -> list[Message]:
        """Gather the next messages, for up to `linger` seconds after the first."""
        self._caught_up = not self.rereading
        return self.reader.read(linger)

    def learn(self, messages: list[Message]) -> RoundResults:
        """Learn those messages that the model lacks, and label those that are to be published."""
        places, results = self._state.progress.places, RoundResults()
        if self._caught_up:
            for chunk in _chunks(messages):
                self._work(chunk, [True] * len(chunk), True, results)
        else:
            known = [m for m in messages if m.offset < places[m.partition].learned]
            fresh = [m for m in messages if m.offset >= places[m.partition].learned]
            for group, learn in ((known, False), (fresh, True)):
                for chunk in _chunks(group):
                    due = [
                        m.offset >= places[m.partition].published
                        or (m.partition, m.offset) in self._state.republish
                        for m in chunk
                    ]
                    if learn or any(due):
                        self._work(chunk, due, learn, results)
        for at, position in self.reader.positions.items():
            places[at].learned = max(places[at].learned, position)
        return results

    def publish(self, outgoing: Sequence[Outgoing]) -> None:
        """Deliver the messages, and commit all that has been read."""
        places = self._state.progress.places
        reached = {at: max(places[at].published, now) for at, now in self.reader.positions.items()}
        if outgoing or reached != self._committed:
            # Every partition, moved or not, so that the broker expires none of the offsets.
            self.client.publish(outgoing, self._state.progress.commits(reached))
            self._committed = reached
            for at, offset in reached.items():
                places[at].published = offset
        done = self.reader.positions
        self._state.republish = {(at, i) for at, i in self._state.republish if i >= done.get(at, 0)}

    def _work(
        self, messages: list[Message], due: list[bool], learn: bool, results: RoundResults
    ) -> None:
        payloads = [m.value or b"" for m in messages]
        unfit = self._unfit(messages, payloads)
        for i in unfit:
            payloads[i] = b""
        records, rows = self._codec.decode(payloads)
        rows.reasons.update(unfit)
        if self._message_time:
            rows = rows._replace(times=np.array([m.timestamp for m in messages]) / 1000)
        schema = self._codec.schema
        labels = label(self._state.model, schema.features if schema else (), rows, learn=learn)
        if learn:
            results.learned += len(messages) - len(labels.reasons)
        if not any(due):
            return
        source: dict[str, Sequence[Any]] = {
            "source_topic": [m.partition.topic for m in messages],
            "source_partition": [m.partition.number for m in messages],
            "source_offset": [m.offset for m in messages],
        }
        encoded = self._codec.encode(payloads, records, labels, source)
        topic, width, _ = self.outputs.labels
        # Without a key to choose by, messages stay in the order of their partition.
        labelled = [
            Outgoing(topic, m.partition.number % width if m.key is None else -1, m.key, value)
            for m, value, wanted in zip(messages, encoded, due, strict=True)
            if wanted and value is not None
        ]
        results.outgoing += labelled
        results.labelled += len(labelled)
        outliers = np.flatnonzero((labels.outlier_score > 1) & (labels.cluster >= 0))
        results.outliers += sum(due[i] for i in outliers.tolist())
        for i, reason in sorted(labels.reasons.items()):
            if due[i] and messages[i].value is None:
                results.tombstones += 1
            elif due[i]:
                results.rejected.append((messages[i], reason))
                results.outgoing.append(dead_letter(self.outputs.rejects, messages[i], reason))

    def _unfit(self, messages: list[Message], payloads: list[bytes]) -> dict[int, str]:
        """Give a reason to each message that must not be learned, whatever it says."""
        unfit = {}
        keys = [m.key or b"" for m in messages]
        if max(map(len, payloads)) + max(map(len, keys)) > self._largest:
            for i, size in enumerate(len(k) + len(p) for k, p in zip(keys, payloads, strict=True)):
                if size > self._largest:
                    unfit[i] = (
                        f"too large: {size:,} bytes and a label would not fit in topic "
                        f"{self.outputs.labels.topic!r}; raise its max.message.bytes"
                    )
        if self._message_time:
            unfit |= {i: "has no timestamp" for i, m in enumerate(messages) if m.timestamp < 0}
        return unfit


def _chunks(messages: list[Message]) -> Iterator[list[Message]]:
    return (messages[start : start + _CHUNK] for start in range(0, len(messages), _CHUNK))
