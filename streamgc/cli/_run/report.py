"""What `streamgc run` and `streamgc fit` tell their user before, during and after the rows."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence

from streamgc._internal import units_of
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Choice
from streamgc._records.columns.gap_marks import gap_marks
from streamgc._records.columns.numeric import Columns
from streamgc._records.labelling import OUTPUT_FIELDS
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema, listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import shown
from streamgc.cli._shared.console import say, show_clusters
from streamgc.estimator import GradientClustering

log = logging.getLogger("streamgc")

_MOST_FEATURES_SHOWN = 40


def count(n: int, noun: str) -> str:
    """Put a number before its noun."""
    return f"{n:,} {noun}{'s' * (n != 1)}"


def introduce(source: RecordSource, schema: Schema) -> None:
    """Say how the input will be read."""
    commas = ", with decimal commas" * ("," in schema.marks)
    say(f"Input: {source.description}{commas}")
    if schema.embedder:
        say(f"Text: {shown(schema.text)}, embedded by {schema.embedder.name}")
    else:
        names = listed(schema.features, _MOST_FEATURES_SHOWN)
        say(f"Features ({len(schema.features):,}): {names}")
    if schema.weight is not None:
        say(f"Weight: {shown(schema.weight)}")
    if schema.time is not None:
        say(
            f"Time: {shown(schema.time)}"
            + (f", as {schema.time_format}" if schema.time_format else "")
        )
    if schema.na_values:
        say(f"Read as gaps: {listed(schema.na_values)}")
    read = set(schema.columns)
    if passed := [name for name in source.sample if name not in read]:
        say(f"Passed through: {listed(passed)}")


def chosen(choice: Choice, columns: Columns) -> None:
    """Say what was decided of the fields, and warn of what may be amiss with their `columns`."""
    for note in choice.notes():
        say(note)
    sound = set(choice.schema.features).difference(choice.doubtful)
    for warning in (*choice.warnings(), *gap_marks(columns, sound)):
        log.warning("%s", warning)


def decided(model: GradientClustering) -> None:
    """Say what a model has decided by itself: its units, and the number of clusters."""
    if model.scale == "auto":
        scaled, logged = units_of(model)
        done = ["put the features on one scale"] * scaled
        done += [f"took logarithms of the skewed {listed(list(map(str, logged)))}"] * bool(logged)
        if text := ", and ".join(done):
            say(f"{text[0].upper()}{text[1:]}; --no-scale takes the numbers as they are.")
    if model.n_clusters != "auto":
        return
    k = len(model.cluster_labels_)
    if k == 1 < model.max_clusters:
        say("Found one cluster: no gap parts these rows. -k N cuts them into segments anyway.")
    else:
        most = ", the most that --max-clusters allows" * (k == model.max_clusters)
        say(f"Chose {count(k, 'cluster')}{most}; -k N sets the number, and --granularity sways it.")


def renamed(names: Sequence[str]) -> None:
    """Say which of our columns had to give way to the input's."""
    for ours, name in zip(OUTPUT_FIELDS, names, strict=True):
        if name != ours:
            say(f"The input already has {ours!r}, so ours is {name!r}.")


@contextlib.contextmanager
def progress(byte_input: ByteInput, wanted: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal; yield a function that takes the number of rows so far."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda rows: None
        return
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.description}"),
        bars.TimeElapsedColumn() if byte_input.size is None else bars.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task("", total=byte_input.size)
        yield lambda rows: bar.update(
            task, completed=byte_input.done, description=count(rows, "row")
        )


def account(source: RecordSource, counts: RowCounts) -> None:
    """Say what became of every line of the input."""
    text = (
        f"Read {count(counts.labelled + counts.rejected, 'row')}: "
        f"{counts.labelled:,} labelled, {counts.rejected:,} rejected."
    )
    skipped = [count(n, kind) for kind, n in source.skipped.items() if n]
    if skipped:
        text += f" Skipped {' and '.join(skipped)}."
    if counts.gaps:
        text += f" Imputed {count(counts.gaps, 'gap')} in {count(counts.rows_with_gaps, 'row')}."
    say(text)


def clusters(model: GradientClustering, counts: RowCounts, texts: Mapping[int, str]) -> None:
    """Show the table of clusters."""
    say("")
    show_clusters(model, labelled=counts.by_cluster, texts=texts)
    say("")


def conclude(source: RecordSource, counts: RowCounts, escaped: int) -> None:
    """Count the outliers, and account for the rows."""
    share = counts.outliers / counts.labelled
    say(f"Outliers (outlier_score above 1): {counts.outliers:,}, or {share:.1%}.")
    if counts.ends_in_total:
        log.warning("the last row is the sum of the others; if it is a total, remove it")
    if escaped:
        say(
            f"Put ' before {count(escaped, 'cell')} that a spreadsheet would run as a formula; "
            "--no-escape-formulas turns that off."
        )
    account(source, counts)
