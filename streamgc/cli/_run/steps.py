"""The steps that `streamgc run` and `streamgc fit` share, from opening a file to the last word."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeVar

from streamgc._internal import save_model
from streamgc._records.byte_input import ByteInput, open_input
from streamgc._records.detection import Dialect, open_source
from streamgc._records.fields import fold
from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.labelling import EXPLANATION, OUTPUT_FIELDS, free_names
from streamgc._records.pipeline import Pipeline, RowCounts
from streamgc._records.schema import Schema
from streamgc._records.source import Block, RecordSource, read_ahead
from streamgc._records.writers import RejectsWriter
from streamgc.cli._run import report
from streamgc.cli._run.destinations import Screen, kind_of, make_writer, open_output
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._run.work import Options, Work
from streamgc.cli._shared import stored
from streamgc.cli._shared.console import say
from streamgc.cli._shared.paths import check_paths
from streamgc.keyed import KeyedClustering

_Settled = TypeVar("_Settled")
# More than a screenful of rejected rows would bury everything else; --rejects keeps them all.
_MOST_REJECTS_SHOWN = 20


def check_files(options: Options) -> None:
    """Refuse, before any work, a file that could not be written."""
    check_paths(
        {"the input": options["file"], "--resume": options.get("resume")},
        {
            "-o": options["output"] or "-",
            "--save": options["save"],
            "--rejects": options["rejects"],
            "--report": options["report"],
        },
    )
    kind_of(options["output"])


@contextlib.contextmanager
def opened(options: Options, stop: StopSignal) -> Iterator[ByteInput]:
    """Open the input."""
    with open_input(options["file"], stop.check) as byte_input:
        if byte_input.file.isatty():
            say("Reading rows from the terminal; Ctrl-D ends them.")
        yield byte_input


def read(
    options: Options, byte_input: ByteInput, settle: Callable[[RecordSource], _Settled]
) -> tuple[RecordSource, _Settled]:
    """Start on the input's records."""
    header_line = 0 if options["no_header"] else options["header_line"]
    dialect = Dialect(options["encoding"], options["delimiter"], header_line, options["sheet"])
    return open_source(byte_input, options["file"], dialect, settle)


def blocks(
    byte_input: ByteInput, source: RecordSource, schema: Schema
) -> contextlib.AbstractContextManager[Iterator[Block | None]]:
    """Read all of the records. A pipe is read in turn, since a wait for it could not be ended."""
    if byte_input.live:
        return contextlib.nullcontext(source.blocks(schema))
    return contextlib.closing(read_ahead(source.blocks(schema)))


def check_explainable(options: Options, text: str | None) -> None:
    """Refuse to give reasons that would mean nothing."""
    if options["explain"] and text is not None:
        raise ValueError(
            "--explain names the features that are off, and those of a --text's vector mean "
            "nothing; leave it out, and see the most unusual texts with --report"
        )


def save(work: Work) -> None:
    """Write the snapshot, if one is wanted."""
    if path := work.options["save"]:
        extra, model = {"schema": work.schema.state()}, work.model
        if isinstance(model, KeyedClustering):
            outliers = work.earlier + work.ranking.outliers
            extra = stored.with_outliers(extra, {k: n for k, n in outliers.items() if k in model})
        save_model(model, path, extra)


def conclude(work: Work, escaped: int) -> None:
    """Account for the rows, and for the files that were written."""
    options = work.options
    report.conclude(work, escaped)
    if work.counts.rejected and not options["rejects"]:
        say("Pass --rejects FILE to keep the rejected rows.")
    if is_file(options["output"]):
        say(f"Wrote {options['output']}.")
    if options["save"]:
        say(f"Saved the model to {options['save']}; see it with `streamgc inspect` or `plot`.")


def is_file(output: str | None) -> bool:
    """Tell whether rows go elsewhere than to stdout."""
    return output not in (None, "-")


def label(work: Work, stop: StopSignal, byte_input: ByteInput) -> int:
    """Write every row with its label, and return how many formulas were turned into text."""
    options, source, schema, counts = work.options, work.source, work.schema, work.counts
    recording, learn = work.recording, work.use == "run"
    learned = recording.learned if recording and learn and options["report"] else None
    output, escape = options["output"], not options["no_escape_formulas"]
    # Spreadsheets and databases take Cluster and cluster for one name.
    ours = (*OUTPUT_FIELDS, *[EXPLANATION] * options["explain"])
    names = free_names(ours, {fold(name).split(".")[0] for name in source.header})
    report.renamed(ours, names)
    preview = output is None and not byte_input.live
    with (
        _noting_a_closed_output(options),
        _rejecting(options, source, counts) as reject,
        open_output(output, preview) as file,
    ):
        writer, join = make_writer(file, output, source, schema, names, escape)
        rows_on_screen = isinstance(file, Screen) and not preview
        with contextlib.closing(writer), report.progress(byte_input, not rows_on_screen) as show:
            warned = not is_file(output)

            def advanced(paused: bool) -> None:
                nonlocal warned
                file.flush()
                show(counts.labelled + counts.rejected)
                if paused and not warned:
                    warned = True
                    say(f"{output} appears when the input ends; for a live feed, use stdout.")

            pipeline = Pipeline(
                source, schema, work.model, work.features, work.embed, writer, reject, advanced,
                counts, recording or work.ranking, learned, learn, options["explain"],
            )  # fmt: skip
            stop.patient = byte_input.live and bool(options["save"] or options["report"])
            try:
                with blocks(byte_input, source, schema) as coming:
                    pipeline.run(coming)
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
    options: Options, source: RecordSource, counts: RowCounts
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


@contextlib.contextmanager
def _noting_a_closed_output(options: Options) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        if options["save"]:
            say("The output was closed before the end, so the model is not saved.")
        if options["report"]:
            say("The output was closed before the end, so there is no report.")
        raise
