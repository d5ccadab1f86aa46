"""Make a fitted model's window one that a stream can go on from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamgc._core import rescoring
from streamgc._internal import model_of
from streamgc._model.state import new_window
from streamgc._model.timeline import Timeline
from streamgc.arrays import Vector
from streamgc.estimator import GradientClustering

AGEING = ("halflife", "max_age")
# Weights change only far from the centers, which therefore have little way to go.
_STEPS = 16
# The last time of some rows is the median of this many, which a lone wrong time does not move.
NEWEST = 3


def reweigh(model: GradientClustering, given: Vector, true: Vector) -> None:
    """Replace the weights that the window's rows were `given`, by which they are known; step."""
    held = model_of(model).state.window.contents().columns(0)[0]
    weights = np.empty(len(true))
    weights[np.argsort(held)] = true[np.argsort(given)]
    _refill(model, weights=weights)
    inside = model_of(model)
    engine, window = inside.state.engine.draft(), inside.state.window.draft()
    # As in a stream, and unlike `converge`, outliers may not carry off a center that they outweigh.
    for _ in range(_STEPS):
        engine.step(window, guard=True)
    rescoring.renew(engine, window, ordered=False)
    inside.locked(inside.adopt, inside.state.but(engine=engine, window=window), [])


def last_time(times: Vector) -> float:
    """Return the time from which a stream goes on, after rows with these."""
    return float(np.median(np.sort(times)[-NEWEST:]))


def go_on(model: GradientClustering, settings: Mapping[str, Any], now: float | None = None) -> None:
    """Let the window age from here on, as `settings` say: by rows, or by seconds from `now`."""
    if now is not None:
        _refill(model, now=now)
    if ageing := {name: settings[name] for name in AGEING if settings.get(name) is not None}:
        model.mutate(ageing)


def _refill(
    estimator: GradientClustering, weights: Vector | None = None, now: float | None = None
) -> None:
    model = model_of(estimator)
    state = model.state
    batch = state.window.contents()
    n = len(batch.rows)
    if weights is not None:
        batch = batch._replace(weights=weights)
    if now is not None:
        batch = batch._replace(times=np.full(n, now))
    window = new_window(state.engine.settings, state.engine.n_rows - n)
    window.push(batch)
    model.locked(model.adopt, state.but(window=window, timeline=Timeline(now is not None)), [])
