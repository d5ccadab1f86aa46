"""The daemon's tie to its cluster, which outlasts any one connection."""

import contextlib
import copy
import logging
from collections.abc import Iterator
from typing import NamedTuple

from streamgc._logging import ThrottledLog
from streamgc._records.schema import listed
from streamgc.kafka._clients.factory import RETRY_SECONDS, make_client, pause
from streamgc.kafka._clients.interface import Client, Partition, Refused, TooLarge, Unavailable
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.outputs import OutputTopics, prepare_outputs

log = logging.getLogger("streamgc")


class Assignment(NamedTuple):
    """The partitions that one of `n_shards` reads. New ones move none of the others."""

    shard: int
    n_shards: int

    def includes(self, at: Partition, options: DaemonOptions) -> bool:
        """Tell whether a partition is this shard's."""
        return (sorted(options.topics).index(at.topic) + at.number) % self.n_shards == self.shard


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
        self.started = self._reached = assignment is not None
        self._context = context
        self._assignment = assignment or Assignment(0, 1)
        self._client: Client | None = None
        self._too_small: OutputTopics | None = None
        self._log = ThrottledLog()

    def open(self) -> OpenLink:
        """Return the present connection, making one if need be."""
        if self.current is None:
            options = self._context.options
            client = make_client(options.connection, options.group, self._context.stopping)
            self._client = client
            self._check_cluster(client)
            self.current = OpenLink(client, self._partitions(client), self._open_outputs(client))
        return self.current

    def close(self) -> None:
        """Drop the connection, even one that is half made."""
        client, self._client, self.current = self._client, None, None
        if client is not None:
            client.close()

    def topics_changed(self) -> bool:
        """Ask the cluster whether our partitions are other than when we connected."""
        client, partitions, _ = self.open()
        return self._partitions(client) != partitions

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
                state.model.n_learned,
            )
        elif fault:
            log.info("the broker is back")

    @contextlib.contextmanager
    def recovering(self) -> Iterator[None]:
        """Drop the connection on a fault that a new one may mend. The first must succeed."""
        try:
            yield
        except TooLarge:
            # The limit may have been lowered: look again.
            self._too_small = self.current and self.current.outputs
            self.close()
        except Unavailable as error:
            self.close()
            if not (self._reached or self._context.stopping()):
                raise
            self._report_outage(error)
            pause(RETRY_SECONDS, self._context.stopping)

    def _report_outage(self, error: Unavailable) -> None:
        monitor = self._context.monitor
        if monitor.faults.get("broker") in (None, "starting"):
            monitor.faults["broker"] = "the broker is unavailable"
            monitor.count_outage()
            self._log.forget("outage")
        self._log.warn("outage", "the broker is unavailable, and we keep trying: %s", error)

    def _check_cluster(self, client: Client) -> None:
        """Connect, and see that the cluster and its topics are the ones that we expect."""
        options, state = self._context.options, self._context.state
        cluster = client.connect()
        if state.cluster not in (None, cluster):
            raise ValueError(
                f"the state folder belongs to Kafka cluster {state.cluster}, but "
                f"{options.connection.bootstrap} is cluster {cluster}; use a new --state"
            )
        if not self._reached:
            for name in sorted(set(options.topics) - set(client.topics(options.topics))):
                raise ValueError(f"topic {name!r} does not exist on {options.connection.bootstrap}")
            self._reached = True
        if state.cluster is None:
            state.progress.begin(client, options.topics, latest=options.start == "latest")
            state.cluster, state.origin = cluster, copy.deepcopy(state.progress)
            # Before the first commit, so that a crash leaves the start and the owner on record.
            self._context.secure()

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
        if outputs == self._too_small:
            raise Refused(
                "the broker refuses our messages as too large; raise max.message.bytes on the "
                "output topics, or allow DescribeConfigs on them so that we can keep within it"
            )
        self._too_small = None
        # Shard 0 keeps the id that fences a daemon without shards.
        transaction = f"{options.group}.shard-{shard}" if shard else options.group
        outputs.open_producer(client, transaction if options.exactly_once else None)
        return outputs
