"""Number the keys of a file's rows, and fit a model to those of each."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamgc._internal import keyed_of
from streamgc._keyed.keys import Key
from streamgc._records.schema import Rows
from streamgc._whole.keyed import by_key
from streamgc._whole.routine import Weightless, fit_whole
from streamgc._whole.rows import Heading, Passes
from streamgc._whole.stream import NEWEST, last_time
from streamgc.arrays import Indices, Vector
from streamgc.cli._run import report
from streamgc.cli._shared.console import say
from streamgc.keyed import KeyedClustering

# Every key's model is held until the rows are labelled, and so many may be whatever --max-keys is.
_HELD_KEYS = 100_000


class FileKeys:
    """The keys so far, numbered in the order in which they came."""

    def __init__(self, n_fields: int, max_keys: int | None) -> None:
        self._n_fields = n_fields
        self._most = max(max_keys or 0, _HELD_KEYS)
        self._numbers: dict[Key, int] = {}
        self._recent: dict[Key, None] = {}  # from the one that has been idle longest
        self._newest: dict[Key, list[float]] = {}

    def numbered(self, rows: Rows) -> Indices:
        """Take note of usable rows, and return the number of each one's key."""
        keys, numbers = rows.keys(self._n_fields), self._numbers
        for key in dict.fromkeys(keys):
            numbers.setdefault(key, len(numbers))
        if len(numbers) > self._most:
            raise ValueError(
                f"the input has over {self._most:,} keys, and `fit` holds a model for each; raise "
                "--max-keys, or use `streamgc run`, which drops idle ones"
            )
        for key in reversed(dict.fromkeys(reversed(keys))):
            self._recent[key] = self._recent.pop(key, None)
        if rows.times is not None:
            self._note_times(keys, rows.times)
        return np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))

    def _note_times(self, keys: list[Key], times: Vector) -> None:
        for key, time in zip(keys, times.tolist(), strict=True):
            newest = self._newest.setdefault(key, [])
            if len(newest) < NEWEST or time > newest[0]:
                newest[:] = sorted([*newest, time])[-NEWEST:]

    def last_time(self, key: Key) -> float | None:
        """Return that of a key's rows, if they have times."""
        return last_time(np.array(self._newest[key])) if self._newest else None

    def fit(
        self, model: KeyedClustering, settings: Mapping[str, Any], passes: Passes,
        heading: Heading, checkpoint: Callable[[], None],
    ) -> None:  # fmt: skip
        """Give `model` one for each key, in the order that a stream would, and drop none yet."""
        keys, fitted, n_sampled = list(self._numbers), {}, 0
        with report.bar(len(keys)) as show:
            for number, own in by_key(passes):
                checkpoint()
                with contextlib.suppress(Weightless):
                    found = fit_whole(settings, own, heading)
                    fitted[keys[number]] = found.model
                    n_sampled += found.n_rows > found.model.window_size
                show(number + 1, report.count(number + 1, "key"))
        if not fitted:
            raise Weightless
        keyed_of(model).models.update((key, fitted[key]) for key in self._recent if key in fitted)
        if n_sampled:
            say(
                f"Fitted {report.count(n_sampled, 'key')} to a sample of their rows; "
                "--window-size sets its size."
            )
