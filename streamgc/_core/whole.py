"""The best centers for a window as a whole, for data that is no stream."""

import numpy as np

from streamgc._core import units
from streamgc._core.engine import Engine
from streamgc._core.search import regrouping
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.relocation import relocate
from streamgc._core.upkeep.common import SAMPLE_ROWS
from streamgc._core.window.window import Source

# A search ends with the first round that changes nothing, or after this many.
_MOST_ROUNDS = 24
# Steps end once no center moves by this share of the cluster radius, or after this many.
_TOLERANCE, _MOST_STEPS = 1e-4, 300


def fit(engine: Engine, source: Source, n_rows: int) -> None:
    """Seed, search and converge a new engine on a window of `n_rows` in no particular order."""
    engine.n_rows, engine.n_steps = n_rows, 1
    engine.start(source)
    if not engine.started:
        return
    automatic = engine.settings.automatic
    for round_ in range(_MOST_ROUNDS if engine.settings.relocate else 0):
        _descend(engine, source, 1)
        engine.n_steps += 1
        if engine.geometry.learns and not round_:
            units.update_matrix(engine, source)
        points, p = engine.sample(source, max(16 * SAMPLE_ROWS, 32 * len(engine.centers)))
        sample = Appraisal(engine.geometry, engine.centers, points, p)
        engine.set_radii(sample.radii)
        before, shares = engine.centers, np.append(sample.weights(sample.near()), 0.0)
        if not automatic:
            engine.relocate(relocate(sample, engine.random(), standing=None), shares)
        elif (
            found := regrouping.survey(sample, engine.random(), engine.settings.granularity)
        ).differs:
            engine.regroup(found, shares)
        if engine.centers is before:
            break
    engine.upkeep(source).review()
    _descend(engine, source, _MOST_STEPS)
    engine.restart_labels()


def _descend(engine: Engine, source: Source, most: int) -> None:
    guard = engine.settings.relocate and engine.settings.loss.robust
    for _ in range(most):
        if engine.step(source, guard) <= _TOLERANCE:
            return
