"""One run from start to end. It is apart from the command so that `--help` loads nothing heavy."""

import dataclasses
import logging
import signal
from collections import Counter
from collections.abc import Hashable

from streamgc._internal import AnyModel, key_fields, template_of
from streamgc._keyed.keys import Key
from streamgc._records.binding import bind, is_unnamed, rebind
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Accepts, first_numbers
from streamgc._records.fields import Fields
from streamgc._records.resuming import known_fields, with_embedder
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource
from streamgc.cli._run import page, report, steps
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._run.work import Options, Work
from streamgc.cli._shared import stored
from streamgc.cli._shared.console import say
from streamgc.cli._shared.options import (
    adjust,
    build_fields,
    build_model,
    contradictions,
    with_keys,
)
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering

log = logging.getLogger("streamgc")

_Names = list[Hashable]
# Borders shift by less than this as a model settles on rows in no particular order.
_MANY_CHANGED = 0.1


def run(options: Options, stop: StopSignal) -> int:
    """Do all that the options ask, and return the exit status."""
    steps.check_files(options)
    model, fields, (numeric, categories), earlier = _start(options)
    steps.check_explainable(options, fields.text)
    known, template = [*numeric, *categories], template_of(model)
    n_dropped = model.n_dropped if isinstance(model, KeyedClustering) else 0
    adjust(options, model)
    with steps.opened(options, stop) as byte_input:
        source, schema = _read(options, byte_input, Accepts.of(model), fields, numeric, categories)
        if schema.time is not None and template.halflife is None and template.max_age is None:
            log.warning("the time has no effect without --halflife or --max-age")
        if not options["resume"]:  # with the key fields as the input spells them
            model = with_keys(options, template, schema.by)
        work = Work(
            options, source, schema, model, [*known, *schema.by] if known else schema.names,
            schema.embed, "label" if options["no_learn"] else "run", earlier,
        )  # fmt: skip
        try:
            escaped = steps.label(work, stop, byte_input)
        except KeyboardInterrupt:
            _interrupted(work, stop, new=not known)
            return 128 + (stop.signal or signal.SIGINT)
    steps.save(work)
    if isinstance(model, KeyedClustering):
        report.keys(work, model, model.n_dropped - n_dropped)
    else:
        _sum_up(work, model, new=not known)
    steps.conclude(work, escaped)
    page.write(work)
    return 0


def _interrupted(work: Work, stop: StopSignal, new: bool) -> None:
    options, counts = work.options, work.counts
    # A live feed has no other end, so what was learned from it is worth keeping.
    if stop.patient and counts.labelled:
        steps.save(work)
        if options["save"]:
            say(f"Saved the model to {options['save']}.")
        page.write(work)
    if counts.labelled and new and isinstance(work.model, GradientClustering):
        report.decided(work.model)
    output = options["output"]
    say(f"Interrupted{f'; {output} is left as it was' * steps.is_file(output)}.")
    report.account(work.source, counts)


def _sum_up(work: Work, model: GradientClustering, new: bool) -> None:
    if new:
        report.decided(model)
    report.clusters(work, model)
    if model.n_learned > model.window_size:
        say(f"Share and radius are those of the last {model.window_size:,} rows learned.")
    if any(cluster["generation"] for cluster in model.clusters().values()):
        say("A cluster's generation rises when its label moves on to other rows.")
    changed = work.counts.sample.share_changed(model, work.features)
    if changed > _MANY_CHANGED:
        log.warning(
            "about %.0f%% of the rows have another label than the final model would give them, as "
            "when rows are sorted or drift; `streamgc fit` clusters a file as a whole",
            100 * changed,
        )


def _read(
    options: Options,
    byte_input: ByteInput,
    accepts: Accepts,
    fields: Fields,
    numeric: _Names,
    categories: _Names,
) -> tuple[RecordSource, Schema]:
    """Settle how the input is read, and say so."""
    if numeric or categories:
        source, schema = steps.read(
            options,
            byte_input,
            lambda source: rebind(source, fields, accepts.gaps, numeric, categories),
        )
        page.check_field(options, source)
        report.introduce(source, schema)
        return source, schema
    source, choice = steps.read(options, byte_input, lambda source: bind(source, fields, accepts))
    page.check_field(options, source)
    report.introduce(source, choice.schema)
    report.chosen(choice, first_numbers(source.first(), choice.schema))
    return source, choice.schema


def _start(options: Options) -> tuple[AnyModel, Fields, tuple[_Names, _Names], Counter[Key]]:
    """Return the model, the field options, its numbers and categories, and its keys' outliers."""
    fields = build_fields(options)
    if not options["resume"]:
        fields.check()
        # With a fixed seed, the same file gives the same clusters each time.
        model = with_keys(options, build_model(options, seed=0), fields.by)
        return model, fields, ([], []), Counter()
    model, extra = stored.load(options["resume"])
    schema = stored.schema_of(extra)
    numeric, categories = known_fields(model, schema)
    known = [*numeric, *categories]
    learning = not options["no_learn"]
    if not learning and not known:
        raise ValueError(f"{options['resume']} has learned nothing, so it cannot label")
    weight = schema.weight if schema and learning else fields.weight
    time = schema.time if schema and learning else fields.time
    if schema and schema.embedder:
        saved = with_embedder(schema, fields.embedder)
    else:
        names = tuple(map(str, known))
        saved = Schema(names, None, None, (), None, True, categories=names[len(numeric) :])
    by = tuple(map(str, key_fields(model)))
    saved = dataclasses.replace(saved, weight=weight, time=time, by=by)
    given = dict(options) | ({"features": None} if is_unnamed(known) else {})
    clashes = contradictions(given | {"outlier_rate": None}, model, saved if known else None)
    if clashes:
        raise ValueError(
            f"the options contradict {options['resume']}: {'; '.join(clashes)}; "
            "leave them out, or start a new model"
        )
    if saved.embedder:
        fields = dataclasses.replace(fields, text=saved.text, embedder=saved.embedder.name)
    na_values = fields.na_values or (schema.na_values if schema else ())
    fields = dataclasses.replace(fields, weight=weight, time=time, na_values=na_values, by=by)
    return model, fields, (numeric, categories), stored.outliers_of(extra) or Counter()
