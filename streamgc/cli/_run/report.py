"""What `streamgc run` and `streamgc fit` tell their user before, during and after the rows."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Sequence

from streamgc._records.byte_input import ByteInput
from streamgc._records.fields import Fields, fold
from streamgc._records.labelling import OUTPUT_FIELDS
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema, listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import shown
from streamgc._report.advice import left_out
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
    say(f"Features ({len(schema.features):,}): {listed(schema.features, _MOST_FEATURES_SHOWN)}")
    if schema.weight is not None:
        say(f"Weight: {shown(schema.weight)}")
    if schema.time is not None:
        say(
            f"Time: {shown(schema.time)}"
            + (f", as {schema.time_format}" if schema.time_format else "")
        )
    if schema.na_values:
        say(f"Read as gaps: {listed(schema.na_values)}")
    if passed := _passed(source, schema):
        say(f"Passed through: {listed(passed)}")


def _passed(source: RecordSource, schema: Schema) -> list[str]:
    read = set(schema.columns)
    return [name for name in source.sample if name not in read]


def warn(source: RecordSource, schema: Schema, fields: Fields, warnings: list[str]) -> None:
    """Give some warnings about features, and any about fields that were not taken for such."""
    if not fields.features:
        ignored = tuple(f"{fold(name)}." for name in (*fields.ignore, *source.nominal))
        unasked = [n for n in _passed(source, schema) if not f"{fold(n)}.".startswith(ignored)]
        warnings = [*warnings, *left_out(source.sample, unasked)]
    for warning in warnings:
        log.warning("%s", warning)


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


def clusters(model: GradientClustering, counts: RowCounts) -> None:
    """Show the table of clusters."""
    say("")
    show_clusters(model, labelled=counts.by_cluster)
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
