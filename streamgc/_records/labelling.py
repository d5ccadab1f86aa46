"""Learn rows, label them, and add the labels to their records."""

import itertools
import math
import operator
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamgc._explain.reasons import Reason, reasons_many, worded
from streamgc._internal import (
    AnyModel,
    key_fields,
    keyed_of,
    label_rows,
    model_of,
    name_rows,
    rows_to_change,
    rows_to_early_step,
    with_fields,
)
from streamgc._keyed import arrivals
from streamgc._records.objects import Record
from streamgc._records.schema import Rows
from streamgc.arrays import Indices, Vector
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering
from streamgc.losses.contract import LossError

OUTPUT_FIELDS = ("cluster", "generation", "outlier_score")
EXPLANATION = "explanation"
"""The further field that --explain adds."""
_FIRST_ROWS = 16
_SCORE_DIGITS = 6
_SHARE_PLACES = 4
# Powers of ten up to this one are exact as floats.
_EXACT_POWER = 22

_encoder = msgspec.json.Encoder()


class Labels(NamedTuple):
    """What became of n records. Record i was rejected, and has cluster -1, if in `reasons`.

    `explanations` has the features that are off in each record that scored high enough.
    """

    cluster: Indices
    generation: Indices
    outlier_score: Vector
    reasons: dict[int, str]
    explanations: Mapping[int, list[Reason]] = {}

    def part(self, start: int, stop: int) -> "Labels":
        """Return those of consecutive records."""

        def own(found: Mapping[int, Any]) -> dict[int, Any]:
            places = range(start, stop)
            fewer = found if len(found) < len(places) else places
            return {i - start: found[i] for i in fewer if i in places and i in found}

        columns = self.cluster[start:stop], self.generation[start:stop]
        return Labels(
            *columns, self.outlier_score[start:stop], own(self.reasons), own(self.explanations)
        )


def label(
    model: AnyModel,
    features: Sequence[Any],
    rows: Rows,
    *,
    learn: bool = True,
    whole_batches: bool = False,
    explain_above: float = math.inf,
) -> Labels:
    """Score each of the model's micro-batches, learn it, and then label it.

    So a fault cannot hide itself, and a new cluster has its label at once. A refused row is
    rejected alone. `features` has the model's name for each column of `rows`, categories included.

    With `whole_batches`, rows that do not fill a micro-batch are left for a later call, and the
    result is shorter than `rows`; labels then do not depend on how a stream is split into calls.
    A LossError is a fault of the loss and not of a row, so it is raised.

    A row that scores over `explain_above`, which is 1 for outliers, is explained by the model that
    scored it, before that learns it.

    With a model for each key, the key fields are the last columns. Each row is then labelled and
    scored before it is learned, and none waits for others.
    """
    n, usable = len(rows.values), rows.usable
    explanations: dict[int, list[Reason]] = {}
    columns = np.full(n, -1), np.zeros(n, np.int64), np.zeros(n)
    labels = Labels(*columns, dict(rows.reasons), explanations)
    if not len(usable):
        return labels
    if isinstance(model, KeyedClustering):
        fields = tuple(features[-len(key_fields(model)) :])
        which = _run(usable)
        table = rows.table(tuple(features), which)
        found = arrivals.label(
            keyed_of(model), fields, table, *_weights_and_times(rows, which), learn=learn,
            explain_above=explain_above,
        )  # fmt: skip
        for column, values in zip(columns, found.labelled, strict=True):
            column[which] = values
        labels.reasons.update({usable.item(i): text for i, text in found.refusals.items()})
        explanations.update({usable.item(i): why for i, why in found.explanations.items()})
        return labels
    batches = _Batches(model, tuple(features), rows, labels, explanations, explain_above)
    usable = batches.usable
    if not learn:
        sift(batches.score, usable, labels.reasons)
        return labels
    while len(usable):
        # Under drift, centers from the end of a whole batch would be wrong for its first rows.
        room = rows_to_early_step(model) or model.batch_size - model.n_learned % model.batch_size
        if whole_batches and len(usable) < room:
            return labels.part(0, usable.item(0))
        batches.learn(usable[:room])
        usable = usable[room:]
    return labels


class _Batches:
    """Takes rows to a single model, and fills in their `labels`. Their cells are checked once."""

    def __init__(
        self, model: GradientClustering, names: tuple[Any, ...], rows: Rows, labels: Labels,
        explanations: dict[int, list[Reason]], explain_above: float,
    ) -> None:  # fmt: skip
        self._model = model
        self._rows = rows
        self._labels = labels
        self._explanations = explanations
        self._explain_above = explain_above

        def check(at: Indices) -> None:
            self._table = model_of(model).table(rows.table(names, _run(at)))

        self.usable = sift(check, rows.usable, labels.reasons)
        if len(labels.reasons) > len(rows.reasons) and len(self.usable):
            check(self.usable)

    def learn(self, at: Indices) -> None:
        """Score a batch and learn it. It is labelled again if that has moved the centers."""
        labels, taken, moved = self._labels, [], False
        while len(at):
            # A new model takes its first rows in parts, or it could score none of them.
            size = max(self._model.n_learned, _FIRST_ROWS)
            part, at = at[:size], at[size:]
            moved |= len(part) >= rows_to_change(self._model)
            taken.append(sift(self._teach, sift(self.score, part, labels.reasons), labels.reasons))
            if len(taken[-1]) < len(part):
                labels.cluster[np.setdiff1d(part, taken[-1])] = -1
        if moved:
            learned = np.concatenate(taken)
            labels.cluster[learned] = -1
            sift(self._name, learned, labels.reasons)

    def score(self, at: Indices) -> None:
        """Label, score and explain rows."""
        found = label_rows(self._model, self._part(at))
        which = _run(at)
        for column, values in zip(self._labels[:3], found, strict=True):
            column[which] = values
        if len(odd := at[found.outlier_score > self._explain_above]):
            why = reasons_many(model_of(self._model), self._part(odd))
            self._explanations.update(zip(odd.tolist(), why, strict=True))

    def _teach(self, at: Indices) -> None:
        self._model.learn_many(self._part(at), *_weights_and_times(self._rows, _run(at)))

    def _name(self, at: Indices) -> None:
        which, labels = _run(at), self._labels
        labels.cluster[which], labels.generation[which] = name_rows(self._model, self._part(at))

    def _part(self, at: Indices) -> Any:
        which = _run(self.usable.searchsorted(at) if self._labels.reasons else at)
        if isinstance(which, slice):
            return self._table.cut(which.start, which.stop)
        return self._table.take(which)


def _run(at: Indices) -> slice | Indices:
    """Return ascending positions as a slice, if they are consecutive."""
    first, last = at.item(0), at.item(-1)
    return slice(first, last + 1) if last - first == len(at) - 1 else at


def _weights_and_times(rows: Rows, which: slice | Indices) -> tuple[Vector | None, Vector | None]:
    w, t = (None if column is None else column[which] for column in (rows.weights, rows.times))
    return w, t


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


def explanation_column(labels: Labels, *, as_text: bool = False) -> list[Any]:
    """Return the value of `EXPLANATION`: an outlier's reasons, or one line of them; else None."""
    column: list[Any] = [None] * len(labels.cluster)
    for i, reasons in labels.explanations.items():
        if labels.outlier_score[i] > 1:
            column[i] = worded(reasons) if as_text else list(map(_rounded, reasons))
    return column


def _rounded(reason: Reason) -> Reason:
    """A usual value keeps six digits, or as many more as tell it from the row's own."""
    value, usual = reason["value"], reason["usual"]
    if isinstance(usual, float) and isinstance(value, float) and 0 < abs(value - usual) < math.inf:
        size = min(abs(value - usual), abs(usual) or math.inf)
        usual = round(usual, _SCORE_DIGITS - 1 - math.floor(math.log10(size)))
    share = round(reason["share"], _SHARE_PLACES)
    return Reason(feature=reason["feature"], share=share, value=value, usual=usual)


def splice(
    payloads: Sequence[bytes],
    records: Sequence[Record],
    labels: Labels,
    extra: Sequence[Sequence[Any]] = (),
    names: Sequence[str] = OUTPUT_FIELDS,
) -> list[bytes | None]:
    """Add our fields to the end of each labelled payload; None stands for a rejected one.

    The record's own bytes are kept, so no value of theirs changes. `extra` has the columns of
    further fields, which `names` then names too.
    """

    def add(objects: Sequence[bytes], names: Sequence[str], columns: Any) -> list[bytes | None]:
        keys = [b",%b:" % _encoder.encode(name) for name in names]
        return with_fields(objects, keys, list(map(_encoder.encode_lines, columns)))

    columns = (*label_columns(labels), *extra)
    # Records of one shape may all be the same object.
    same = bool(records) and all(map(operator.is_, records, itertools.repeat(records[0])))
    if all(record.keys().isdisjoint(names) for record in (records[:1] if same else records)):
        spliced = add(payloads, names, columns)
    else:
        spliced = [None] * len(payloads)
        groups: dict[tuple[str, ...], list[int]] = {}
        for i, record in enumerate(records):
            groups.setdefault(free_names(names, record), []).append(i)
        for free, places in groups.items():
            objects, *own = ([column[i] for i in places] for column in (payloads, *columns))
            for i, renamed in zip(places, add(objects, free, own), strict=True):
                spliced[i] = renamed
    for i in np.flatnonzero(labels.cluster < 0).tolist():
        spliced[i] = None
    return spliced
