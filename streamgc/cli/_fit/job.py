"""One fit from start to end: gather the numbers, fit them, and read the file again to label it."""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Iterator
from typing import Any

from streamgc._model.notices import too_few_distinct
from streamgc._records.binding import bind
from streamgc._records.byte_input import ByteInput
from streamgc._records.fields import fold
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema
from streamgc._report import advice
from streamgc._whole.routine import fit_whole
from streamgc._whole.rows import Weighted
from streamgc._whole.stream import AGEING, go_on
from streamgc.cli._fit import choices
from streamgc.cli._fit.gathering import Gathered
from streamgc.cli._run import page, report, steps
from streamgc.cli._run.destinations import check_writable
from streamgc.cli._run.steps import Options
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared.console import say
from streamgc.cli._shared.options import build_fields, given_settings
from streamgc.estimator import GradientClustering
from streamgc.losses.registry import resolve

log = logging.getLogger("streamgc")

# With a fixed seed, the same file gives the same clusters each time.
_DEFAULTS: dict[str, Any] = {"n_clusters": "auto", "missing": "impute", "seed": 0}


def fit(options: Options, stop: StopSignal) -> None:
    """Do all that the options ask."""
    steps.check_files(options)
    settings = _DEFAULTS | given_settings(options)
    GradientClustering(**settings)  # a mistake in them should not wait for a long file
    with steps.opened(options, stop) as given, _each_warning_once():
        byte_input = given.rereadable()
        model, schema, latest = _learn(options, settings, byte_input, stop)
        source, _ = steps.read(options, byte_input, lambda source: schema)
        counts, recording = RowCounts(), page.start(options, source, schema, model, "fit")
        escaped = steps.label(
            options, stop, byte_input, source, schema, model, counts, False, recording
        )
    report.clusters(model, counts)
    if any(name in settings for name in AGEING):
        say("--halflife and --max-age apply only to a stream that goes on from the saved model.")
    go_on(model, settings, latest)
    steps.save(options, model, schema)
    steps.conclude(options, source, counts, escaped)
    page.write(options, recording, model, counts)


def _learn(
    options: Options, settings: dict[str, Any], byte_input: ByteInput, stop: StopSignal
) -> tuple[GradientClustering, Schema, float | None]:
    """Return the model, how its rows are read, and the last time among them."""
    fields, loss = build_fields(options), resolve(settings.get("loss", "huber"))
    settle = functools.partial(bind, fields=fields, known=(), gaps=settings["missing"] == "impute")
    source, schema = steps.read(options, byte_input, settle)
    keep = options["keep"] or ()
    choices.check_kept(keep, schema)
    page.check_field(options, source)
    check_writable(options["output"], source)
    with contextlib.ExitStack() as stack:
        gathered = stack.enter_context(Gathered(source, schema))
        gathered.read(byte_input)
        columns, meant = gathered.survey(), set(map(fold, keep))
        doubtful = {} if fields.features else advice.suspects(columns, source.sample)
        doubtful = {name: what for name, what in doubtful.items() if fold(name) not in meant}
        unwanted = {name: what for name, what in doubtful.items() if what.sure}
        if len(unwanted) == len(schema.features):
            unwanted = {}
        schema, columns = choices.without(schema, unwanted), columns.without(list(unwanted))
        report.introduce(source, schema)
        choices.say_left_out(unwanted)
        if "scale" not in settings and loss.scalable:
            settings = settings | {"scale": choices.should_scale(columns)}
        doubtful = {name: what for name, what in doubtful.items() if name not in unwanted}
        warnings = advice.advise(columns, doubtful, unscaled=False)
        report.warn(
            source,
            schema,
            dataclasses.replace(fields, ignore=(*fields.ignore, *unwanted)),
            warnings,
        )
        if unwanted and gathered.fault:  # a row may have been rejected for a field that is now out
            stack.close()
            source, _ = steps.read(options, byte_input, lambda source: schema)
            gathered = stack.enter_context(Gathered(source, schema))
            gathered.read(byte_input)
        if (k := settings["n_clusters"]) != "auto" and gathered.n < k:
            raise ValueError(f"-k is {k}, but only {report.count(gathered.n, 'row')} can be used")

        def passes() -> Iterator[Weighted]:
            for part in gathered.parts(schema.features, loss):
                stop.check()
                yield part

        fitted = fit_whole(settings, passes, schema.features)
        counted = (part.rows[part.weights > 0] for part in passes())
        if k != "auto" and (text := too_few_distinct(counted, k)):
            log.warning("%s", text)
    choices.say_fitted(fitted)
    return fitted.model, schema, gathered.latest


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """The file is read more than once, and would draw the same warnings each time."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        before = len(seen)
        seen.add(record.getMessage())
        return len(seen) > before

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
