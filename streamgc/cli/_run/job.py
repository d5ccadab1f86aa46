"""One run from start to end. It is apart from the command so that `--help` loads nothing heavy."""

import dataclasses
import functools
import logging
import signal

from streamgc._records.binding import bind, is_unnamed
from streamgc._records.fields import Fields
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema
from streamgc._report import advice
from streamgc.cli._run import page, report, steps
from streamgc.cli._run.steps import Options
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared import stored
from streamgc.cli._shared.console import say
from streamgc.cli._shared.options import adjust, build_fields, build_model, contradictions
from streamgc.estimator import GradientClustering
from streamgc.losses.registry import resolve

log = logging.getLogger("streamgc")

# Borders shift by less than this as a model settles on rows in no particular order.
_MANY_CHANGED = 0.1


def run(options: Options, stop: StopSignal) -> int:
    """Do all that the options ask, and return the exit status."""
    steps.check_files(options)
    model, fields = _start(options)
    with steps.opened(options, stop) as byte_input:
        gaps = model.missing == "impute"
        settle = functools.partial(bind, fields=fields, known=model.feature_names_in_, gaps=gaps)
        source, schema = steps.read(options, byte_input, settle)
        page.check_field(options, source)
        report.introduce(source, schema)
        if schema.time is not None and model.halflife is None and model.max_age is None:
            log.warning("the time has no effect without --halflife or --max-age")
        if not model.feature_names_in_:
            columns = advice.first_rows(source, schema)
            doubtful = {} if fields.features else advice.suspects(columns, source.sample)
            unscaled = not model.scale and resolve(model.loss).scalable
            report.warn(source, schema, fields, advice.advise(columns, doubtful, unscaled=unscaled))
        counts, learn = RowCounts(), not options["no_learn"]
        recording = page.start(options, source, schema, model, "run" if learn else "label")
        try:
            escaped = steps.label(
                options, stop, byte_input, source, schema, model, counts, learn, recording
            )
        except KeyboardInterrupt:
            # A live feed has no other end, so what was learned from it is worth keeping.
            if stop.patient and counts.labelled:
                steps.save(options, model, schema)
                if options["save"]:
                    say(f"Saved the model to {options['save']}.")
                page.write(options, recording, model, counts)
            output = options["output"]
            say(f"Interrupted{f'; {output} is left as it was' * steps.is_file(output)}.")
            report.account(source, counts)
            return 128 + (stop.signal or signal.SIGINT)
    steps.save(options, model, schema)
    report.clusters(model, counts)
    if model.n_learned > model.window_size:
        say(f"Share and radius are those of the last {model.window_size:,} rows learned.")
    if any(cluster["generation"] for cluster in model.clusters().values()):
        say("A cluster's generation rises when its label moves on to other rows.")
    changed = counts.sample.share_changed(model, model.feature_names_in_)
    if changed > _MANY_CHANGED:
        log.warning(
            "about %.0f%% of the rows have another label than the final model would give them, as "
            "when rows are sorted or drift; `streamgc fit` clusters a file as a whole",
            100 * changed,
        )
    steps.conclude(options, source, counts, escaped)
    page.write(options, recording, model, counts)
    return 0


def _start(options: Options) -> tuple[GradientClustering, Fields]:
    fields = build_fields(options)
    if not options["resume"]:
        # With a fixed seed, the same file gives the same clusters each time.
        return build_model(options, missing="impute", seed=0), fields
    model, extra = stored.load(options["resume"])
    known, schema = model.feature_names_in_, stored.schema_of(extra)
    learning = not options["no_learn"]
    if not learning and not known:
        raise ValueError(f"{options['resume']} has learned nothing, so it cannot label")
    weight = schema.weight if schema and learning else fields.weight
    time = schema.time if schema and learning else fields.time
    names = tuple(map(str, known))
    saved = Schema(names, weight, time, (), None, model.missing == "impute")
    given = dict(options) | ({"features": None} if is_unnamed(known) else {})
    adjust(options, model)
    clashes = contradictions(given, model, saved if known else None)
    if clashes:
        raise ValueError(
            f"the options contradict {options['resume']}: {'; '.join(clashes)}; "
            "leave them out, or start a new model"
        )
    na_values = fields.na_values or (schema.na_values if schema else ())
    return model, dataclasses.replace(fields, weight=weight, time=time, na_values=na_values)
