"""Random numbers. A step wants only a few, and `random.Random` takes as long to seed as a step."""

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc.arrays import Indices, Vector

_MODULUS = 2**64


class Chance:
    """Vigna's SplitMix64, from a seed and the number of a step."""

    __slots__ = ("_state",)

    def __init__(self, seed: int, step: int) -> None:
        self._state = seed * 0xD1342543DE82EF95 + step * 0xDA942042E4DD58B5

    def uniform(self) -> float:
        """Return the next number, from 0 up to 1."""
        bits = self._state = (self._state + 0x9E3779B97F4A7C15) % _MODULUS
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % _MODULUS
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % _MODULUS
        return (bits >> 11) / 2**53

    def spread(self, odds: Vector, count: int) -> Indices:
        """Draw up to `count` distinct positions at even steps through the running sum of `odds`."""
        drawn = np.empty(count, np.int64)
        return drawn[: _spread(odds, self.uniform(), drawn)]


@kernel
def _spread(odds: Vector, phase: float, drawn: Indices) -> int:
    total = 0.0
    for i in range(len(odds)):
        total += odds[i]
    count = 0
    passed = 0
    running = 0.0
    for i in range(len(odds) if total > 0 else 0):
        running += odds[i]
        before = passed
        while passed < len(drawn) and running > (passed + phase) * (total / len(drawn)):
            passed += 1
        if passed > before:
            drawn[count] = i
            count += 1
    return count
