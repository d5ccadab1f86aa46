"""The daemon's log: lines for people, or JSON for a collector."""

import contextlib
import datetime
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click

from streamgc._logging import warnings_logged
from streamgc.cli._kafka.settings import option
from streamgc.cli._shared.console import reporting
from streamgc.cli._shared.options import stack

log = logging.getLogger("streamgc")

_FORMATS = click.Choice(["text", "json"])
_LEVELS = click.Choice(["debug", "info", "warning", "error"], case_sensitive=False)


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command."""
    options = (
        option("--log-format", "Of the log on stderr.", type=_FORMATS, default="text"),
        option("--log-level", "The least that is logged.", type=_LEVELS, default="info"),
    )
    return stack(options, command)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        entry = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        return json.dumps(entry)


@contextlib.contextmanager
def daemon_log(options: Mapping[str, Any]) -> Iterator[None]:
    """Run the daemon under `reporting`. In JSON, the cause of its end is an entry like any."""
    level, handler = logging.getLevelNamesMapping()[options["log_level"].upper()], None
    if options["log_format"] == "json":
        handler = logging.StreamHandler()
        handler.setFormatter(_JsonFormatter())
    try:
        with reporting("%(asctime)s %(message)s", level, handler), warnings_logged(discreet=True):
            yield
    except click.ClickException as error:
        if handler is None:
            raise
        handler.handle(log.makeRecord(log.name, logging.ERROR, "", 0, error.message, (), None))
        raise click.exceptions.Exit(error.exit_code) from error
