"""One round of work on some partitions: consume, learn, label, publish, commit."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamgc._internal import event_count, key_fields
from streamgc._records.labelling import Labels, label
from streamgc._records.schema import Rows
from streamgc.arrays import Indices, Mask
from streamgc.kafka._clients.interface import Client
from streamgc.kafka._clients.messages import Message, Messages, Outgoing, Partition, Sendable
from streamgc.kafka._codecs.json import JsonCodec, as_unicode
from streamgc.kafka._codecs.messages import Contents, MessageCodec, label_headers
from streamgc.kafka._codecs.reasons import count_kinds
from streamgc.kafka._dashboard.tap import Chunk, Digest
from streamgc.kafka._reading.reader import PartitionReader
from streamgc.kafka._service.catching_up import catch_up
from streamgc.kafka._service.delivery import Delivery
from streamgc.kafka._service.keyed.messages import MESSAGE_KEY, with_message_keys
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.outputs import OutputTopics, dead_letter
from streamgc.kafka._service.state import DaemonState

# The most that our six fields add to a record, besides the topic's name, even when renamed.
_LABEL_BYTES = 320
# And the field of --explain while it is null, with its place in a Connect schema.
_EXPLANATION_BYTES = 256
# Messages are decoded this many at a time, so that their objects stay in the processor's cache.
_CHUNK = 2048
# A large round is published in parts of at least this many, so that the broker works while we do.
_PART = 4096


class PublishedCounts(NamedTuple):
    """What became of the messages whose results were published.

    `reasons` counts the rejected ones by the kind of their reason.
    """

    labelled: int
    outliers: int
    rejected: int
    tombstones: int
    reasons: Counter[str]
    digest: Digest | None = None  # for the dashboard, if there is one


@dataclass
class RoundResults:
    """What a round has to publish, and its counts. Only `learned` includes replayed messages."""

    outgoing: list[Sendable] = field(default_factory=list)
    learned: int = 0
    labelled: int = 0
    outliers: int = 0
    tombstones: int = 0
    rejected: list[tuple[Message, str]] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)

    def counts(self) -> PublishedCounts:
        """Return the counts of what is to be published."""
        rejected, reasons = len(self.rejected), count_kinds(why for _, why in self.rejected)
        return PublishedCounts(self.labelled, self.outliers, rejected, self.tombstones, reasons)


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
    messages, codec
        The first turns messages into JSON and labels into messages; the second, JSON into numbers.
    """

    def __init__(
        self,
        client: Client,
        partitions: Collection[Partition],
        state: DaemonState,
        messages: MessageCodec,
        codec: JsonCodec,
        outputs: OutputTopics,
        options: DaemonOptions,
    ) -> None:
        self.client = client
        self._state = state
        self._messages, self._codec = messages, codec
        self.outputs = outputs
        self._message_time = options.message_time
        self._keep_timestamp = options.format.keep_timestamp
        self._explain = options.format.explain
        self.explain_above = math.inf  # the dashboard lowers it, to get some outliers' reasons
        self._caught_up = False
        self._worked = dict.fromkeys(partitions, 0)  # how far `learn` has taken what was read
        self._delivery = Delivery[RoundResults](client, state.progress)
        self._largest = outputs.labels.room - _LABEL_BYTES - _EXPLANATION_BYTES * self._explain
        self._largest -= max((len(at.topic) for at in partitions), default=0)
        catch_up(client, state.progress, partitions, outputs, exactly_once=options.exactly_once)
        if state.schema is None:  # all that was published was rejected, and must stay unlearned
            for place in state.progress.places.values():
                place.learned = max(place.learned, place.published)
        self.reader = PartitionReader(client, state.progress, partitions)

    @property
    def _rereading(self) -> bool:
        """Whether some message yet to be read has been learned or published already."""
        places = self._state.progress.places
        return any(
            position < max(places[at].learned, places[at].published)
            for at, position in self.reader.positions.items()
        )

    def read(self, linger: float) -> Messages:
        """Gather the next messages, for up to `linger` seconds after the first."""
        if not self.reader.held:
            self._caught_up = not self._rereading
        self._worked = dict.fromkeys(self._worked, 0)
        return self.reader.read(linger)

    def learn(self, messages: Messages) -> RoundResults:
        """Learn those messages that the model lacks, and label those that are to be published.

        They must have been through `MessageCodec.prepare`. It may publish some labels already,
        and return the rest.
        """
        places, results = self._state.progress.places, RoundResults()
        if self._caught_up and len(messages) > _PART:
            results = self._learn_in_parts(messages)
        elif self._caught_up:
            for chunk in _chunks(messages):
                self._work(chunk, np.ones(len(chunk), bool), True, results)
        else:
            self._learn_again(messages, results)
        self._worked = self.reader.positions.copy()
        for at, position in self._worked.items():
            places[at].learned = max(places[at].learned, position)
        return results

    def publish(self, results: RoundResults) -> None:
        """Deliver what is left of the round, and commit all that `learn` has been given."""
        self._delivery.finish(results, results.outgoing, self._worked)

    def take_published(self) -> list[RoundResults]:
        """Return what has been committed since the last call, even by a round that then failed."""
        published, self._delivery.delivered = self._delivery.delivered, []
        return published

    def _learn_in_parts(self, messages: Messages) -> RoundResults:
        """Learning never waits for the broker: a part grows while the one before is under way."""
        results, events = RoundResults(), event_count(self._state.model)
        positions, start, end = dict.fromkeys(self.reader.positions, 0), 0, 0
        for chunk in _chunks(messages):
            # Labels that follow an event wait for the checkpoint that makes it final.
            ready = end - start >= _PART and self._delivery.is_free
            if ready and event_count(self._state.model) == events:
                positions |= messages[start:end].ends()
                labels, results.outgoing = results.outgoing, []  # to be freed once they are out
                self._delivery.begin(results, labels, positions)
                results, start = RoundResults(learned=results.learned), end
            self._work(chunk, np.ones(len(chunk), bool), True, results)
            end += len(chunk)
        return results

    def _learn_again(self, messages: Messages, results: RoundResults) -> None:
        """Work on messages of which some may have been learned or published already."""
        places = self._state.progress.places
        known = np.array([m.offset < places[m.partition].learned for m in messages], bool)
        for group, learn in ((known, False), (~known, True)):
            for chunk in _chunks(messages[np.flatnonzero(group)]):
                due = [m.offset >= places[m.partition].published for m in chunk]
                if learn or any(due):
                    self._work(chunk, np.array(due), learn, results)

    def _work(self, messages: Messages, due: Mask, learn: bool, results: RoundResults) -> None:
        contents = self._messages.unpack(messages, self._codec.wanted)
        self._reject_unfit(messages, contents)
        records, rows = self._codec.decode(contents.rows)
        rows.reasons.update(contents.reasons)
        self._messages.point_out_envelope(next(filter(None, records), {}))
        if self._message_time:
            rows = rows._replace(times=messages.timestamps / 1000)
        rows, labels = self._label(messages, rows, learn, self._explain and bool(due.any()))
        if learn:
            results.learned += len(messages) - len(labels.reasons)
        results.chunks.append(Chunk(rows, labels, contents.rows, due, messages))
        if not due.any():
            return
        source = messages.topics.tolist(), messages.numbers.tolist(), messages.offsets.tolist()
        if labels.explanations:
            labels = self._with_room(labels, contents.sizes() + messages.other_bytes)
        values = self._messages.pack(contents, records, labels, source)
        labelled, deletes = due & (labels.cluster >= 0), self._deletes(messages, contents, due)
        # A delete keeps its place among the labels, as its key may come again.
        sent = labelled | deletes if self.outputs.labels.compacted else labelled
        outgoing = self._addressed(messages, values)
        results.outgoing += outgoing if sent.all() else itertools.compress(outgoing, sent)
        results.labelled += int(labelled.sum())
        results.outliers += int((labelled & (labels.outlier_score > 1)).sum())
        rejects = self.outputs.rejects
        for i, reason in sorted(labels.reasons.items()):
            if due[i] and i in contents.empty:
                results.tombstones += 1
                if deletes[i] and rejects.compacted:
                    results.outgoing.append(Outgoing(rejects.topic, -1, messages.one(i).key, None))
            elif due[i]:
                message = messages.one(i)
                stamp = message.timestamp if self._keep_timestamp else 0
                results.rejected.append((message, reason))
                results.outgoing.append(dead_letter(rejects, message, reason, stamp))

    def _label(
        self, messages: Messages, rows: Rows, learn: bool, explain: bool
    ) -> tuple[Rows, Labels]:
        """Return the rows as the model takes them, and its verdicts."""
        schema, keys, model = self._codec.schema, self._state.keys, self._state.learner
        names, rows = (schema.names, schema.embed(rows)) if schema else ((), rows)
        if keys is not None and keys.by_message_key:
            names, rows = (*names, MESSAGE_KEY), with_message_keys(rows, messages)
        above = 1.0 if explain else self.explain_above
        if keys is None or not learn:
            return rows, label(model, names, rows, learn=learn, explain_above=above)
        usable = rows.usable
        found = rows.keys(len(key_fields(model)), usable) if len(usable) else []
        with keys.learning(found, messages.numbers[usable].tolist()):
            labels = label(model, names, rows, explain_above=above)
        keys.count_outliers(itertools.compress(found, labels.outlier_score[usable] > 1))
        return rows, labels

    def _with_room(self, labels: Labels, sizes: Indices) -> Labels:
        """Leave out the explanations that would make a label too large for its topic."""
        found = zip(labels.explanations, as_unicode([*labels.explanations.values()]), strict=True)
        room = (self._largest - sizes) // 2  # as a line of text, they may take more than as JSON
        return labels._replace(
            explanations={i: why for i, why in found if len(json.dumps(why)) <= room[i]}
        )

    def _deletes(self, messages: Messages, contents: Contents, due: Mask) -> Mask:
        """Find the messages that delete a key, if it is small enough to have been published."""
        deletes = np.zeros(len(messages), bool)
        room = min(self.outputs.labels.room, self.outputs.rejects.room)
        for i in contents.empty:
            deletes[i] = messages.one(i).key is not None and messages.other_bytes[i] <= room
        return deletes & due

    def _addressed(self, messages: Messages, values: list[bytes | None]) -> list[Sendable]:
        """Give each label its message's key and headers, and a partition."""
        keys, headers = messages.keys.tolist(), messages.headers.tolist()
        # Without a key to choose by, messages stay in the order of their partition.
        numbers = messages.numbers % self.outputs.labels.partitions
        if keys.count(None) < len(keys):
            numbers[[key is not None for key in keys]] = -1
        headers = list(map(label_headers, headers)) if any(headers) else headers
        stamps = messages.timestamps.tolist() if self._keep_timestamp else itertools.repeat(0)
        topic = itertools.repeat(self.outputs.labels.topic)
        return list(zip(topic, numbers.tolist(), keys, values, headers, stamps, strict=False))

    def _reject_unfit(self, messages: Messages, contents: Contents) -> None:
        """Give a reason to each message that must not be learned, whatever it says."""
        topic, sizes = self.outputs.labels.topic, contents.sizes() + messages.other_bytes
        for i in np.flatnonzero(sizes > self._largest).tolist():
            contents.reject(
                i,
                f"too large: {sizes[i]:,} bytes and a label would not fit in topic {topic!r}; "
                "raise its max.message.bytes",
            )
        for i, key in enumerate(messages.keys) if self.outputs.labels.compacted else ():
            if key is None:
                contents.reject(i, f"has no key, which the compacted topic {topic!r} needs")
        for i in np.flatnonzero(messages.timestamps < 0).tolist() if self._message_time else ():
            contents.reject(i, "has no timestamp")


def _chunks(messages: Messages) -> Iterator[Messages]:
    return (messages[start : start + _CHUNK] for start in range(0, len(messages), _CHUNK))
