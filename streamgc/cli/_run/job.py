"""One run from start to end. It is apart from the command so that `--help` loads nothing heavy."""

import contextlib
import dataclasses
import functools
import gc
import signal
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from streamgc._internal import save_model
from streamgc._records.binding import bind, is_unnamed
from streamgc._records.byte_input import ByteInput, open_input
from streamgc._records.detection import Dialect, open_source
from streamgc._records.fields import Fields, fold
from streamgc._records.formats.delimited.writer import CellJoiner
from streamgc._records.labelling import OUTPUT_FIELDS, free_names
from streamgc._records.pipeline import Pipeline, RowCounts
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource
from streamgc._records.writers import RejectsWriter
from streamgc.cli._run import report
from streamgc.cli._run.destinations import Screen, kind_of, make_writer, open_output
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared import stored
from streamgc.cli._shared.console import say
from streamgc.cli._shared.options import build_fields, build_model, contradictions
from streamgc.cli._shared.paths import check_paths
from streamgc.estimator import GradientClustering

_Options = Mapping[str, Any]
# More than a screenful of rejected rows would bury everything else; --rejects keeps them all.
_MOST_REJECTS_SHOWN = 20
# More containers than a block or two hold, so that most are freed before they are ever walked.
_OBJECTS_A_COLLECTION = 100_000


def run(options: _Options, stop: StopSignal) -> int:
    """Do all that the options ask, and return the exit status."""
    check_paths(
        {"the input": options["file"], "--resume": options["resume"]},
        {
            "-o": options["output"] or "-",
            "--save": options["save"],
            "--rejects": options["rejects"],
        },
    )
    kind_of(options["output"])
    model, fields = _start(options)
    with _seldom_collecting(), open_input(options["file"], stop.check) as byte_input:
        if byte_input.file.isatty():
            say("Reading rows from the terminal; Ctrl-D ends them.")
        header_line = 0 if options["no_header"] else options["header_line"]
        dialect = Dialect(options["encoding"], options["delimiter"], header_line)
        gaps = model.missing == "impute"
        settle = functools.partial(bind, fields=fields, known=model.feature_names_in_, gaps=gaps)
        source, schema = open_source(byte_input, options["file"], dialect, settle)
        report.introduce(source, schema, fields, model)
        counts = RowCounts()
        try:
            escaped = _label(options, stop, byte_input, source, schema, model, counts)
        except BrokenPipeError:
            if options["save"]:
                say("The output was closed before the end, so the model is not saved.")
            raise
        except KeyboardInterrupt:
            # A live feed has no other end, so what was learned from it is worth keeping.
            saving = stop.patient and options["save"] and counts.labelled
            if saving:
                save_model(model, options["save"], {"schema": schema.state()})
                say(f"Saved the model to {options['save']}.")
            kept = f"; {options['output']} is left as it was" if _is_file(options["output"]) else ""
            say(f"Interrupted{kept}.")
            report.account(source, counts)
            return 128 + (stop.signal or signal.SIGINT)
    if options["save"]:
        save_model(model, options["save"], {"schema": schema.state()})
    report.conclude(source, counts, model, escaped)
    if counts.rejected and not options["rejects"]:
        say("Pass --rejects FILE to keep the rejected rows.")
    if _is_file(options["output"]):
        say(f"Wrote {options['output']}.")
    if options["save"]:
        say(f"Saved the model to {options['save']}; see it with `streamgc inspect` or `plot`.")
    return 0


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Spare the garbage collector from walking each block's rows, which hold no cycles."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _is_file(output: str | None) -> bool:
    return output not in (None, "-")


def _start(options: _Options) -> tuple[GradientClustering, Fields]:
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
    clashes = contradictions(given, model, saved if known else None)
    if clashes:
        raise ValueError(
            f"the options contradict {options['resume']}: {'; '.join(clashes)}; "
            "leave them out, or start a new model"
        )
    return model, dataclasses.replace(fields, weight=weight, time=time)


def _label(
    options: _Options,
    stop: StopSignal,
    byte_input: ByteInput,
    source: RecordSource,
    schema: Schema,
    model: GradientClustering,
    counts: RowCounts,
) -> int:
    """Write every row with its label, and return how many formulas were turned into text."""
    output, escape = options["output"], not options["no_escape_formulas"]
    # Spreadsheets and databases take Cluster and cluster for one name.
    names = free_names(OUTPUT_FIELDS, {fold(name).split(".")[0] for name in source.header})
    report.renamed(names)
    preview = output is None and not byte_input.live
    with _rejecting(options, source, counts) as reject, open_output(output, preview) as file:
        writer, join = make_writer(file, output, source, schema, names, escape)
        rows_on_screen = isinstance(file, Screen) and not preview
        with contextlib.closing(writer), report.progress(byte_input, not rows_on_screen) as show:
            warned = not _is_file(output)

            def advanced(paused: bool) -> None:
                nonlocal warned
                file.flush()
                show(counts.labelled + counts.rejected)
                if paused and not warned:
                    warned = True
                    say(f"{output} appears when the input ends; for a live feed, use stdout.")

            features = model.feature_names_in_ or schema.features
            learn = not options["no_learn"]
            pipeline = Pipeline(
                source, schema, model, features, writer, reject, advanced, counts, learn
            )
            stop.patient = byte_input.live and bool(options["save"])
            try:
                pipeline.run()
                stop.check()  # Ctrl-C also ends the program that feeds us, which looks like the end
            except KeyboardInterrupt:
                if stop.patient:
                    pipeline.finish()
                raise
        if not counts.labelled:
            report.account(source, counts)
            raise ValueError("no row could be used")
        if isinstance(file, Screen) and preview:
            file.show()
            if file.cut:
                say("... (-o FILE keeps every row, and -o - prints them all)")
    return join.escaped if join else 0


@contextlib.contextmanager
def _rejecting(
    options: _Options, source: RecordSource, counts: RowCounts
) -> Iterator[Callable[[int, str, str], None]]:
    """Report and keep rejected rows. Their file is written even if the run fails."""
    path, keeper = options["rejects"], None

    def reject(place: int, reason: str, text: str) -> None:
        if keeper:
            keeper.write(place, reason, text)
        message = f"{source.unit} {place}: {reason}"
        if options["strict"]:
            raise ValueError(f"{message} (stopped by --strict)")
        if counts.rejected <= _MOST_REJECTS_SHOWN:
            say(f"rejected {message}")
        elif counts.rejected == _MOST_REJECTS_SHOWN + 1:
            say(f"Further rejected rows are {f'only in {path}' if path else 'only counted'}.")

    with contextlib.ExitStack() as stack:
        if path:
            delimiter = {"csv": ",", "tsv": "\t"}.get(kind_of(path) or "")
            join = CellJoiner(delimiter, not options["no_escape_formulas"]) if delimiter else None
            keeper = RejectsWriter(stack.enter_context(open_output(path)), source.unit, join)
        try:
            yield reject
        except BaseException:
            if counts.rejected:
                stack.close()
            raise
