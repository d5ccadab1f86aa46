"""How far each partition has been learned, and how far its results have been published."""

import logging
import re
import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from streamgc.kafka._clients.interface import Anchor, Client, Committed
from streamgc.kafka._clients.messages import Partition

log = logging.getLogger("streamgc")

_ANCHORS = {"learned": "learned_anchor", "published": "published_anchor"}
# What we write beside a committed offset. Release 0.1 wrote only the first three words.
_NOTE = re.compile(r"streamgc (\w+) (\w*)(?: run:(\w+))?(?: (\d+)@(\d+))?")


@dataclass
class PartitionProgress:
    """The next offset to learn and the next to publish, in one incarnation of a topic.

    Either may be ahead. After a crash the model is behind the output, and after a failed commit
    the output is behind the model. Reading from the lower, and doing to each message only what it
    still lacks, mends both.

    Each has an anchor: the last message that was read for it. By that we can tell whether the log
    has since been cut back and written anew, as after an unclean election (KIP-320).
    """

    topic_id: str
    learned: int
    published: int
    learned_anchor: Anchor | None = None
    published_anchor: Anchor | None = None

    @property
    def next(self) -> int:
        return min(self.learned, self.published)

    def predates(self, epoch: int) -> bool:
        """Tell whether the partition has had a new leader between an anchor and this epoch."""
        return any(a and a.epoch < epoch for a in (self.learned_anchor, self.published_anchor))

    def anchor(self, last: Anchor) -> None:
        """Note the last message of those that are about to be worked on."""
        # A round that is done again may end sooner, and an epoch must never fall.
        if last.offset > self.learned:
            self.learned_anchor = max(last, self.learned_anchor or last)
        if last.offset > self.published:
            self.published_anchor = max(last, self.published_anchor or last)


@dataclass
class Progress:
    """A place for each partition.

    `owner` tells the commits of this state from anyone else's, and `run` those of this process.
    `known_runs` are those whose commits the group had when we last looked. `acknowledged` says
    that the broker has confirmed the last commit that this process began.
    """

    owner: str = field(default_factory=lambda: secrets.token_hex(8))
    places: dict[Partition, PartitionProgress] = field(default_factory=dict)
    run: str = field(default_factory=lambda: secrets.token_hex(8), compare=False)
    known_runs: set[str] | None = field(default=None, compare=False)
    acknowledged: bool = field(default=False, compare=False)

    def state(self) -> dict[str, Any]:
        """Return the progress as JSON-ready data, for `from_state`."""
        places = [
            {"topic": at.topic, "partition": at.number}
            | {name: value for name, value in vars(place).items() if value is not None}
            for at, place in sorted(self.places.items())
        ]
        return {"owner": self.owner, "partitions": places}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Remake the progress from its `state`."""
        places = {
            Partition(p["topic"], p["partition"]): PartitionProgress(
                p["topic_id"],
                p["learned"],
                p["published"],
                *(Anchor(*p[name]) if name in p else None for name in _ANCHORS.values()),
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

    def resume(self, committed: Mapping[Partition, Committed]) -> None:
        """Start at a group's offsets, whoever committed them."""
        for at, (offset, note) in committed.items():
            anchor = _anchor_in(note)
            self.places[at] = PartitionProgress(
                self.places[at].topic_id, offset, offset, anchor, anchor
            )

    def would_repeat(self, committed: Mapping[Partition, Committed]) -> bool:
        """Tell whether any state of ours has published what these places have yet to."""
        return any(
            _NOTE.fullmatch(note) and offset > self.places[at].published
            for at, (offset, note) in committed.items()
        )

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
        signed = {}
        for at, offset in positions.items():
            place = self.places[at]
            note = f"streamgc {self.owner} {place.topic_id} run:{self.run}"
            if anchor := place.published_anchor:
                note += f" {anchor.epoch}@{anchor.offset}"
            signed[at] = Committed(offset, note)
        return signed

    def overtaken(self, committed: Mapping[Partition, Committed]) -> dict[Partition, Committed]:
        """Return the group's offsets from us that are short of what we take for published."""
        return {
            at: mark
            for at, mark in committed.items()
            if self._signed(self.places[at], mark.note) and mark.offset < self.places[at].published
        }

    def go_back(self, committed: Mapping[Partition, Committed]) -> None:
        """Take nothing for published beyond these offsets."""
        for at, (offset, note) in committed.items():
            self.places[at].published, self.places[at].published_anchor = offset, _anchor_in(note)

    def unsigned(
        self, partitions: Collection[Partition], committed: Mapping[Partition, Committed]
    ) -> bool:
        """Tell whether the group lacks an offset from us in any of the partitions."""
        return not all(
            at in committed and self._signed(self.places[at], committed[at].note)
            for at in partitions
        )

    def _signed(self, place: PartitionProgress, note: str) -> bool:
        found = _NOTE.fullmatch(note)
        return found is not None and found.group(1, 2) == (self.owner, place.topic_id)

    def adopt(self, committed: Mapping[Partition, Committed]) -> None:
        """Learn from the group what we published after the checkpoint.

        Only our own commits count: another's would make us withhold labels that nobody wrote.
        """
        self.known_runs, foreign = _runs(committed), []
        for at, (offset, note) in committed.items():
            place = self.places[at]
            if self._signed(place, note):
                ours, theirs = place.published_anchor, _anchor_in(note)
                # After a log was cut, the later offset may be the lower; the epochs tell.
                newer = theirs.epoch - ours.epoch if ours and theirs else 0
                if (newer, offset) > (0, place.published):
                    place.published, place.published_anchor = offset, theirs
            elif offset != place.published:
                foreign.append(at)
        if foreign:
            log.warning(
                "the group's offsets for %s were not committed from this state folder or topic; "
                "ignoring them, and going by its own",
                _listed(foreign),
            )

    def has_successor(self, committed: Mapping[Partition, Committed]) -> bool:
        """Tell whether another daemon has begun to commit since we last adopted the offsets."""
        return self.known_runs is not None and not _runs(committed) <= {self.run, *self.known_runs}

    def verify(self, client: Client, partitions: Collection[Partition]) -> set[Partition]:
        """Go back to where a log parts from the one that we read. Return those that did."""
        moved, cuts = set(), dict[Partition, tuple[int, int]]()
        asked: dict[Partition, Anchor] = {}
        found: dict[Partition, int] = {}
        for mark, name in _ANCHORS.items():
            places = {at: vars(self.places[at]) for at in partitions}
            wanted = {at: Anchor(p[name].epoch, p[mark]) for at, p in places.items() if p[name]}
            if wanted != asked:
                asked, found = wanted, client.divergence(wanted) if wanted else {}
            for at, offset in found.items():
                place, anchor = places[at], places[at][name]
                # Otherwise all that lay between the anchor and the mark was transactions' markers.
                if lost := offset < anchor.offset:
                    cuts[at] = max(cuts.get(at, (0, 0)), (place[mark], offset))
                place[mark], place[name] = offset, Anchor(anchor.epoch, offset) if lost else None
                moved.add(at)
        for at, (was, offset) in sorted(cuts.items()):
            log.warning(
                "%s was truncated: offsets %d to %d are no longer the messages that we read; "
                "going back to %d",
                *(at, offset, was - 1, offset),
            )
        return moved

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
        place.learned_anchor = place.published_anchor = None
        return lost


def _runs(committed: Mapping[Partition, Committed]) -> set[str]:
    notes = (_NOTE.fullmatch(note) for _, note in committed.values())
    return {note[3] or note[1] for note in notes if note}


def _anchor_in(note: str) -> Anchor | None:
    found = _NOTE.fullmatch(note)
    return Anchor(int(found[4]), int(found[5])) if found and found[4] else None


def _listed(partitions: Iterable[Partition], most: int = 5) -> str:
    names = [str(at) for at in sorted(partitions)]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
