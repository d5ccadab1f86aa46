"""What `streamgc run` and `streamgc fit` tell their user before, during and after the rows."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Sequence

from streamgc._internal import units_of
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Choice
from streamgc._records.columns.gap_marks import gap_marks
from streamgc._records.columns.numeric import Columns
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema, listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import shown
from streamgc._report.page.listing import key_name
from streamgc._wording import number, shortened
from streamgc.cli._run.work import MOST_NAMED, Work
from streamgc.cli._shared.console import say
from streamgc.cli._shared.tables import show_clusters, show_keys
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering

log = logging.getLogger("streamgc")

_MOST_FEATURES_SHOWN = 40
# More would push what was decided off the screen; `inspect` lists them all.
_MOST_CLUSTERS_SHOWN, _MOST_KEYS_SHOWN = 32, 10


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
    if schema.by:
        say(f"Key: {listed(schema.by)}, with a model for each value")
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
        say(f"Chose {count(k, 'cluster')}; -k N sets the number, and --granularity sways it.")


def renamed(ours: Sequence[str], names: Sequence[str]) -> None:
    """Say which of our columns had to give way to the input's."""
    for usual, name in zip(ours, names, strict=True):
        if name != usual:
            say(f"The input already has {usual!r}, so ours is {name!r}.")


@contextlib.contextmanager
def progress(byte_input: ByteInput, wanted: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal; yield a function that takes the number of rows so far."""
    with bar(byte_input.size, wanted) as show:
        yield lambda rows: show(byte_input.done, count(rows, "row"))


@contextlib.contextmanager
def bar(total: int | None, wanted: bool = True) -> Iterator[Callable[[int, str], None]]:
    """Show one on a terminal; yield a function that takes how much is done, and words for that."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda done, text: None
        return
    from rich import progress as bars
    from rich.console import Console

    shown = bars.Progress(
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.description}"),
        bars.TimeElapsedColumn() if total is None else bars.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    with shown:
        task = shown.add_task("", total=total)
        yield lambda done, text: shown.update(task, completed=done, description=text)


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


def clusters(work: Work, model: GradientClustering) -> None:
    """Show the table of clusters."""
    say("")
    texts = work.recording.texts() if work.recording else None
    show_clusters(
        model, sys.stderr, labelled=work.counts.by_cluster, texts=texts, most=_MOST_CLUSTERS_SHOWN
    )
    say("")
    if model.n_clusters == "auto" and len(model.cluster_labels_) == model.max_clusters:
        say(f"That is {count(model.max_clusters, 'cluster')}, the most that --max-clusters allows.")


def keys(work: Work, model: KeyedClustering, n_dropped: int) -> None:
    """Show the keys with most outliers, and count those that this run has dropped."""
    outliers = work.ranking.outliers
    say("")
    show_keys(model, outliers, _MOST_KEYS_SHOWN, sys.stderr)
    say("")
    say(f"Keys: {len(model):,}, of which {sum(key in model for key in outliers):,} had outliers.")
    if n_dropped:
        say(
            f"Dropped {count(n_dropped, 'idle key')} to keep {model.max_keys:,}; one that comes "
            "back starts afresh. --max-keys keeps more."
        )
    if unknown := work.counts.unknown:
        log.warning(
            "the model has not learned the key of %s, so their cluster and score are 0",
            count(unknown, "row"),
        )


def conclude(work: Work, escaped: int) -> None:
    """Count the outliers, name the most unusual, and account for the rows."""
    source, counts = work.source, work.counts
    share = counts.outliers / counts.labelled
    say(f"Outliers (outlier_score above 1): {counts.outliers:,}, or {share:.1%}.")
    for row in work.ranking.unusual.ranked()[: min(counts.outliers, MOST_NAMED)]:
        where = ", ".join([row.place, *([] if row.key is None else [key_name(row.key)])])
        why = "; ".join(filter(None, [row.text and f"“{shortened(row.text, 80)}”", row.reason]))
        say(f"  {where}, score {number(row.score)}{f': {why}' * bool(why)}")
    if counts.ends_in_total:
        log.warning("the last row is the sum of the others; if it is a total, remove it")
    if escaped:
        say(
            f"Put ' before {count(escaped, 'cell')} that a spreadsheet would run as a formula; "
            "--no-escape-formulas turns that off."
        )
    account(source, counts)
