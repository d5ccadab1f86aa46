"""The best centers for all of a window's rows at once, for data that is no stream."""

from streamgc._core import rescoring, searching, units, upkeep
from streamgc._core.engine import Engine
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.search.seeding import most_rounds
from streamgc._core.window.window import Source

# Steps end once no center moves by this share of the cluster radius, or after this many.
_TOLERANCE = 1e-4
_MOST_STEPS = 300


def fit(engine: Engine, source: Source, n_rows: int) -> None:
    """Seed, search and converge a new engine on a window of `n_rows` in no particular order."""
    engine.n_rows = n_rows
    engine.n_steps = 1
    upkeep.start(engine, source)
    if not engine.started:
        return
    if engine.settings.relocate:
        _descend(engine, source, 1)
        engine.n_steps += 1
        if engine.geometry.learns:
            units.update_matrix(engine, source)
        if not engine.settings.automatic:
            k = len(engine.centers)
            size = max(ENOUGH_ROWS // 2 * searching.search_size(engine), 2 * ENOUGH_ROWS**2 * k)
            searching.lower_cost(engine, source, size, 2 * most_rounds(k))
        else:
            searching.regroup(engine, source, n_rows)
    upkeep.review(engine, source)
    # Steps know nothing of shapes, and in time would carry prototypes across their boundaries.
    _descend(engine, source, _MOST_STEPS if engine.clusters.are_round else 1)
    engine.restart_labels()
    rescoring.renew(engine, source, ordered=False)


def _descend(engine: Engine, source: Source, most: int) -> None:
    guard = engine.settings.relocate and engine.settings.loss.robust
    for _ in range(most):
        if engine.step(source, guard) <= _TOLERANCE:
            return
