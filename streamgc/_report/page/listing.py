"""Unusual rows and keys as the page lists them, ready for JSON."""

import heapq
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from streamgc._keyed.keys import Key
from streamgc._report.page.unusual import UnusualRow, UnusualRows
from streamgc._wording import feature_name, number, shortened

# A row shows this many values. One as wide as the second number may be an embedding.
_MOST_VALUES, _WIDE = 24, 64
_REASON_BYTES, _KEY_BYTES = 400, 120

Listed = dict[str, Any]
KeyId = Callable[[Key], str | None]
"""Gives what the page calls a key by, if it can open it."""


def key_text(key: Key) -> str:
    """Return a key as one text.

    >>> key_text(("north", "pump 7"))
    'north / pump 7'
    """
    return key if isinstance(key, str) else " / ".join(key)


def key_name(key: Key) -> str:
    """Return a key to show."""
    return shortened(key_text(key), _KEY_BYTES)


def listed_rows(rows: Iterable[UnusualRow], key_id: KeyId | None = None) -> list[Listed]:
    """Return rows to list. With `key_id`, each names its key."""
    found = []
    for row in rows:
        listed = {
            "place": shortened(row.place, 300),
            "score": float(np.ceil(100 * min(row.score, 1e12)) / 100),
            "reason": _reason(row),
            "text": row.text,
            "at": row.at,
            "values": _values(row),
            "n_values": len(row.values),
        }
        if key_id is not None and row.key is not None:
            listed["key"] = {"id": key_id(row.key), "name": key_name(row.key)}
        found.append(listed)
    return found


def _is_embedded(row: UnusualRow) -> bool:
    """Tell whether a row is a text's vector, whose features mean nothing to a reader."""
    names = (re.sub(r"\d+", "", str(name)) for name in itertools.islice(row.values, _WIDE))
    return " " in row.text and len(row.values) >= _WIDE and len(set(names)) == 1


def _reason(row: UnusualRow) -> str:
    return "" if _is_embedded(row) else shortened(row.reason, _REASON_BYTES)


def _values(row: UnusualRow) -> list[tuple[str, str]]:
    if _is_embedded(row):
        return []
    return [
        (feature_name(name, 60), _spelled(value))
        for name, value in itertools.islice(row.values.items(), _MOST_VALUES)
    ]


def _spelled(value: float | str | None) -> str:
    if isinstance(value, float):
        return number(value, abs(value) / 1e4 if abs(value) < np.inf else 0.0)
    return "–" if value is None else shortened(value, 60)


def first_keys(keys: Collection[Key], outliers: Mapping[Key, int], most: int) -> list[Key]:
    """Return the keys with most outliers, and among equals the first in order."""
    first = heapq.nsmallest(most, filter(outliers.get, keys), lambda key: (-outliers[key], key))
    return first + heapq.nsmallest(most - len(first), itertools.filterfalse(outliers.get, keys))


def listed_keys(
    keys: Iterable[Key], key_id: KeyId, n_learned: Mapping[Key, int], outliers: Mapping[Key, int],
    unusual: UnusualRows,
) -> Listed:  # fmt: skip
    """Return some keys to list, and the figures of all. Those in `n_learned` have a model."""

    def listed(key: Key) -> Listed:
        rows = unusual.ranked(key) if key in outliers else []
        return {
            "id": key_id(key),
            "name": key_name(key),
            "rows": n_learned.get(key),
            "outliers": outliers.get(key, 0),
            "reason": _reason(rows[0]) if rows else "",
        }

    return {
        "n": len(n_learned),
        "n_flagged": len(outliers),
        "n_outliers": sum(outliers.values()),
        "listed": list(map(listed, keys)),
        "unusual": listed_rows(unusual.ranked(), key_id),
    }
