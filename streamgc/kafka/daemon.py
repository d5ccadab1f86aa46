"""The service: connect, run rounds, checkpoint, and start again when the broker is lost."""

import contextlib
import copy
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamgc._records.labelling import Labels, MessageReader, label
from streamgc._records.schema import Rows, listed
from streamgc.kafka.centers import CenterNews
from streamgc.kafka.checkpoints import Checkpoints
from streamgc.kafka.client import Client, Message, Partition, Refused, TooLarge, Unavailable
from streamgc.kafka.dial import dial, pause
from streamgc.kafka.memory import Memory
from streamgc.kafka.metrics import Metrics
from streamgc.kafka.outlets import Outlets, prepare_outlets
from streamgc.kafka.round import Results, Round
from streamgc.kafka.settings import Settings
from streamgc.kafka.state import StateFolder
from streamgc.kafka.survey import Survey

log = logging.getLogger("streamgc")

# How often we look for new partitions, recreated topics and a lost broker, and measure the lag.
_LOOK_SECONDS = 1.0
_RETRY_SECONDS = 0.5
# Gathering may use this share of --max-delay; the rest is for the work and the broker.
_LINGER_SHARE = 0.1
# A dirty feed or a long outage must not flood the log.
_REMIND_SECONDS = 60.0


class Daemon:
    """Keeps a memory up to date with its topics, until `stopping()` or until they are idle.

    Attributes
    ----------
    started
        Whether any message may have been learned. Until then there is nothing to drain or save.
    """

    def __init__(
        self,
        settings: Settings,
        folder: StateFolder | None,
        memory: Memory,
        metrics: Metrics,
        stopping: Callable[[], bool],
    ) -> None:
        self.started = False
        self._settings = settings
        self._memory = memory
        self._metrics = metrics
        self._stopping = stopping
        self._checkpoints = Checkpoints(folder, memory, metrics, settings.checkpoint_interval)
        self._news = CenterNews(memory.model, settings.centers_interval)
        gaps = memory.model.missing == "impute"
        self._records = MessageReader(
            memory.fields, gaps, memory.schema, settings.max_message_bytes
        )
        self._survey = Survey(self._records)
        self._again: set[tuple[Partition, int]] = set()
        self._transaction = settings.group if settings.exactly_once else None
        self._reached = False
        self._outlets: Outlets | None = None
        self._too_small: Outlets | None = None
        self._reminded: dict[str, float] = {}

    def run(self) -> None:
        """Serve, then checkpoint. A fault that will not pass raises OSError or ValueError."""
        finished = False
        while not (finished or self._stopping()):
            client = dial(self._settings.connection, self._settings.group, self._stopping)
            try:
                with contextlib.closing(client):
                    finished = self._serve(client)
            except TooLarge:
                self._too_small = self._outlets  # the limit may have been lowered: look again
            except Unavailable as error:
                if not (self._reached or self._stopping()):
                    raise
                self._report_outage(error)
                self._checkpoints.tick()
                pause(_RETRY_SECONDS, self._stopping)
        self._checkpoints.write()

    def _report_outage(self, error: Unavailable) -> None:
        if self._metrics.faults.get("broker") in (None, "starting"):
            self._metrics.faults["broker"] = "the broker is unavailable"
            self._metrics.outages.inc()
            self._reminded.pop("outage", None)
        self._remind("outage", "the broker is unavailable, and we keep trying: %s", error)

    def _remind(self, about: str, text: str, *values: object) -> None:
        if time.monotonic() >= self._reminded.get(about, 0.0):
            self._reminded[about] = time.monotonic() + _REMIND_SECONDS
            log.warning(text, *values)

    def _serve(self, client: Client) -> bool:
        """Work on one connection. Return False if the topics changed, so that we need another."""
        settings, memory = self._settings, self._memory
        self._introduce(client)
        layout = self._layout(client)
        outlets = self._open_outlets(client)
        if not self.started:
            self._warm_up()
        work = Round(
            *(client, layout, memory.progress, self._label, self._records, outlets),
            message_time=settings.message_time,
        )
        if memory.origin is not None:
            work.reader.seek(self._origin())  # the survey needs to see the first messages again
        self._announce(len(layout))
        busy = looked = time.monotonic()
        while not self._stopping():
            messages = work.read(settings.max_delay * _LINGER_SHARE)
            look = time.monotonic() >= looked + _LOOK_SECONDS
            # Before learning, as these messages may be from a topic that was made again.
            if look and self._layout(client) != layout:
                return False
            if messages and memory.origin is not None and self._rethink(work, messages):
                continue
            self._finish(work, outlets, work.learn(messages, self._again))
            self._checkpoints.tick()
            now = time.monotonic()
            busy = now if messages else busy
            idle = settings.until_idle is not None and now - busy >= settings.until_idle
            if look or (idle and not messages):
                behind, looked = self._measure(client, work), now
                if idle and not (behind or messages):
                    break
        self._finish(work, outlets, Results(), last=True)
        return True

    def _introduce(self, client: Client) -> None:
        """Connect, and see that the cluster and its topics are the ones that we expect."""
        settings, memory = self._settings, self._memory
        cluster = client.connect()
        if memory.cluster not in (None, cluster):
            raise ValueError(
                f"the state folder belongs to Kafka cluster {memory.cluster}, but "
                f"{settings.connection.bootstrap} is cluster {cluster}; use a new --state"
            )
        if not self._reached:
            for name in sorted(set(settings.topics) - set(client.topics(settings.topics))):
                raise ValueError(
                    f"topic {name!r} does not exist on {settings.connection.bootstrap}"
                )
            self._reached = True
        if memory.cluster is None:
            memory.progress.begin(client, settings.topics, latest=settings.start == "latest")
            memory.cluster, memory.origin = cluster, copy.deepcopy(memory.progress)
            # Before the first commit, so that a crash leaves the start and the owner on record.
            self._checkpoints.write()

    def _layout(self, client: Client) -> dict[Partition, str]:
        """Return the partitions that exist now, each with its topic's id."""
        live = self._memory.progress.discover(client, self._settings.topics)
        self._metrics.faults.pop("topic", None)
        for name in set(self._settings.topics) - {at.topic for at in live}:
            self._metrics.faults["topic"] = f"topic {name!r} was deleted"
            self._remind("topic", "topic %r was deleted; waiting for it to be made again", name)
        return live

    def _open_outlets(self, client: Client) -> Outlets:
        settings = self._settings
        names = (settings.output_topic, settings.dead_letter_topic, settings.centers_topic)
        self._outlets = prepare_outlets(client, settings.topics, *names)
        if self._outlets == self._too_small:
            raise Refused(
                "the broker refuses our messages as too large; raise max.message.bytes on the "
                "output topics, or allow DescribeConfigs on them so that we can keep within it"
            )
        self._too_small = None
        self._outlets.open_producer(client, self._transaction)
        return self._outlets

    def _warm_up(self) -> None:
        """Load the compiled kernels now, so that the first message does not wait for them."""
        memory = self._memory
        model = memory.model.clone()
        names = memory.schema.features if memory.schema else memory.fields.features or ("a", "b")
        values = np.random.default_rng(0).random((min(2 * model.batch_size, 1024), len(names)))
        # A loss that wants another shape refuses the first row, and loads on first use instead.
        with contextlib.suppress(ValueError):
            if not label(model, names, Rows(values[:1], None, None, {})).reasons:
                label(model, names, Rows(values, None, None, {}))

    def _announce(self, partitions: int) -> None:
        settings, places = self._settings, self._memory.progress.places.values()
        fault = self._metrics.faults.pop("broker", None)
        if not self.started:
            self.started = True
            if replay := sum(max(place.published - place.learned, 0) for place in places):
                log.info("replaying %d offsets that were published after the checkpoint", replay)
            log.info(
                "ready: reading %d partitions of %s as group %r, with %d messages learned",
                *(
                    partitions,
                    listed(settings.topics),
                    settings.group,
                    self._memory.model.n_learned,
                ),
            )
        elif fault:
            log.info("the broker is back")

    def _label(self, features: Sequence[Any], rows: Rows, *, learn: bool) -> Labels:
        return label(self._memory.model, features, rows, learn=learn)

    def _origin(self) -> dict[Partition, int]:
        first = self._memory.origin.places if self._memory.origin else {}
        return {
            at: first[at].learned if at in first and first[at].topic_id == place.topic_id else 0
            for at, place in self._memory.progress.places.items()
        }

    def _rethink(self, work: Round, messages: list[Message]) -> bool:
        """Let early messages vote on the schema. Return True if the model must start again."""
        memory, survey, old = self._memory, self._survey, self._records.schema
        places = memory.progress.places
        survey.add(messages)
        if old is not None and work.rereading:
            return False
        new = memory.schema = self._records.schema = survey.best()
        if new is not None and new != old:
            log.info("features: %s", listed(new.features))
        if old is None or new == old:
            if survey.settles(new):
                memory.origin, self._survey = None, Survey(self._records)
            return False
        log.warning("the first messages were not typical; learning again from the start")
        self._again ^= survey.fitting(old) ^ survey.fitting(new)
        memory.model = memory.model.clone()
        self._news = CenterNews(memory.model, self._settings.centers_interval)
        for at, offset in self._origin().items():
            places[at].learned = offset
        work.reader.seek()
        return True

    def _finish(self, work: Round, outlets: Outlets, results: Results, last: bool = False) -> None:
        """Publish what a round has learned, and account for it."""
        self._memory.schema = self._records.schema
        self._checkpoints.secure_schema()
        if outlets.centers is not None:
            results.outgoing += self._news.draft(self._memory.model, outlets.centers, last=last)
        self._metrics.learned.inc(results.learned)
        self._metrics.lost.inc(work.reader.lost)
        work.reader.lost = 0
        work.publish(results.outgoing)
        self._news.sent()
        positions = work.reader.positions
        self._again = {(at, i) for at, i in self._again if i >= positions.get(at, 0)}
        self._metrics.count(results)
        if results.rejected:
            message, reason = results.rejected[0]
            self._remind(
                "reject",
                "rejected %s at offset %d: %s (topic %r has it, and any others)",
                *(message.partition, message.offset, reason, outlets.rejects.topic),
            )

    def _measure(self, client: Client, work: Round) -> int:
        """Update the gauges, and return the total lag."""
        positions = work.reader.positions
        ends = client.offsets(positions, end=True)
        lag = {at: max(ends[at] - now, 0) for at, now in positions.items()}
        self._metrics.observe(self._memory.model, lag)
        return sum(lag.values())
