"""Every numeric constant of the core: what switches it off and what then fails, or what it is."""

from math import inf
from typing import Any, NamedTuple

from benchmarks.scenarios import automatic, change, finding, outliers, units, work
from benchmarks.scenarios.scoring import Scenario


class Ablation(NamedTuple):
    """The value that switches a constant off, and a scenario that should fail with that value."""

    off: Any
    scenario: Scenario


_STEPS_AND_RADII = {
    "descent._OUTLIER_SHARE": (1.0, outliers.outnumbered_cluster),
    "engine._OLD_ROWS_EACH": (0, finding.wide_rows),
    "engine._REASSIGNING_WORK": (0, change.all_clusters_jump),
    "window.rationing._REGRET": (inf, finding.flat_rows_in_many_features),
    "radii._RADIUS_DEVIATIONS": (0.0, outliers.huber_on_clean_rows),
    "radii._CAP_DEVIATIONS": (1e9, outliers.outlier_scores),
    "radii._LEAST_DEVIATION": (0.0, outliers.one_hot_rows),
    "radii._MOSTLY_DISTINCT": (0, outliers.glitches_among_few_values),
    "radii.LEAST_ROWS": (1, outliers.two_like_glitches),
    "radii.ENOUGH_ROWS": (1, finding.mostly_dirt),
    "radii.REACH": (inf, finding.many_outliers),
    "radii._SURROUNDED": (0, outliers.cluster_out_of_place),
    "radii._COMPACT": (0, outliers.wide_cluster),
}
_SEARCH = {
    "upkeep.common.SAMPLE_ROWS": (4096, work.work_when_calm),  # a whole window
    "upkeep.common._SEARCH_ROWS_EACH": (0, finding.a_thousand_clusters),
    "search.schedule._REVIEW_STEPS": (inf, change.drift_in_a_long_window),
    "search.schedule._WAITS": ((1, 1), work.work_when_calm),
    "search.schedule._SHIFT": (inf, change.slow_takeover),
    "search.schedule._NEW_SHIFT": (inf, automatic.counting_passing_topics),
    "search.schedule._SEARCH_RATE": (1e9, work.work_when_restless),
    "search.schedule._MOST_ALARMS": (inf, work.work_among_bursts),
    "search.seeding._CHOICES": (1, finding.related_topics),
    "search.seeding._MEDIAN_ROWS": (1, finding.first_batch),
    "search.appraisal._WIDE_LEVEL": (inf, outliers.late_wide_cluster),
    "search.births._CANDIDATES": (1, finding.faint_late_clusters),
    "search.births.MOVES": (0, finding.small_clusters),
    "search.births.CLOSER": (0, outliers.late_wide_cluster),
    "search.births.TIGHT": (0, outliers.late_wide_cluster),
    "search.ends.FADED": (0, change.all_clusters_jump),
    "search.ends._LOOSE": (inf, finding.noise_among_the_clusters),
    "search.ends._NEWEST": (1, change.a_jump_without_tracking),
    "search.relocation._SETTLED_MARGIN": (0, change.wavering_shares),
    "search.relocation._OVERFIT_ROWS": (0, change.shapeless_cloud),
    "search.relocation._SIGNIFICANCE": (0, change.steady_heavy_tails),
    "search.labels._PROBATION_WINDOWS": (0, change.generations_after_a_jump),
}
_SCALE = {
    "scaling._QUANTILE": (0.999, units.glitches_in_one_feature),
    "scaling._TRIM": (inf, units.glitches_in_one_feature),
    "scaling._LEAST_VARYING": (1, units.a_glitch_in_a_constant),
    "scaling._RARE": (1e-9, units.a_rare_flag),
    # Each of these two is switched off by giving it the other's value.
    "scaling._TOLERANCE": (1.5, units.units_from_a_small_first_batch),
    "scaling._SETTLED_TOLERANCE": (1.15, work.changes_of_unit),
}
_AUTOMATIC_K = {
    "search.regrouping._CELLS": (0, automatic.counting_many_clusters_early),
    "search.regrouping._FINE_CELLS": (64, automatic.counting_a_grid),
    "search.grain._CLUMPY": (inf, automatic.counting_a_grid),
    "search.holding._LONGEST": (0, automatic.counting_held_readings),
    "search.rounding._EVEN": (0.0, automatic.counting_rounded_readings),
    "search.rounding._COARSE": (inf, automatic.counting_rounded_readings),
    "search.rounding._LEAST_LEVELS": (0, automatic.counting_three_states),
    "upkeep.automatic._AMPLE_ROWS": (inf, work.surveys_of_large_clusters),
    "upkeep.automatic._AMPLE_NEW_SHARE": (1 / 3, work.surveys_of_large_clusters),
    "search.regrouping._CELL_ROWS": (1, automatic.counting_from_few_rows),
    "search.valleys.VALLEY": (0.0, automatic.counting_from_few_rows),
    "search.valleys._CLIFF": (1.0, automatic.not_cutting_a_skewed_cluster),
    "search.valleys._NEAR": (1e9, automatic.counting_topics_from_few_rows),
    "search.valleys._CONCENTRATED": (1, automatic.counting_digits),
    "search.valleys._MODES": (0.0, automatic.counting_close_pairs),
    "upkeep.automatic._NEW_SHARE": (0, work.work_of_surveys),
    "upkeep.automatic._HORIZONS": (1, automatic.counting_while_drifting),
    "upkeep.automatic._SMEAR": (inf, automatic.counting_in_fast_drift),
    "upkeep.automatic._DRIFTING_WAIT": (0, work.work_while_drifting),
    "search.valleys._NESTED": (1e9, automatic.counting_a_pair_in_many_features),
    "search.regrouping._SHELL": (0.0, automatic.counting_a_pair_in_many_features),
    "search.valleys._CHANCE_SHARE": (0.0, automatic.not_cutting_one_large_cloud),
    "search.valleys._GAP": (0.0, automatic.not_cutting_topics),
    "search.valleys._CAUTION": (1.0, automatic.flat_clusters_adrift),
    "search.baseline._CHANGE": (0.0, automatic.steady_overlapping_classes),
    "search.baseline._EDGES": ((99,) * 4, automatic.a_slow_split),
    "search.baseline._SLIDE": (inf, automatic.a_merge_as_the_stream_settles),
    "search.background._DENSE": (0, automatic.counting_in_noise),
    "search.background._FRINGE": (inf, automatic.counting_in_noise),
    "search.background._SPRAWL": (0, automatic.counting_beside_a_giant),
    "search.background._LEAST_NOISE": (0, work.looks_for_noise),
    "search.fading._PATIENCE": (0, automatic.steady_rare_clusters),
    "upkeep.automatic._CHECK_WINDOWS": (inf, automatic.a_small_newcomer),
    "search.valleys._WIDTH": (0.0, automatic.counting_touching_clusters),
}
_DRIFT = {
    "drift.STRETCHES": (4, change.bursts_are_no_drift),  # the fewest that show a course twice
    "search.schedule._LOOSENING": (1e9, change.drift_after_a_calm),
    "drift._TRAVEL": (inf, change.fast_drift),
}
_MATRIX = {
    "metric._LEAST_SHRINKAGE": (0, units.a_quiet_feature),
    "metric._MOST_ROUNDS": (1, units.long_clusters),
    "metric._RESTARTS": (0, units.long_clusters),
}
TUNING = {
    name: Ablation(*entry)
    for part in (_STEPS_AND_RADII, _SEARCH, _SCALE, _AUTOMATIC_K, _DRIFT, _MATRIX)
    for name, entry in part.items()
}

_SIZES = """
    geometry._BLOCK_CELLS kernels.cells._LINE kernels.lanes.DOUBLES kernels.lanes.SINGLES
    kernels.lanes.TILE kernels.lanes.TILES kernels.nearest._TABLE_CELLS kernels.pulls._CACHED_CELLS
    search.births.TABLE_CELLS search.rounding._SORTED_CELLS window.ring._SPARE_CELLS
    window.running.WORD
"""
# These choose between ways to the same result.
_CROSSOVERS = """
    kernels.nearest._EXACT_WORK kernels.nearest._OVERHEAD kernels.nearest._PLAIN_WORK
    kernels.threads.WORTH_SHARING
"""
_LIMITS = """
    kernels.cache._EDITIONS_KEPT kernels.dicts._MAX_SQUARE kernels.product._FLOAT32_RANGE
    kernels.threads._IDLE_SECONDS metric.MAX_FEATURES metric.SAMPLE_ROWS search.history.MOST_EVENTS
    search.valleys.FARTHEST whole._MOST_ROUNDS whole._MOST_STEPS window.ageing.LEAST_EXPONENT
    window.window._MASS_RANGE
"""
_TOLERANCES = """
    kernels.dicts._DOUBT kernels.product.TIE kernels.product._ESTIMATE_ERROR
    kernels.rowwise.CANCELLED radii._RESOLUTION radii._TINY scaling._RESOLUTION whole._TOLERANCE
    window.running._SLACK window.running._WEAR_LIMIT window.tracking._PLUGIN_SLACK
"""
# Markers, and numbers that follow from mathematics, the machine or another constant.
_FACTS = """
    kernels.cache._CHECKSUM_BYTES kernels.dicts._ONE
    kernels.nearest.LABELS_ONLY radii.MAD_TO_DEVIATION search.schedule._CALM_WAIT
    search.baseline.N_RINGS search.fading.NEVER search.valleys.NONE window.running.SECOND
    window.window.WHOLE
"""
NOT_TUNING = (_SIZES + _CROSSOVERS + _LIMITS + _TOLERANCES + _FACTS).split()
