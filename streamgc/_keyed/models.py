"""The model of each key, from the one that has been idle longest."""

import contextlib
import copy
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._keyed.keys import Key
from streamgc._logging import ThrottledLog
from streamgc.arrays import Indices
from streamgc.estimator import GradientClustering


class Groups(NamedTuple):
    """Rows, sorted by key. `order[start:stop]` are the positions of one key's, ascending.

    Keys go by their last row, which is the order in which they become idle.
    """

    keys: list[Key]
    ends: list[int]
    order: Indices

    @classmethod
    def of(cls, keys: Sequence[Key]) -> "Groups":
        """Group rows."""
        distinct = list(dict.fromkeys(reversed(keys)))[::-1]
        numbers = dict(zip(distinct, itertools.count()))
        # NumPy sorts short integers in linear time.
        kind = np.uint16 if len(distinct) <= 2**16 else np.int64
        codes = np.fromiter(map(numbers.__getitem__, keys), kind, len(keys))
        return cls(distinct, np.bincount(codes).cumsum().tolist(), codes.argsort(kind="stable"))

    def spans(self) -> Iterator[tuple[Key, int, int]]:
        """Yield each key, with the start and the stop of its rows in `order`."""
        return zip(self.keys, [0, *self.ends], self.ends, strict=False)


class KeyedModels:
    """Only learning makes a key, or keeps it from being dropped.

    Attributes
    ----------
    blank
        What each key's model starts as, and what answers for a key that has none. It never learns.
    on_drop
        Called with each key that is dropped.
    """

    def __init__(self, blank: GradientClustering, max_keys: int) -> None:
        self.blank = blank
        self.max_keys = max_keys
        self.models: OrderedDict[Key, GradientClustering] = OrderedDict()
        self.n_dropped = 0
        self.n_dropped_rows = 0
        self.on_drop: Callable[[Key], object] | None = None
        self._log = ThrottledLog()

    def new(self) -> GradientClustering:
        """Return a model for a new key. It shares with the others all that never changes."""
        made = object.__new__(type(self.blank))
        for name, value in vars(self.blank).items():
            setattr(made, name, value.copy() if name == "_model" else copy.deepcopy(value))
        return made

    def teach(self, key: Key, lesson: Callable[[GradientClustering], object]) -> None:
        """Have a key's model learn. If it refuses, no key is made, and none is dropped."""
        model = self.models.get(key)
        if model is None:
            lesson(made := self.new())
            # Another thread may have been first.
            model = self.models.setdefault(key, made) if made.n_learned else made
            if model is made:
                self.trim()
                return
        lesson(model)
        with contextlib.suppress(KeyError):  # another thread has dropped it
            self.models.move_to_end(key)

    def trim(self) -> None:
        """Drop the keys that have been idle longest, until there are few enough."""
        while len(self.models) > self.max_keys:
            key, model = self.models.popitem(last=False)
            self.n_dropped += 1
            self.n_dropped_rows += model.n_learned
            self._log.warn(
                "dropped",
                "there are over %d keys, so the model of the one that was idle longest is dropped "
                "(%d so far); to keep more, raise max_keys",
                self.max_keys,
                self.n_dropped,
            )
            if self.on_drop is not None:
                self.on_drop(key)

    def stretches(self, keys: Sequence[Key]) -> Iterator[slice]:
        """Cut rows where a key is dropped, so that within a stretch keys may learn in any order.

        Each must be learned before the next is asked for.
        """
        if len(self.models) + len(keys) <= self.max_keys or (
            len(self.models) + sum(key not in self.models for key in set(keys)) <= self.max_keys
        ):
            yield slice(0, len(keys))
            return
        start = 0
        new: set[Key] = set()
        for i, key in enumerate(keys):
            if key not in self.models:
                new.add(key)
                if len(self.models) + len(new) > self.max_keys:
                    if start < i:
                        yield slice(start, i)
                    yield slice(i, i + 1)
                    start = i + 1
                    new.clear()
        if start < len(keys):
            yield slice(start, len(keys))
