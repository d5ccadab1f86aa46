"""Which numeric constants of the core are tuning: all but those that are listed here."""

from typing import Any

from benchmarks import switches

MOST_TUNING = 40

# Block sizes, and crossovers between ways to the same result.
_SIZES = """
    geometry._BLOCK_CELLS kernels.cells._LINE kernels.lanes.DOUBLES kernels.lanes.SINGLES
    kernels.lanes.TILE kernels.lanes.TILES kernels.nearest._EXACT_WORK kernels.nearest._OVERHEAD
    kernels.nearest._PLAIN_WORK kernels.nearest._TABLE_CELLS kernels.pulls._CACHED_CELLS
    kernels.threads.WORTH_SHARING search.candidates.TABLE_CELLS search.graph._BLOCK_CELLS
    search.boundary._RANKED window.ring._SPARE_CELLS window.running.WORD
    window.window._UNTRACKED_ROWS
"""
_LIMITS = """
    fitting._MOST_STEPS history.MOST_EVENTS kernels.cache._EDITIONS_KEPT kernels.dicts._MAX_SQUARE
    kernels.product._FLOAT32_RANGE metric.MATRIX_ROWS
    metric.MAX_FEATURES search.savings._FARTHEST search.prototypes.MOST_ADDED
    drift._FARTHEST metric._MOST_ROUNDS search.boundary._FARTHEST search.graph._MOST_SWEEPS
    search.prototypes._MOST_ROUNDS search.separation._FARTHEST
    scoring.score.MAX_SCORE scoring.scorer._MOST_SCORES
    window.ageing.LEAST_EXPONENT window.window._MASS_RANGE
"""
_TOLERANCES = """
    fitting._TOLERANCE kernels.dicts._DOUBT kernels.product.TIE kernels.product._ESTIMATE_ERROR
    kernels.rowwise.CANCELLED radii._RESOLUTION radii._TINY scaling._RESOLUTION
    kernels.histograms._TINY search.groups._TINY window.running._SLACK
    window.running._WEAR_LIMIT window.tracking._PLUGIN_SLACK
"""
# Markers, and numbers that follow from mathematics, the machine or another constant.
_FACTS = """
    clusters.NEVER kernels.cache._CHECKSUM_BYTES kernels.dicts._ONE kernels.nearest.LABELS_ONLY
    radii.MAD_TO_DEVIATION search.matching.NONE window.running.SECOND window.window.ALL_ROWS
    rescoring._ROWS scoring.normal._PLACES drift.STRETCHES schedule.FEW_ROWS
    chance._MODULUS distributions._DECILES search.baseline.N_EDGES upkeep._NEWEST
"""
NOT_TUNING = (_SIZES + _LIMITS + _TOLERANCES + _FACTS).split()


def tuning_constants() -> dict[str, Any]:
    """Return the value of each tuning constant, by `module.NAME`."""
    return {name: value for name, value in switches.constants().items() if name not in NOT_TUNING}
