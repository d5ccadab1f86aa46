"""Axes for amounts that are clustered as asinh(value / knee), marked in their own units."""

import math

import numpy as np

from streamgc.arrays import Vector

_MOST_TICKS = 7


def axis_title(name: str, knee: float) -> str:
    """Return the title of a feature's axis."""
    return f"{name} (logarithmic)" if knee else name


def round_amounts(low: float, high: float, knee: float) -> tuple[Vector, list[str]]:
    """Return the places of some round amounts on a stretch of such an axis, and their texts.

    >>> round_amounts(0, 8, 1)[1], round_amounts(3, 5, 1)[1]
    (['0', '1', '10', '100', '1,000'], ['20', '30', '40', '50', '60', '70'])
    """
    with np.errstate(over="ignore"):
        least, most = (knee * np.sinh([low, high])).clip(-1e300, 1e300)
    first = math.floor(math.log10(max(knee, least)))
    powers = 10.0 ** np.arange(first, math.log10(max(knee, abs(least), abs(most))) + 1)
    for multiples in (range(1, 10), (1, 2, 5), (1,)):
        amounts = np.outer(powers, multiples).ravel()
        amounts = amounts[amounts >= knee * 0.7]  # smaller ones would crowd 0
        amounts = np.concatenate([-amounts[::-1] if most <= 0 else [], [0], amounts])
        amounts = amounts[(least <= amounts) & (amounts <= most)]
        if len(amounts) <= _MOST_TICKS:
            break
    if len(amounts) < 2:
        amounts = np.linspace(least, most, 5)[1:-1]
    amounts = amounts[:: math.ceil(len(amounts) / _MOST_TICKS)]
    return np.arcsinh(amounts / knee), [f"{amount:,.7g}" for amount in amounts]
