"""One fit from start to end: gather the numbers, fit them, and read the file again to label it."""

import contextlib
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from streamgc._internal import AnyModel, keyed_of
from streamgc._model.notices import too_few_distinct
from streamgc._records.binding import bind
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Accepts, narrow, propose
from streamgc._records.fields import Fields
from streamgc._records.schema import Schema
from streamgc._whole import segments
from streamgc._whole.routine import fit_whole
from streamgc._whole.rows import Weighted
from streamgc._whole.stream import AGEING, go_on
from streamgc.cli._fit import choices
from streamgc.cli._fit.gathering import Gathered
from streamgc.cli._run import page, report, steps
from streamgc.cli._run.destinations import check_writable
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._run.work import Options, Work
from streamgc.cli._shared.console import say
from streamgc.cli._shared.options import build_fields, new_settings, with_keys
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering
from streamgc.losses.registry import resolve

log = logging.getLogger("streamgc")


def fit(options: Options, stop: StopSignal) -> None:
    """Do all that the options ask."""
    steps.check_files(options)
    # With a fixed seed, the same file gives the same clusters each time.
    settings, fields = new_settings(options, seed=0), build_fields(options)
    # A mistake in these should not wait for a long file.
    accepts = Accepts.of(with_keys(options, GradientClustering(**settings), fields.by))
    fields.check()
    steps.check_explainable(options, fields.text)
    with steps.opened(options, stop) as given, _each_warning_once(), ExitStack() as stack:
        byte_input = given.rereadable()
        gathered, schema = _gather(options, fields, accepts, byte_input, stack)
        model = _learn(options, settings, gathered, schema, stop)
        source, _ = steps.read(options, byte_input, lambda source: schema)
        work = Work(options, source, schema, model, schema.names, gathered.embedding(), "fit")
        escaped = steps.label(work, stop, byte_input)
    if isinstance(model, KeyedClustering):
        assert gathered.keys
        keyed_of(model).trim()
        report.keys(work, model, model.n_dropped)
        for key in model if options["save"] else ():
            go_on(model[key], settings, gathered.keys.last_time(key))
    else:
        report.clusters(work, model)
        go_on(model, settings, gathered.latest)
    if any(name in settings for name in AGEING):
        say("--halflife and --max-age apply only to a stream that goes on from the saved model.")
    steps.save(work)
    steps.conclude(work, escaped)
    page.write(work)


def _gather(
    options: Options,
    fields: Fields,
    accepts: Accepts,
    byte_input: ByteInput,
    stack: ExitStack,
) -> tuple[Gathered, Schema]:
    """Read the whole file, and decide by all of it which fields are features."""
    source, choice = steps.read(options, byte_input, lambda s: bind(s, fields, accepts, propose))
    page.check_field(options, source)
    check_writable(options["output"], source)
    proposed = choice.schema
    gathered = stack.enter_context(Gathered(source, proposed, options["max_keys"]))
    gathered.read(byte_input)
    columns = gathered.survey()
    choice = narrow(choice, columns, gathered.crowded)
    report.introduce(source, choice.schema)
    report.chosen(choice, columns)
    # A row may have been rejected for a field that is now out.
    if choice.schema != proposed and gathered.fault:
        stack.close()
        source, _ = steps.read(options, byte_input, lambda source: choice)
        gathered = stack.enter_context(Gathered(source, choice.schema, options["max_keys"]))
        gathered.read(byte_input)
    return gathered, choice.schema


def _learn(
    options: Options, settings: dict[str, Any], gathered: Gathered, schema: Schema, stop: StopSignal
) -> AnyModel:
    k, loss = settings["n_clusters"], resolve(settings.get("loss", "huber"))
    if k != "auto" and gathered.n < k:
        raise ValueError(f"-k is {k}, but only {report.count(gathered.n, 'row')} can be used")

    def passes() -> Iterator[Weighted]:
        for part in gathered.parts(schema, loss):
            stop.check()
            yield part

    heading = gathered.heading(schema)
    if gathered.keys:
        model = with_keys(options, GradientClustering(**settings), schema.by)
        assert isinstance(model, KeyedClustering)
        gathered.keys.fit(model, settings, passes, heading, stop.check)
        return model
    fitted = fit_whole(settings, passes, heading)
    counted = (part.rows[part.weights > 0] for part in passes())
    if k != "auto" and (text := too_few_distinct(counted, k)):
        log.warning("%s", text)
    choices.say_fitted(fitted)
    if k == "auto" and len(fitted.model.cluster_labels_) == 1 < fitted.model.max_clusters:
        choices.say_segments(segments.compare(settings, passes, heading))
    return fitted.model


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
