"""`--report`: the page of a file's clusters."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamgc._atomic import atomic_write
from streamgc._records.fields import fold
from streamgc._records.objects import decode_all
from streamgc._records.pipeline import RowCounts
from streamgc._records.schema import Schema, listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import shown
from streamgc._report.text import shortened
from streamgc.cli._shared.console import say
from streamgc.estimator import GradientClustering

if TYPE_CHECKING:
    from streamgc._report.page.recording import Recording


def check_field(options: Mapping[str, Any], source: RecordSource) -> None:
    """Refuse a --show-field that the input is known to lack."""
    field = options["show_field"]
    if field is not None and source.complete:
        names = (f"{fold(name)}." for name in source.sample)
        if not any(name.startswith(f"{fold(field)}.") for name in names):
            raise ValueError(
                f"--show-field: there is no field {shown(field)}; "
                f"the input has {listed(source.sample)}"
            )


def start(
    options: Mapping[str, Any], source: RecordSource, schema: Schema, model: GradientClustering,
    features: Sequence[Hashable], use: str,
) -> "Recording | None":  # fmt: skip
    """Begin to record, if a report is wanted."""
    if not options["report"]:
        return None
    from streamgc._report.page.captions import caption
    from streamgc._report.page.recording import Recording

    field: Any = options["show_field"] or schema.text

    def read(items: Sequence[Any]) -> list[str]:
        records, _ = decode_all(source.objects(items, schema)[0])
        return [caption(record, field) for record in records]

    return Recording(model, features, use, field, read, source.unit)


def write(
    options: Mapping[str, Any], recording: "Recording | None", model: GradientClustering,
    counts: RowCounts,
) -> None:  # fmt: skip
    """Write the report, if one is wanted."""
    if recording is None:
        return
    from streamgc._report.page.document import about

    name = "standard input" if options["file"] == "-" else Path(options["file"]).name
    text = recording.report(
        {
            "title": shortened(name, 200),
            "about": about(model),
            "counts": {"labelled": counts.labelled, "rejected": counts.rejected},
        }
    )
    with atomic_write(options["report"]) as file:
        file.write(text.encode())
    say(f"Wrote the report to {options['report']}.")
