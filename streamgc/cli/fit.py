"""`streamgc fit`: cluster a file as a whole."""

import signal
from typing import Any

import click

from streamgc.cli._run.collecting import seldom_collecting
from streamgc.cli._run.stopping import StopSignal
from streamgc.cli._shared.console import reporting, say
from streamgc.cli._shared.file_options import check_file_options, file_and_output, file_options
from streamgc.cli._shared.options import (
    explain_option,
    field_options,
    key_options,
    model_options,
    text_options,
)


@click.command("fit", short_help="Cluster a whole file, whatever its order.")
@file_and_output
@model_options(window_size="chosen")
@field_options
@text_options
@key_options
@explain_option
@file_options
def command(**options: Any) -> None:
    """Learn all of FILE, then write each row with its cluster, generation and outlier_score.

    With no options it chooses the number of clusters, leaves out ids, timestamps and classes,
    reads words as categories, scales features whose units differ, and says how to undo each. FILE
    is anything that `streamgc run` reads; - is stdin. Rows go to stdout, and all else to stderr.

    \b
      streamgc fit customers.xlsx -o labelled.csv
      streamgc fit history.csv.gz -k 8 -o labelled.csv --save model.sgc
      streamgc fit tickets.csv --text body -o labelled.csv --report topics.html
    """
    check_file_options(options)
    stop = StopSignal()
    with reporting(), stop.listening(), seldom_collecting():
        from streamgc.cli._fit.job import fit

        try:
            fit(options, stop)
        except KeyboardInterrupt:
            say("Interrupted.")
            raise click.exceptions.Exit(128 + (stop.signal or signal.SIGINT)) from None
