"""The few features of a row that are off, with their values and the usual ones."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._explain.fields import Explained, explained
from streamgc._model.model import Model
from streamgc._model.tables import AnyTable, Mixed
from streamgc._wording import compared, feature_name, plain_name, shortened
from streamgc.arrays import Matrix

_MOST_REASONS = 3
# Beside the first, a feature is off if it has this share, or half of the first one's.
_LEAST_SHARE = 0.1


class Reason(TypedDict):
    """A feature's `share` of a row's score, its `value`, and the `usual` one in rows like it.

    Both are in the input's units: numbers, or text for a category. A gap's value is None.
    """

    feature: str | int
    share: float
    value: float | str | None
    usual: float | str


def reasons_many(model: Model, X: Any) -> list[list[Reason]]:
    """Return up to three for each row, largest share first; none while the model cannot score."""
    return _reasons(model, model.table(X))


def reasons_one(model: Model, x: Mapping[Any, Any]) -> list[Reason]:
    """Return those of one dict."""
    return _reasons(model, model.row(x))[0]


def worded(reasons: Sequence[Reason]) -> str:
    """Put reasons in one short line, which is safe to print.

    >>> worded([
    ...     {"feature": "temp", "share": 0.8, "value": 97.2134, "usual": 20.1488},
    ...     {"feature": "plan", "share": 0.2, "value": "trial", "usual": "pro"},
    ... ])
    'temp 97.2 (usually 20.1); plan trial (usually pro)'
    """
    said = []
    for reason in reasons:
        value, usual = reason["value"], reason["usual"]
        if isinstance(value, str | None) or isinstance(usual, str):
            texts = [shortened("missing" if value is None else value, 40), shortened(usual, 40)]
        else:
            texts = compared([value, usual])
        said.append(f"{feature_name(reason['feature'], 60)} {texts[0]} (usually {texts[1]})")
    return "; ".join(said)


def _reasons(model: Model, given: AnyTable) -> list[list[Reason]]:
    found: list[list[Reason]] = [[] for _ in range(given.n_rows)]
    for block in explained(model, given):
        usual = _in_input_units(block.geometry, block.usual, block.rows)
        columns = _largest(block.shares)
        shares = np.take_along_axis(block.shares, columns, axis=1)
        off = (shares > 0) & (shares >= np.minimum(shares[:, :1] / 2, _LEAST_SHARE))
        for i, j, share in zip(
            off.nonzero()[0].tolist(), columns[off].tolist(), shares[off].tolist(), strict=True
        ):
            position, name = block.positions.item(i), block.names[j]
            value: Any = block.rows.item(i, j)
            expected: Any = usual.item(i, j)
            if known := block.features.fields.get(name):
                value = _word(given, position, name)
                expected = _commonest(block, i, known)
            if value != expected:
                found[position].append(
                    Reason(feature=plain_name(name), share=share, value=value, usual=expected)
                )
    return found


def _largest(shares: Matrix) -> np.ndarray:
    """Return the columns of each row's few largest shares, in order."""
    left = shares.copy()
    columns = np.empty((len(left), min(_MOST_REASONS, left.shape[1])), np.int64)
    for rank in range(columns.shape[1]):
        columns[:, rank] = left.argmax(axis=1)
        left[np.arange(len(left)), columns[:, rank]] = -1.0
    return columns


def _word(given: AnyTable, position: int, field: Hashable) -> str | None:
    """The model's columns would not do, since a new value has none."""
    if not (isinstance(given, Mixed) and field in given.words.fields):
        return None
    fields, codes, words = given.words
    return words.get(codes.item(position, fields.index(field)))


def _commonest(block: Explained, i: int, known: Mapping[str, int]) -> str:
    return list(known)[block.usual[i, list(known.values())].argmax()]


def _in_input_units(geometry: Geometry, usual: Matrix, rows: Matrix) -> Matrix:
    """A loss may disregard a row's size, as of a direction. The usual row then has that size."""
    usual = geometry.restored(usual)
    if not geometry.bounded or geometry.scaled:
        return usual
    seen = np.nan_to_num(np.asarray(rows, float))
    try:
        points, halves = geometry.loss.to_domain(seen), geometry.loss.to_domain(seen / 2)
    except ValueError:  # so size does matter
        return usual
    lengths = np.where(np.isnan(rows), 0.0, np.abs(points)).sum(axis=1)
    sizeless = (points == halves).all(axis=1) & (lengths > 0)
    usual[sizeless] *= (np.abs(seen[sizeless]).sum(axis=1) / lengths[sizeless])[:, None]
    return usual
