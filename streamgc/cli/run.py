"""`streamgc run`: cluster a file or a pipe."""

from typing import Any

import click

from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared.console import reporting
from streamgc.cli._shared.options import field_options, model_options

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}


def _delimiter(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    mark = _DELIMITERS.get(value or "", value)
    if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n.+- '):
        raise click.BadParameter("give comma, semicolon, tab, pipe, or one punctuation mark")
    return mark


@click.command("run", short_help="Cluster the rows of a file or a pipe.")
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@click.option("-o", "--output", metavar="FILE", help="Write here, as its name says; - is stdout.")
@model_options(missing="impute")
@field_options
@click.option("--encoding", metavar="NAME", help="Such as cp1250.  [default: detected]")
@click.option(
    "--delimiter", metavar="MARK", callback=_delimiter, help="Such as tab.  [default: detected]"
)
@click.option(
    "--header-line", type=click.IntRange(min=1), metavar="N", help="Line of the column names."
)
@click.option("--no-header", is_flag=True, help="The table has no column names.")
@click.option("--rejects", metavar="FILE", help="Keep unusable rows here, with their reasons.")
@click.option("--strict", is_flag=True, help="Stop at the first unusable row.")
@click.option(
    "--no-escape-formulas", is_flag=True, help="Do not put ' before text that starts a formula."
)
@click.option("--save", metavar="PATH", help="Write a snapshot of the model at the end.")
@click.option("--resume", "--model", metavar="PATH", help="Start from a snapshot.")
@click.option("--no-learn", is_flag=True, help="Only label, with the --model as it is.")
def command(**options: Any) -> None:
    """Cluster the rows of FILE, and write each with its cluster, generation and outlier_score.

    FILE is CSV or another delimited table, JSON Lines, a JSON array or Parquet; text may be
    gzipped, and - is stdin. Each batch of rows is learned, then labelled. Rows go to stdout, and
    all else to stderr.

    \b
      streamgc run export.csv -k 5 -o labelled.csv --save model.sgc
      streamgc run new.csv --model model.sgc --no-learn
      tail -f events.jsonl | streamgc run - -k 3 --features temp,load
    """
    if options["no_learn"] and not options["resume"]:
        raise click.UsageError("--no-learn needs a --model to label with")
    if options["no_header"] and options["header_line"]:
        raise click.UsageError("give --header-line or --no-header, not both")
    if "-" in (options["save"], options["rejects"], options["resume"]):
        raise click.UsageError("--save, --resume and --rejects take a file, not -")
    stop = StopSignal()
    with reporting(), stop.listening():
        from streamgc.cli._run.job import run

        status = run(options, stop)
    if status:
        raise click.exceptions.Exit(status)
