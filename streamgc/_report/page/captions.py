"""Rows with the text of the field that the user names, which a model does not keep."""

import functools
import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgc._records.fields import fold
from streamgc._records.objects import leaves
from streamgc._wording import shortened
from streamgc.arrays import Matrix, Vector

# A few sentences.
MOST_BYTES = 280


class Captioned(NamedTuple):
    """Rows (n, d) of the features `names`, each with the text of its `field`."""

    field: str
    names: tuple[Hashable, ...]
    rows: Matrix
    texts: list[str]
    weights: Vector | None = None


def caption(record: Mapping[str, Any], field: str) -> str:
    """Return a record's value for a dotted name, in any case, as text; "" if it has none.

    >>> caption({"post": {"Title": "Hello,\\n world"}}, "post.title")
    'Hello, world'
    """
    value: Any = record.get(field)
    if value is None:
        value = record
        for key in field.split("."):
            value = value.get(key) if type(value) is dict else None
    if value is None:
        wanted = fold(field)
        value = next((item for name, _, item in leaves(record) if fold(name) == wanted), None)
    if value is None:
        return ""
    if type(value) in (dict, list, bool):
        value = json.dumps(value, ensure_ascii=False, default=str)
    return shortened(value, MOST_BYTES)


def fingerprints(rows: Matrix) -> np.ndarray:
    """Return a number for each row, the same for equal rows in either precision."""
    with np.errstate(over="ignore"):
        cells = np.nan_to_num(rows.astype(np.float32) + np.float32(0), nan=np.pi)
    return np.asarray(cells.view(np.uint32) @ _multipliers(rows.shape[1]))


@functools.lru_cache(maxsize=1)
def _multipliers(d: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**63, size=d, dtype=np.uint64) | np.uint64(1)
