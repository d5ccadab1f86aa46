"""Learn rows, label them, and add the labels to their records."""

import functools
import itertools
import operator
from collections.abc import Callable, Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from streamgc._records.objects import Record
from streamgc._records.schema import Rows
from streamgc.arrays import Indices, Vector
from streamgc.losses.contract import LossError

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering

OUTPUT_FIELDS = ("cluster", "generation", "outlier_score")
# JSON has no infinity, which is the score of a far row when all others are identical.
_MAX_SCORE = 1e300
_SCORE_DIGITS = 6
# Powers of ten up to this one are exact as floats.
_EXACT_POWER = 22
_CLOSING_BRACE = ord("}")

_encode_lines = msgspec.json.Encoder().encode_lines


class Labels(NamedTuple):
    """What became of n records. Record i was rejected, and has cluster -1, if in `reasons`."""

    cluster: Indices
    generation: Indices
    outlier_score: Vector
    reasons: dict[int, str]


def label(
    model: "GradientClustering",
    features: Sequence[Any],
    rows: Rows,
    *,
    learn: bool = True,
    whole_batches: bool = False,
) -> Labels:
    """Learn each of the model's micro-batches, then label it. A refused row is rejected alone.

    With `whole_batches`, rows that do not fill a micro-batch are left for a later call, and the
    result is shorter than `rows`; labels then do not depend on how a stream is split into calls.
    A LossError is a fault of the loss and not of a row, so it is raised.
    """
    from streamgc._internal import Table, label_rows, rows_to_early_step

    n, names = len(rows.values), tuple(features)
    labels = Labels(np.full(n, -1), np.zeros(n, np.int64), np.zeros(n), dict(rows.reasons))

    def pick(array: Any, at: Indices) -> Any:
        if array is None:
            return None
        return array[at[0] : at[-1] + 1] if at[-1] - at[0] == len(at) - 1 else array[at]

    def teach(at: Indices) -> None:
        table = Table(names, pick(rows.values, at))
        model.learn_many(table, w=pick(rows.weights, at), t=pick(rows.times, at))

    def ask(at: Indices) -> None:
        found = label_rows(model, Table(names, pick(rows.values, at)))
        labels.cluster[at], labels.generation[at] = found.cluster, found.generation
        labels.outlier_score[at] = np.minimum(found.outlier_score, _MAX_SCORE)

    usable = np.delete(np.arange(n), list(rows.reasons))
    while len(usable):
        room = model.batch_size - model.n_learned % model.batch_size if learn else len(usable)
        # Under drift, centers from the end of a whole batch would be wrong for its first rows.
        room = (learn and rows_to_early_step(model)) or room
        if whole_batches and len(usable) < room:
            n = int(usable[0])
            reasons = {i: reason for i, reason in labels.reasons.items() if i < n}
            return Labels(
                labels.cluster[:n], labels.generation[:n], labels.outlier_score[:n], reasons
            )
        batch, usable = usable[:room], usable[room:]
        sift(ask, sift(teach, batch, labels.reasons) if learn else batch, labels.reasons)
    return labels


def sift(action: Callable[[Indices], object], at: Indices, reasons: dict[int, str]) -> Indices:
    """Apply `action` to the rows that it accepts, halving a group that it refuses."""
    try:
        if len(at):
            action(at)
    except LossError:
        raise
    except ValueError as error:
        if len(at) == 1:
            reasons[int(at[0])] = str(error)
            return at[:0]
        return np.concatenate([sift(action, half, reasons) for half in np.array_split(at, 2)])
    return at


def free_names(ours: Sequence[str], taken: Container[str]) -> tuple[str, ...]:
    """Rename those of our fields whose names a record already has.

    >>> free_names(OUTPUT_FIELDS, {"cluster"})
    ('streamgc_cluster', 'generation', 'outlier_score')
    """

    if not any(map(taken.__contains__, ours)):
        return tuple(ours)

    def free(name: str) -> str:
        numbered = (f"streamgc_{name}_{i}" for i in itertools.count(2))
        choices = itertools.chain([name, f"streamgc_{name}"], numbered)
        return next(choice for choice in choices if choice not in taken)

    return tuple(map(free, ours))


def label_columns(labels: Labels) -> list[list[Any]]:
    """Return the values of `OUTPUT_FIELDS`, with each score rounded to six digits.

    >>> scores = np.array([0, 2 / 3, 1234567.8, 1e-30 / 3])
    >>> label_columns(Labels(np.zeros(4, int), np.zeros(4, int), scores, {}))[2]
    [0.0, 0.666667, 1234570.0, 3.33333e-31]
    """
    scores = labels.outlier_score
    places = _SCORE_DIGITS - 1 - np.floor(np.log10(np.where(scores > 0, scores, 1)))
    usual = (places >= 0) & (places <= _EXACT_POWER)
    scale = 10.0 ** np.where(usual, places, 0)
    rounded = (np.rint(scores * scale) / scale).tolist()
    for i in np.flatnonzero(~usual).tolist():
        rounded[i] = float(f"{scores[i]:.{_SCORE_DIGITS}g}")
    return [labels.cluster.tolist(), labels.generation.tolist(), rounded]


@functools.lru_cache(maxsize=64)
def _struct(names: tuple[str, ...]) -> Callable[..., Any]:
    return msgspec.defstruct("Label", names, gc=False)


def splice(
    payloads: Sequence[bytes],
    records: Sequence[Record],
    labels: Labels,
    extra: Sequence[Sequence[Any]] = (),
    names: Sequence[str] = OUTPUT_FIELDS,
) -> list[bytes | None]:
    """Add our fields to the end of each labelled payload; None stands for a rejected one.

    The record's own bytes are kept, so no value of theirs changes. `extra` has the columns of
    further fields, which `names` then names too. No name or text of ours may have a brace.
    """
    ours, columns = tuple(names), (*label_columns(labels), *extra)
    # Records of one shape may all be the same object.
    distinct = records[:1] if len(set(map(id, records))) == 1 else records
    if all(record.keys().isdisjoint(ours) for record in distinct):
        fields = list(map(_struct(ours), *columns))
    else:
        kinds = (_struct(free_names(ours, record)) for record in records)
        fields = list(map(operator.call, kinds, *columns))
    ends = _encode_lines(fields).replace(b"{", b",").split(b"\n")
    spliced: list[bytes | None] = list(map(operator.add, _open_ended(payloads), ends))
    for i in np.flatnonzero(labels.cluster < 0).tolist():
        spliced[i] = None
    return spliced


def _open_ended(payloads: Sequence[bytes]) -> Iterable[bytes]:
    """Return each payload from its first brace up to the end of its last value."""
    if min(payloads, default=b"")[:1] == b"{" == max(payloads)[:1]:
        bodies = [payload[:-1] for payload in payloads if payload[-1] == _CLOSING_BRACE]
        if len(bodies) == len(payloads):
            return map(bytes.rstrip, bodies)
    return [payload[payload.find(b"{") : payload.rfind(b"}")].rstrip() for payload in payloads]
