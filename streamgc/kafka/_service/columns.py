"""Settle the columns once, from the first messages, which wait for that."""

import contextlib
import logging
import re
import time
from collections.abc import Callable, Sequence

import numpy as np

from streamgc._model.stores import MAX_DENSE_FEATURES
from streamgc._records.choosing import Accepts, Choice, FirstRecords, NoFeatures, choose
from streamgc._records.columns.textual import LEAST_VALUES, Texts
from streamgc._records.columns.titles import TIME
from streamgc._records.fields import Fields
from streamgc._records.labelling import label
from streamgc._records.objects import ObjectReader, Record, decode, sample_of
from streamgc._records.schema import Schema, listed
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._clients.messages import Messages, Partition
from streamgc.kafka._codecs.messages import MessageCodec
from streamgc.kafka._codecs.named_fields import NamedFields
from streamgc.kafka._codecs.reasons import without_values
from streamgc.kafka._service.context import DaemonContext
from streamgc.keyed import KeyedClustering

log = logging.getLogger("streamgc")

# More records would change no choice, and would hold up the first labels.
_MOST = 500
# These are a feed and no stray test, so they need not wait for more than are at hand.
_ENOUGH = 50
# Fewer wait this long, which is the delay of a quiet topic's first labels.
_SECONDS = 3.0
# The model is tried on this many rows at a time, until it takes one.
_TRIED = 16
_BASE64 = re.compile(r"(?:[\w+/]{4})*(?:[\w+/]{4}|[\w+/]{3}=|[\w+/]{2}==)", re.ASCII)


class ColumnChoice:
    """Gathers the first records, and asks of them what is asked of a file's first rows.

    Parameters
    ----------
    sharded
        Whether shards will share one model. They cannot all give a new value its column at once.

    Attributes
    ----------
    obstacle
        Why the records so far have given no columns.
    """

    def __init__(self, context: DaemonContext, messages: MessageCodec, *, sharded: bool) -> None:
        self.obstacle = "has no field to cluster"
        self._options, self._state = context.options, context.state
        self._messages, self._sharded = messages, sharded
        self._accepts = Accepts.of(self._state.model)
        self._named = NamedFields(self._state.fields, self._accepts.gaps)
        self._records: list[Record] = []
        self._times: set[str] = set()
        self._seen: set[tuple[Partition, int]] = set()
        self._since: float | None = None  # when the first of the waiting records came

    def must_wait(self, messages: Messages, drained: Callable[[], bool]) -> bool:
        """Take in all the messages that wait, and tell whether more should come first."""
        before = len(self._seen)
        self._take_in(messages)
        if self._since is None or len(self._records) >= _MOST:
            return False
        waited, idle = time.monotonic() - self._since, self._options.until_idle
        if waited >= _SECONDS or len(self._seen) > before:
            return waited < _SECONDS
        ending = idle is not None and waited >= idle
        return not ((ending or len(self._records) >= _ENOUGH) and drained())

    def settle(self) -> Schema | None:
        """Decide, and say so in the log. With None, the messages that wait are to be rejected."""
        waiting, self._since, self._seen = self._since is not None, None, set()
        if not waiting:
            return None
        try:
            first = FirstRecords(sample_of(self._records), len(self._records))
            choice, remarks = self._narrowed(
                choose(self._state.fields, first, self._accepts), first
            )
            self._try(choice.schema)
        except ValueError as error:
            self.obstacle = str(error)
            # A few records of words alone may prove to be categories, once more have come.
            if not (isinstance(error, NoFeatures) and len(self._records) < LEAST_VALUES):
                self._records = []
            return None
        self._say(choice, remarks)
        self._records = []
        return choice.schema

    def _take_in(self, messages: Messages) -> None:
        for i, message in enumerate(messages):
            if len(self._records) >= _MOST:
                break
            if (source := (message.partition, message.offset)) in self._seen:
                continue
            self._seen.add(source)
            with contextlib.suppress(ValueError):
                (row,) = self._messages.unpack(messages[i : i + 1], self._named.wanted).rows
                if (record := decode(row, len(row))) and not self._named.fault(record):
                    self._records.append(record)
                    self._times |= self._messages.typed_times(message)
                    self._since = self._since or time.monotonic()

    def _narrowed(self, choice: Choice, first: FirstRecords) -> tuple[Choice, list[str]]:
        """Leave out what only a daemon has cause to. Return the warnings that this calls for."""
        schema, sample = choice.schema, first.sample
        if self._sharded and (named := choice.asked.intersection(schema.categories)):
            raise no_categories(sorted(named))
        unasked = [name for name in schema.features if name not in choice.asked]
        times = dict.fromkeys((name for name in unasked if name in self._times), TIME)
        words = [name for name in unasked if name in schema.categories and name not in times]
        coded = [name for name in (*words, *choice.left_out) if self._is_base64(sample[name])]
        words = [name for name in words if name not in coded]
        alone = len(words) == len(schema.features)
        doubted = [name for name in words if self._sharded or not (alone or _recurs(sample[name]))]
        remarks = []
        if coded:
            remarks.append(
                f"Left out {listed(coded)}, in base 64. Debezium sends decimals so, and their "
                "scale only in a schema: set decimal.handling.mode=double, or schemas.enable=true."
            )
        if doubted and self._sharded:
            remarks.append(f"Left out {listed(doubted)}, since --shards takes no categories.")
        elif doubted:
            remarks.append(
                f"Left out {listed(doubted)}, as so few messages cannot tell a category from a "
                "name; --keep uses it."
            )
        gone = {*times, *coded, *doubted}
        if gone.issuperset(schema.features):
            raise NoFeatures(" ".join(["no field is left to cluster.", *remarks]))
        if len(schema.features) > MAX_DENSE_FEATURES:
            raise ValueError(f"has more than {MAX_DENSE_FEATURES:,} features; see --features")
        left_out = {name: kind for name, kind in choice.left_out.items() if name not in coded}
        doubtful = {name: what for name, what in choice.doubtful.items() if name not in gone}
        return Choice(schema.without(gone), choice.asked, times | left_out, doubtful), remarks

    def _is_base64(self, cells: Sequence[object]) -> bool:
        """Words and codes can be read as base 64 too, but have no padding, and a regular case."""
        texts = [cell for cell in cells if cell is not None]
        if not all(type(text) is str and _BASE64.fullmatch(text) for text in texts):
            return False
        mixed = sum(bool(re.search("[a-z].*[A-Z]|[A-Z]{2}.*[a-z]", str(text))) for text in texts)
        likely = self._options.format.envelope == "debezium" and 2 * mixed > len(texts)
        return likely or any(str(text).endswith("=") for text in texts)

    def _try(self, schema: Schema) -> None:
        """Raise ValueError unless the model would learn one of the records by this schema."""
        rows = ObjectReader(schema).read(self._records, {})
        reasons = list(rows.reasons.values())
        sound = np.delete(np.arange(len(self._records)), list(rows.reasons))
        for start in range(0, len(sound), _TRIED):
            some = schema.embed(rows.take(sound[start : start + _TRIED]))
            model = self._state.model.clone()
            learner = KeyedClustering(model, list(schema.by)) if schema.by else model
            refused = label(learner, schema.names, some).reasons
            if len(refused) < len(some.values):
                return
            reasons += refused.values()
        raise ValueError(without_values(reasons[-1]))  # it becomes the reason of other messages too

    def _say(self, choice: Choice, remarks: list[str]) -> None:
        schema = choice.schema
        log.info("%s: %s", "text" if schema.text else "features", listed(schema.features))
        for note in choice.notes():
            log.info("%s", note)
        if self._state.model.n_clusters == "auto":
            log.info("The number of clusters follows the data; -k N sets it.")
        kept = Fields(self._options.format.output_fields)
        absent = self._named.absent_features(self._records)[:1]
        absent += NamedFields(kept, gaps=True).absent_features(self._records, "output field")[:1]
        for warning in (*remarks, *choice.warnings()):
            log.warning("%s", warning)
        for words in absent:
            log.warning("in all of the first messages, %s", words)


def no_categories(names: Sequence[str]) -> Refused:
    """Word the one thing that shards cannot learn."""
    return Refused(
        f"--shards takes no categories, such as {listed(names)}; run without --shards, or begin a "
        "model without those"
    )


def _recurs(cells: Sequence[object]) -> bool:
    """Tell whether values have shown themselves to be a category's, and nobody's own."""
    texts = Texts(cells)
    return 2 * len(texts.distinct) <= len(texts.values) or set(texts.distinct) <= {"true", "false"}
