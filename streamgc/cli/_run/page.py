"""`--report`: the page of a file's clusters."""

from pathlib import Path

from streamgc._atomic import atomic_write
from streamgc._records.fields import fold
from streamgc._records.schema import listed
from streamgc._records.source import RecordSource
from streamgc._records.values.numbers import shown
from streamgc._wording import shortened
from streamgc.cli._run.work import Options, Work
from streamgc.cli._shared.console import say


def check_field(options: Options, source: RecordSource) -> None:
    """Refuse a --show-field that the input is known to lack."""
    field = options["show_field"]
    if field is not None and source.complete:
        names = (f"{fold(name)}." for name in source.sample)
        if not any(name.startswith(f"{fold(field)}.") for name in names):
            raise ValueError(
                f"--show-field: there is no field {shown(field)}; "
                f"the input has {listed(source.sample)}"
            )


def write(work: Work) -> None:
    """Write the report, if one is wanted."""
    options, counts = work.options, work.counts
    if not (options["report"] and work.recording):
        return
    from streamgc._report.page.document import about

    name = "standard input" if options["file"] == "-" else Path(options["file"]).name
    text = work.recording.report(
        {
            "title": shortened(name, 200),
            "about": about(work.model),
            "counts": {"labelled": counts.labelled, "rejected": counts.rejected},
        }
    )
    with atomic_write(options["report"]) as file:
        file.write(text.encode())
    say(f"Wrote the report to {options['report']}.")
