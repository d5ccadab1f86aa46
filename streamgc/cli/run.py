"""`streamgc run`: cluster a file or a pipe."""

from typing import Any

import click

from streamgc.cli._run.collecting import seldom_collecting
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared.console import reporting
from streamgc.cli._shared.file_options import check_file_options, file_and_output, file_options
from streamgc.cli._shared.options import (
    explain_option,
    field_options,
    key_options,
    model_options,
    text_options,
)


@click.command("run", short_help="Cluster the rows of a file or a pipe as they come.")
@file_and_output
@model_options()
@field_options
@text_options
@key_options
@explain_option
@file_options
@click.option("--resume", "--model", metavar="PATH", help="Start from a snapshot.")
@click.option("--no-learn", is_flag=True, help="Only label, with the --model as it is.")
def command(**options: Any) -> None:
    """Cluster the rows of FILE, and write each with its cluster, generation and outlier_score.

    FILE is CSV or another table, JSON, Parquet, a workbook, ARFF or .npy, perhaps packed; - is
    stdin. Each batch of rows is scored, learned and labelled; `streamgc fit` learns a whole file
    first. Both make the same choices unless told otherwise, and say how to undo each.
    Rows go to stdout, and all else to stderr.

    \b
      streamgc run export.csv -o labelled.csv --save model.sgc
      streamgc run new.csv --model model.sgc --no-learn
      streamgc run readings.csv --by device --explain -o labelled.csv
      tail -f events.jsonl | streamgc run - -k 3 --features temp,load
    """
    if options["no_learn"] and not options["resume"]:
        raise click.UsageError("--no-learn needs a --model to label with")
    check_file_options(options)
    stop = StopSignal()
    with reporting(), stop.listening(), seldom_collecting():
        from streamgc.cli._run.job import run

        status = run(options, stop)
    if status:
        raise click.exceptions.Exit(status)
