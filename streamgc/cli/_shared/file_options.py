"""The options of the commands that label a file: how it is read, and what is written."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from streamgc.cli._shared.options import Names, stack

_Command = TypeVar("_Command", bound=Callable[..., Any])

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


def _delimiter(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    mark = _DELIMITERS.get(value or "", value)
    if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n.+-'):
        raise click.BadParameter("give comma, semicolon, tab, pipe, space, or one punctuation mark")
    return mark


def file_and_output(command: _Command) -> _Command:
    """Add the input and the output."""
    text = "Write here, as its name says; - is stdout."
    options = [
        click.argument("file", type=click.Path(allow_dash=True, readable=False)),
        click.option("-o", "--output", metavar="FILE", help=text),
    ]
    return stack(options, command)


def file_options(command: _Command) -> _Command:
    """Add the options for the input's form, for unusable rows, and for the model and its report."""
    options = [
        click.option(
            "--na-values",
            cls=Names,
            multiple=True,
            metavar="A,B",
            help="Further values that mark a gap, such as -999.",
        ),
        click.option("--encoding", metavar="NAME", help="Such as cp1250.  [default: detected]"),
        click.option(
            "--delimiter",
            metavar="MARK",
            callback=_delimiter,
            help="Such as tab.  [default: detected]",
        ),
        click.option(
            "--header-line", type=click.IntRange(1), metavar="N", help="Line of the column names."
        ),
        click.option("--no-header", is_flag=True, help="The table has no column names."),
        click.option(
            "--sheet", metavar="NAME", help="A workbook's sheet.  [default: the first table]"
        ),
        click.option(
            "--rejects", metavar="FILE", help="Keep unusable rows here, with their reasons."
        ),
        click.option("--strict", is_flag=True, help="Stop at the first unusable row."),
        click.option(
            "--no-escape-formulas",
            is_flag=True,
            help="Do not put ' before text that starts a formula.",
        ),
        click.option("--save", metavar="PATH", help="Write a snapshot of the model at the end."),
        click.option("--report", metavar="FILE.html", help="Write a page that shows the clusters."),
        click.option(
            "--show-field",
            metavar="NAME",
            help="A field to describe the clusters by on that page, such as an embedding's text.",
        ),
    ]
    return stack(options, command)


def check_file_options(options: Mapping[str, Any]) -> None:
    """Refuse options that cannot go together."""
    if options["no_header"] and options["header_line"]:
        raise click.UsageError("give --header-line or --no-header, not both")
    if options["show_field"] is not None and not options["report"]:
        raise click.UsageError("--show-field needs a --report to show it in")
    if options["report"] and not options["report"].lower().endswith((".html", ".htm")):
        raise click.UsageError("--report writes a web page; give a name that ends in .html")
    for name in ("save", "resume", "rejects"):
        if options.get(name) == "-":
            raise click.UsageError(f"--{name} takes a file, not -")
