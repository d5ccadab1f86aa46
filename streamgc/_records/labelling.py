"""Learn rows, label them, and add the labels to their records."""

import functools
import itertools
import json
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

_encode = msgspec.json.Encoder().encode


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

    def free(name: str) -> str:
        numbered = (f"streamgc_{name}_{i}" for i in itertools.count(2))
        choices = itertools.chain([name, f"streamgc_{name}"], numbered)
        return next(choice for choice in choices if choice not in taken)

    return tuple(map(free, ours))


@functools.lru_cache(maxsize=64)
def _template(names: tuple[str, ...]) -> bytes:
    keys = [json.dumps(name).replace("%", "%%") for name in names]
    forms = ["%d", "%d", "%.6g", *["%b"] * (len(names) - len(OUTPUT_FIELDS))]
    return ("%b" + "".join(f",{k}:{f}" for k, f in zip(keys, forms, strict=True)) + "}").encode()


def splice(
    payloads: Sequence[bytes],
    records: Sequence[Record],
    labels: Labels,
    extra: dict[str, Sequence[Any]] | None = None,
    names: Sequence[str] = OUTPUT_FIELDS,
) -> list[bytes | None]:
    """Add our fields to the end of each labelled payload; None stands for a rejected one.

    The record's own bytes are kept, so no value of theirs changes. `extra` gives further
    fields, with a JSON-ready value for each record.
    """
    ours = (*names, *(extra or ()))
    usual, wanted = _template(ours), frozenset(ours)
    if all(map(wanted.isdisjoint, records)):
        templates: Iterable[bytes] = itertools.repeat(usual)
    else:
        templates = (_template(free_names(ours, record)) for record in records)
    more = [list(map(_encode, values)) for values in (extra or {}).values()]
    columns = (labels.cluster.tolist(), labels.generation.tolist(), labels.outlier_score.tolist())
    bodies = map(bytes.rstrip, _open_ended(payloads))
    spliced: list[bytes | None] = list(
        map(operator.mod, templates, zip(bodies, *columns, *more, strict=False))
    )
    for i in np.flatnonzero(labels.cluster < 0).tolist():
        spliced[i] = None
    return spliced


def _open_ended(payloads: Sequence[bytes]) -> list[bytes]:
    """Return each payload from its first brace up to its last."""
    if all(payloads) and set(map(operator.itemgetter(0, -1), payloads)) == {tuple(b"{}")}:
        return list(map(operator.itemgetter(slice(-1)), payloads))
    return [payload[payload.find(b"{") : payload.rfind(b"}")] for payload in payloads]
