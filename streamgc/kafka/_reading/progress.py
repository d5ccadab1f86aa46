"""How far each partition has been learned, and how far its results have been published."""

import logging
import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from streamgc.kafka._clients.interface import Client, Committed, Partition

log = logging.getLogger("streamgc")


@dataclass
class PartitionProgress:
    """The next offset to learn and the next to publish, in one incarnation of a topic.

    Either may be ahead. After a crash the model is behind the output, and after a failed commit
    the output is behind the model. Reading from the lower, and doing to each message only what it
    still lacks, mends both.
    """

    topic_id: str
    learned: int
    published: int

    @property
    def next(self) -> int:
        return min(self.learned, self.published)


@dataclass
class Progress:
    """A place for each partition. `owner` tells our commits from anyone else's."""

    owner: str = field(default_factory=lambda: secrets.token_hex(8))
    places: dict[Partition, PartitionProgress] = field(default_factory=dict)

    def state(self) -> dict[str, Any]:
        """Return the progress as JSON-ready data, for `from_state`."""
        places = [
            {"topic": at.topic, "partition": at.number, **vars(place)}
            for at, place in sorted(self.places.items())
        ]
        return {"owner": self.owner, "partitions": places}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Remake the progress from its `state`."""
        places = {
            Partition(p["topic"], p["partition"]): PartitionProgress(
                p["topic_id"], p["learned"], p["published"]
            )
            for p in state["partitions"]
        }
        return cls(state["owner"], places)

    def begin(self, client: Client, topics: Collection[str], *, latest: bool) -> None:
        """Start at the oldest messages of every partition, or after the newest."""
        found = client.topics(topics)
        partitions = [
            Partition(t, i) for t, topic in found.items() for i in range(topic.partitions)
        ]
        for at, offset in client.offsets(partitions, end=latest).items():
            self.places[at] = PartitionProgress(found[at.topic].id, offset, offset)

    def discover(self, client: Client, topics: Collection[str]) -> dict[Partition, str]:
        """Take in new partitions and recreated topics. Return what exists now, with topic ids."""
        live = {}
        for name, topic in client.topics(topics).items():
            known = {at: place for at, place in self.places.items() if at.topic == name}
            ids = {place.topic_id for place in known.values()} - {""}
            if topic.id and ids - {topic.id}:
                log.warning("topic %r was deleted and made again; reading it from its start", name)
                for at in known:
                    del self.places[at]
            for at in (Partition(name, number) for number in range(topic.partitions)):
                if known and at not in known:
                    log.info("found the new partition %s", at)
                # From 0, not from the log's start, so that messages deleted unread are reported.
                live[at] = self.places.setdefault(at, PartitionProgress(topic.id, 0, 0)).topic_id
        return live

    def commits(self, positions: Mapping[Partition, int]) -> dict[Partition, Committed]:
        """Sign offsets for the group."""
        return {at: Committed(offset, self._note(at)) for at, offset in positions.items()}

    def adopt(self, committed: Mapping[Partition, Committed]) -> None:
        """Learn from the group what we published after the checkpoint.

        Only our own commits count: another's would make us withhold labels that nobody wrote.
        """
        foreign = []
        for at, (offset, note) in committed.items():
            place = self.places[at]
            if note == self._note(at):
                place.published = max(place.published, offset)
            elif offset != place.published:
                foreign.append(at)
        if foreign:
            log.warning(
                "the group's offsets for %s were not committed from this state folder; "
                "ignoring them, and going on from the checkpoint",
                _listed(foreign),
            )

    def mend(self, at: Partition, first: int, end: int) -> int:
        """Bring a place back inside its log. Return how many offsets were deleted unread."""
        place = self.places[at]
        lost = max(first - place.next, 0)
        if lost:
            log.warning(
                "gap in %s: offsets %d to %d were deleted before they were %s; going on from %d",
                *(at, place.next, first - 1),
                *("learned" if place.learned < first else "labelled", first),
            )
            place.learned, place.published = max(place.learned, first), max(place.published, first)
        elif place.next > end:
            # Without topic ids, a log that has shrunk is most likely a new one.
            resume = end if place.topic_id else first
            log.warning(
                "%s now ends at offset %d, before our place at %d; going on from %d",
                *(at, end, place.next, resume),
            )
            place.learned = place.published = resume
        return lost

    def _note(self, at: Partition) -> str:
        return f"streamgc {self.owner} {self.places[at].topic_id}"


def _listed(partitions: Iterable[Partition], most: int = 5) -> str:
    names = [str(at) for at in sorted(partitions)]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
