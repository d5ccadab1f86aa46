"""`streamgc losses`: list the installed losses."""

import json
from typing import TYPE_CHECKING

import click

from streamgc._wording import safe
from streamgc.cli._shared.console import reporting, say

if TYPE_CHECKING:
    from streamgc.losses.listing import Entry

_HEADINGS = ("name", "package", "parameters", "L", "guarantee")


@click.command("losses")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, one object a loss.")
def command(as_json: bool) -> None:
    """List the installed losses and their guarantees.

    L and the guarantee are those of the default parameters; `streamgc check-loss` takes others,
    and gives its reasons. A plugin that cannot be loaded is named on stderr.
    """
    with reporting():
        from streamgc.losses import discovery, listing

        entries = listing.entries()
        if as_json:
            print(json.dumps([entry._asdict() for entry in entries], indent=2))
        else:
            _print_table(entries)
        for error in dict.fromkeys(entry.error for entry in entries if entry.error):
            say(f"warning: {error}")
        if not discovery.autoload():
            say(f"Plugins are off because {discovery.DISABLE_AUTOLOAD} is set.")


def _print_table(entries: list["Entry"]) -> None:
    # Plain padding, not a table that fits the terminal: a name that is cut cannot be copied.
    rows = [_HEADINGS, *(tuple(map(safe, _cells(entry))) for entry in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for entry in entries:
        if entry.required and entry.checked_as:
            print(f"\n* for {safe(entry.checked_as)}")


def _cells(entry: "Entry") -> tuple[str, ...]:
    parameters = ", ".join(
        f"{key} (required)" if key in entry.required else f"{key}={_short(default)}"
        for key, default in entry.parameters.items()
    )
    constant = "-" if entry.L is None else f"{entry.L:g}{'*' if entry.required else ''}"
    guarantee = entry.guarantee or ("unusable" if entry.error else "not checked")
    return entry.name, entry.package, parameters or "-", constant, guarantee


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
