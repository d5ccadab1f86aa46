"""The daemon's tie to its cluster, which outlasts any one connection."""

import contextlib
import logging
from collections.abc import Iterator
from typing import NamedTuple

from streamgc._logging import ThrottledLog
from streamgc._records.schema import listed
from streamgc.kafka._clients.factory import RETRY_SECONDS, make_client, pause
from streamgc.kafka._clients.faults import fenced, group_in_use
from streamgc.kafka._clients.interface import Client, Refused, Unavailable, Unfit
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.interval import Interval
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.outputs import OutputTopics, prepare_outputs

log = logging.getLogger("streamgc")

# How often to look for a consumer in our group. Its commits and a transaction's both succeed.
_GROUP_SECONDS = 10.0


class Assignment(NamedTuple):
    """The partitions that one of `n_shards` reads. New ones move none of the others.

    With `keyed`, it has the same numbers in every topic, and so all the messages of a key.
    """

    shard: int
    n_shards: int
    keyed: bool = False

    def includes(self, at: Partition, options: DaemonOptions) -> bool:
        """Tell whether a partition is this shard's."""
        turn = 0 if self.keyed else sorted(options.topics).index(at.topic)
        return (turn + at.number) % self.n_shards == self.shard


class OpenLink(NamedTuple):
    """A client with its producer open, and the topics as it found them.

    `partitions` are ours to read, each with its topic's id.
    """

    client: Client
    partitions: dict[Partition, str]
    outputs: OutputTopics


class BrokerLink:
    """Connects, checks the cluster and its topics, and rides out outages.

    Parameters
    ----------
    assignment
        Given in a shard, whose driver has reached the cluster and said so already.

    Attributes
    ----------
    current
        The present connection, if there is one.
    started
        Whether the daemon has been announced as ready.
    """

    def __init__(self, context: DaemonContext, assignment: Assignment | None = None) -> None:
        self.current: OpenLink | None = None
        self.started = self._reached = self._found_topics = assignment is not None
        self._context = context
        self._assignment = assignment or Assignment(0, 1)
        self._client: Client | None = None
        self._unfit: tuple[OutputTopics, Unfit] | None = None
        self._worn = False
        self._last_read: list[Partition] = []
        self._group_check = Interval(_GROUP_SECONDS)
        self._log = ThrottledLog()

    def open(self) -> OpenLink:
        """Return the present connection, making one if need be."""
        if self.current is None:
            options = self._context.options
            client = make_client(
                options.connection, options.group, self._context.stopping, self._held_up
            )
            self._client, self._worn = client, False
            cluster = self._check_cluster(client)
            self._check_group(client)
            if self._context.state.cluster is None and options.start is None:
                self._check_first_run(client)  # before any daemon that is at work is fenced
            # Before a new state reads the group's offsets, which the daemon fenced here may move.
            outputs = self._open_outputs(client)
            if self._context.state.cluster is None:
                self._begin(client, cluster)
            # Before the first commit, so that a crash leaves the start and the owner on record.
            self._context.secure()
            self.current = OpenLink(client, self._partitions(client), outputs)
            self._last_read = list(self.current.partitions)
        return self.current

    def close(self) -> None:
        """Drop the connection, even one that is half made."""
        client, self._client, self.current = self._client, None, None
        if client is not None:
            client.close()

    def topics_changed(self) -> bool:
        """Ask the cluster whether our partitions are other than when we connected.

        They may be after any outage, so that counts as a change too.
        """
        client, partitions, _ = self.open()
        if self._worn or self._partitions(client) != partitions:
            return True
        if self._group_check.due:
            self._check_group(client)
        return False

    def announce(self) -> None:
        """Say that the daemon is ready, or that an outage is over."""
        options, state = self._context.options, self._context.state
        fault = self._context.monitor.faults.pop("broker", None)
        if not self.started:
            self.started = True
            places = state.progress.places.values()
            if replay := sum(max(place.published - place.learned, 0) for place in places):
                log.info("replaying %d offsets that were published after the checkpoint", replay)
            log.info(
                "ready: reading %d partitions of %s as group %r, with %d messages learned",
                len(self.open().partitions),
                listed(options.topics),
                options.group,
                state.n_learned,
            )
        elif fault:
            log.info("the broker is back")

    @contextlib.contextmanager
    def recovering(self) -> Iterator[None]:
        """Drop the connection on a fault that a new one may mend. The first must succeed."""
        try:
            yield
        except Unfit as error:
            if self.current is None:
                raise
            # The topic's settings may have been changed: look again.
            self._unfit = (self.current.outputs, error)
            self.close()
        except Unavailable as error:
            self.close()
            if not (self._reached or self._context.stopping()):
                raise
            self._report_outage(error)
            pause(RETRY_SECONDS, self._context.stopping)

    def _held_up(self, error: Unavailable) -> None:
        """Wait on, as only the producer that has a round in hand can finish it with no repeat."""
        self._worn = True
        self._report_outage(error)

    def _report_outage(self, error: Unavailable) -> None:
        monitor = self._context.monitor
        if monitor.faults.get("broker") in (None, "starting"):
            monitor.faults["broker"] = "the broker is unavailable"
            monitor.count_outage()
            self._log.forget("outage")
        self._log.warn("outage", "the broker is unavailable, and we keep trying: %s", error)

    def _check_cluster(self, client: Client) -> str:
        """Connect, and see that the cluster and its topics are the ones that we expect."""
        options, state = self._context.options, self._context.state
        cluster = client.connect()
        state.check_cluster(cluster)
        self._reached = True  # from here on, a slow or lost broker is an outage
        if not self._found_topics:
            for name in sorted(set(options.topics) - set(client.topics(options.topics))):
                raise ValueError(f"topic {name!r} does not exist on {options.connection.bootstrap}")
            self._found_topics = True
        return cluster

    def _check_first_run(self, client: Client) -> None:
        """Refuse to guess where to begin if an earlier state has labelled messages, and is gone."""
        options, fresh = self._context.options, Progress()
        fresh.begin(client, options.topics, latest=False)
        if fresh.would_repeat(client.last_committed(fresh.places)):
            raise ValueError(
                f"there is no checkpoint, but group {options.group!r} has offsets from an earlier "
                "run; bring its state back, or begin a new model with --start group to go on from "
                "those offsets, or with --start earliest to label everything again"
            )

    def _begin(self, client: Client, cluster: str) -> None:
        """Choose where a new state starts."""
        options, state = self._context.options, self._context.state
        state.progress.begin(client, options.topics, latest=options.start == "latest")
        if options.start == "group":
            committed = client.committed(state.progress.places)
            if not committed:
                raise ValueError(
                    f"--start group, but group {options.group!r} has no offsets in "
                    f"{listed(options.topics)}; check --group, or start at earliest or latest"
                )
            if missing := sorted(state.progress.places.keys() - committed.keys()):
                names = listed([str(at) for at in missing])
                log.warning("the group has no offset in %s; reading from the start there", names)
            state.progress.resume(committed)
        state.cluster = cluster

    def _check_group(self, client: Client) -> None:
        shared, seconds = False, _GROUP_SECONDS
        try:
            shared = self._assignment.shard == 0 and client.has_members()
        except (Unavailable, Refused):
            # Not every broker can say, and some take long not to. A real fault shows in a commit.
            seconds *= 6
        self._group_check = Interval(seconds)
        if shared:
            raise group_in_use(self._context.options.group)

    def _partitions(self, client: Client) -> dict[Partition, str]:
        options, faults = self._context.options, self._context.monitor.faults
        live = self._context.state.progress.discover(client, options.topics)
        faults.pop("topic", None)
        for name in set(options.topics) - {at.topic for at in live}:
            faults["topic"] = f"topic {name!r} was deleted"
            self._log.warn("topic", "topic %r was deleted; waiting for it to be made again", name)
        return {at: topic for at, topic in live.items() if self._assignment.includes(at, options)}

    def _open_outputs(self, client: Client) -> OutputTopics:
        options, shard = self._context.options, self._assignment.shard
        names = (options.output_topic, options.dead_letter_topic, options.centers_topic)
        outputs = prepare_outputs(client, options.topics, *names)
        unfit, self._unfit = self._unfit, None
        if unfit is not None and unfit[0] == outputs:
            raise unfit[1]
        transaction = options.transaction(shard)
        # Before, so as not to fence a successor; and after, as one may have come in between.
        if transaction is not None:
            self._check_successor(client)
        outputs.open_producer(client, transaction)
        if transaction is not None and options.claim is not None:
            options.claim.check(client)
        return outputs

    def _check_successor(self, client: Client) -> None:
        """Raise Fenced if a newer daemon took over while we had no producer to be fenced."""
        claim, progress = self._context.options.claim, self._context.state.progress
        if claim is not None:
            claim.check(client)
            return
        # Offsets in a transaction that we left open cannot be read until we have ended it.
        with contextlib.suppress(Unavailable):
            if progress.has_successor(client.committed(self._last_read)):
                raise fenced()
