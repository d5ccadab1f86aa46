"""Keeps an engine's scorer up to date: draws the samples that `scoring` learns from."""

from streamgc._core.chance import Chance
from streamgc._core.drift import HORIZON_STEPS
from streamgc._core.engine import Engine
from streamgc._core.radii import SAMPLE_ROWS
from streamgc._core.rows import NO_VALUES
from streamgc._core.scoring import normal, score
from streamgc._core.scoring.normal import Past
from streamgc._core.scoring.score import USUAL_SHARE
from streamgc._core.scoring.scorer import Deferred, Scorer
from streamgc._core.search.assignment import Assignment
from streamgc._core.window.window import Sample, Source

_ROWS = 4 * SAMPLE_ROWS


def is_due(engine: Engine) -> bool:
    """It is renewed when half of its rows are new; sooner after a change, and later in a calm."""
    scorer = engine.scorer
    if scorer is None:
        return True
    waited = engine.n_rows - scorer.drawn_at
    delay = USUAL_SHARE * engine.settings.window_size
    if waited >= delay and engine.schedule.alarmed_at > scorer.drawn_at - delay:
        return True
    if waited < min(scorer.wait, _span(engine) // 2):
        return False
    fading = engine.drifting or engine.settings.halflife or engine.settings.max_age
    return bool(fading) or waited >= engine.schedule.calm_rows(engine.n_rows, engine.n_counted)


def renew(engine: Engine, source: Source, ordered: bool = True) -> None:
    """Draw the rows that say what is normal. If they are not `ordered`, none is newer."""
    span = _span(engine)
    drawn = engine.rows(source, _ROWS, span)
    if not len(drawn.weights):
        return
    geometry, centers, radii = engine.geometry, engine.centers, engine.radii
    k_given = not engine.settings.automatic
    seed, step = engine.settings.seed, engine.n_steps
    newest = min(USUAL_SHARE * engine.settings.window_size / span, 1 / 2)
    past = Past(newest * ordered, complete=span <= _ROWS)

    def work_out() -> score.Normal:
        p = drawn.weights / drawn.weights.sum()
        sample = Assignment.of(geometry, centers, geometry.embed(drawn.rows), p, radii)
        return normal.learn(sample, past, k_given, Chance(seed, step))

    # Rows that fade count as fewer.
    weights = drawn.weights / drawn.weights.max()
    wait = int(span / min(span, _ROWS) * weights.sum() ** 2 / weights.dot(weights)) // 2
    before = engine.scorer
    engine.scorer = Scorer(Deferred(work_out), engine.n_rows, wait, *(before or ())[3:])
    if engine.settings.outlier_rate and not len(engine.scorer.recent):
        _note(engine, drawn)


def note_arrivals(engine: Engine, source: Source, n_new: int) -> None:
    """With `outlier_rate`, score the newest rows before they are learned, and move the bar."""
    _note(engine, engine.rows(source, _ROWS, n_new))


def set_rate(engine: Engine, source: Source) -> None:
    """Move the bar after `outlier_rate` has changed."""
    if engine.scorer is not None:
        known = len(engine.scorer.recent) or not engine.settings.outlier_rate
        _note(engine, None if known else engine.rows(source, _ROWS))


def _note(engine: Engine, sample: Sample | None) -> None:
    scorer, geometry, settings = engine.scorer, engine.geometry, engine.settings
    if scorer is not None:
        scores = NO_VALUES
        if sample is not None and len(sample.weights):
            scores = score.scores(geometry, scorer.normal.get(), geometry.embed(sample.rows))
        engine.scorer = scorer.at_rate(settings.outlier_rate, scores, settings.window_size)


def _span(engine: Engine) -> int:
    """Return how many of the latest rows say what is normal. While clusters drift, they are few."""
    return min(engine.n_rows, engine.settings.window_size, HORIZON_STEPS * engine.horizon.rows)
