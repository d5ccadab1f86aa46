"""The processor that does its own work: round after round, on one connection at a time."""

import contextlib
import logging
import time
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from streamgc._internal import load_json_kernels
from streamgc._logging import ThrottledLog
from streamgc._records.labelling import label
from streamgc._records.schema import Rows
from streamgc._text import embedder
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.factory import DISCOVERY_SECONDS, RETRY_SECONDS, pause
from streamgc.kafka._clients.messages import Messages, Partition
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.messages import MessageCodec, TooFewToTell
from streamgc.kafka._codecs.reasons import without_values
from streamgc.kafka._codecs.registry_http import RegistryDown
from streamgc.kafka._dashboard.tap import Tap
from streamgc.kafka._service.centers import CenterReports
from streamgc.kafka._service.columns import ColumnChoice
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.interval import Interval
from streamgc.kafka._service.keyed.centers import KeyedCenterReports
from streamgc.kafka._service.keyed.messages import MESSAGE_KEY
from streamgc.kafka._service.link import BrokerLink
from streamgc.kafka._service.round import Round, RoundResults
from streamgc.kafka._service.state import DaemonState
from streamgc.keyed import KeyedClustering

log = logging.getLogger("streamgc")

# Gathering may use this share of --max-delay; the rest is for the work and the broker.
_LINGER_SHARE = 0.1


def warm_up(state: DaemonState) -> None:
    """Load the compiled kernels now, so that the first message does not wait for them."""
    load_json_kernels()
    model, schema = state.model.clone(), state.schema
    if schema is not None and schema.embedder is not None:
        embedder.reload(schema.embedder)
    names = schema.names if schema else state.fields.features or ("a", "b")
    names = names[: len(names) - len(schema.by)] if schema else names
    values = np.random.default_rng(0).random((min(2 * model.batch_size, 1024), len(names)))
    # A loss that wants another shape refuses the first row, and loads on first use instead.
    with contextlib.suppress(ValueError):
        if not label(model, names, Rows(values[:1], None, None, {})).reasons:
            label(model, names, Rows(values, None, None, {}))
            if state.keys is not None:  # each key's few rows go one by one
                keyed, key = KeyedClustering(model, MESSAGE_KEY), np.zeros((len(values), 1))
                rows = Rows(np.hstack([values, key]), None, None, {}, (len(names),), {0.0: "key"})
                for part in (rows.part(0, 8), rows, rows.part(0, 8)):
                    label(keyed, (*names, MESSAGE_KEY), part)


class LocalProcessor:
    """A `Processor` whose turn is one round, and whose model is the state's own.

    Parameters
    ----------
    for_shards
        Only settle the columns, and leave the messages that do so for shards to read again.
    """

    def __init__(
        self, context: DaemonContext, link: BrokerLink, *, for_shards: bool = False
    ) -> None:
        options, state = context.options, context.state
        self.ended = False
        self.busy_at = time.monotonic()
        self._context, self._state, self._link = context, state, link
        self._for_shards = for_shards
        gaps = state.model.missing == "impute"
        self._codec = JsonCodec(state.fields, gaps, state.schema, self._refuse)
        self._messages = MessageCodec(
            options.format, options.max_message_bytes, options.output_topic, context.stopping
        )
        sharded = for_shards and state.keys is None
        self._columns = ColumnChoice(context, self._messages, sharded=sharded)
        self._tap = Tap(options.show_field) if options.dashboard else None
        self._centers = KeyedCenterReports(context) if state.keys else CenterReports(context)
        self._n_dropped = state.keys.model.n_dropped if state.keys else 0
        self._discovery = Interval(DISCOVERY_SECONDS)
        self._log = ThrottledLog()
        self._last_round: Round | None = None
        self._quiet = False
        if not link.started:
            with contextlib.suppress(RegistryDown):  # said when a message needs it
                self._messages.check_registry()

    @property
    def model(self) -> GradientClustering:
        return self._state.model

    @property
    def started(self) -> bool:
        return self._link.started

    def recovering(self) -> contextlib.AbstractContextManager[None]:
        return self._link.recovering()

    def turn(self) -> None:
        state, work, self._quiet = self._state, self._round or self._connect(), False
        messages = work.read(self._context.options.max_delay * _LINGER_SHARE)
        # Before learning, as these messages may be from a topic that was made again.
        if self._discovery.due:
            self._discovery.restart()
            if self._link.topics_changed():
                self._link.close()
                return
        if not self._prepare(messages):
            work.reader.held = messages
            pause(RETRY_SECONDS, self._context.stopping)
            return
        if messages and state.schema is None and not self._settle(work, messages):
            return
        if self._tap is not None:
            work.explain_above = self._tap.explain_above
        results = work.learn(messages)
        # Before publishing, which may take long: a shard's driver waits for this to checkpoint.
        self._context.monitor.count_learned(results.learned, work.reader.lost)
        work.reader.lost = 0
        self._count_keys()
        self._publish(work, results, last=False)
        self._quiet = not messages
        if messages:
            self.busy_at = time.monotonic()

    def lag(self) -> Mapping[Partition, int] | None:
        return self._round.reader.lag() if self._round else None

    def is_drained(self) -> bool:
        return self._quiet and (lag := self.lag()) is not None and not any(lag.values())

    def sync_state(self) -> None:
        """The state is up to date between any two turns."""

    def publish_centers(self, *, last: bool) -> None:
        # Until the last, they go out with each round's labels, in the same transaction.
        if last and self._round:
            self._publish(self._round, RoundResults(), last=True)

    def stop(self) -> None:
        self.ended = True

    def close(self) -> None:
        self._last_round = None
        self._link.close()

    @property
    def _round(self) -> Round | None:
        """The round of the present connection."""
        work, link = self._last_round, self._link.current
        return work if work and link and work.client is link.client else None

    def _connect(self) -> Round:
        state, (client, partitions, outputs) = self._state, self._link.open()
        if not self.started:
            warm_up(state)
        if state.keys is not None and not self._for_shards:
            state.keys.open()
        options = self._context.options
        work = Round(client, partitions, state, self._messages, self._codec, outputs, options)
        self._link.announce()
        self._discovery.restart()
        self._last_round, self.busy_at = work, time.monotonic()
        return work

    def _count_keys(self) -> None:
        if (keys := self._state.keys) is not None:
            before, self._n_dropped = self._n_dropped, keys.model.n_dropped
            self._context.monitor.count_keys(len(keys.model), self._n_dropped - before)

    def _prepare(self, messages: Messages) -> bool:
        """Fetch the messages' schemas. If they have to wait, say so and return False."""
        faults = self._context.monitor.faults
        try:
            self._messages.prepare(messages, self._codec.wanted)
        except RegistryDown as error:
            faults["registry"] = "the schema registry is unavailable"
            self._log.warn("registry", "we wait, as %s", error)
            return False
        except TooFewToTell as error:
            if self._context.options.until_idle is not None:
                raise
            faults["registry"] = "the schema registry can read none of the messages"
            self._log.warn("unproven", "we wait for more messages, as %s", error)
            return False
        if messages and "registry" in faults:
            del faults["registry"]
            self._log.forget("registry")
            log.info("the schema registry is back")
        return True

    def _settle(self, work: Round, messages: Messages) -> bool:
        """Try to settle the columns. Return whether the messages can have their verdicts now."""
        if self._columns.must_wait(messages, lambda: not any(work.reader.lag().values())):
            work.reader.held = messages
            return False
        self._state.schema = self._codec.schema = self._columns.settle()
        # Before any label is out, as a replay must read the messages in the same way.
        self._context.secure()
        if self._for_shards and self._state.schema is not None:
            work.reader.seek()
            return False
        return True

    def _refuse(self, _: object) -> NoReturn:
        raise ValueError(self._columns.obstacle)

    def _publish(self, work: Round, results: RoundResults, *, last: bool) -> None:
        if self._context.checkpoints is not None:  # a shard leaves reports to its driver
            if self._centers.needs_checkpoint(self.model):
                self._context.attempt_checkpoint()
            results.outgoing += self._centers.draft(self.model, work.outputs.centers, last=last)
        try:
            work.publish(results)
        finally:
            for published in work.take_published():
                self._account(work, published)
        self._centers.sent()

    def _account(self, work: Round, results: RoundResults) -> None:
        counts, codec = results.counts(), self._codec
        if self._tap is not None:
            digest = self._tap.digest(results.chunks, codec.schema)
            counts = counts._replace(digest=digest)
        self._context.monitor.count_published(counts)
        if counts.labelled or counts.rejected or counts.tombstones:
            numbers = counts.labelled, counts.rejected, counts.tombstones
            log.debug("a round had %d labels, %d dead letters and %d deletes", *numbers)
        if results.rejected:
            message, reason = results.rejected[0]
            self._log.warn(
                "reject",
                "rejected %s at offset %d: %s (topic %r has it, and any others)",
                *(message.partition, message.offset, without_values(reason)),
                work.outputs.rejects.topic,
            )
