"""What commands say to a person: messages on stderr, and errors in one line."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator

import click

from streamgc._logging import warnings_logged
from streamgc._wording import safe

# What a shell reports for a program that a signal ended: 128 and the signal's number.
INTERRUPTED, PIPE_CLOSED = 130, 141


def say(message: str) -> None:
    """Write one line to stderr."""
    print(safe(message), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Looks stderr up for each line, so that it cooperates with a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        record = logging.makeLogRecord(vars(record) | {"msg": prefix + str(record.msg)})
        with contextlib.suppress(OSError):
            say(self.format(record))


def describe(error: BaseException) -> str:
    """Put an error in one line, with the file that it concerns."""
    if isinstance(error, OSError) and error.strerror:
        return safe(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    return safe(" ".join(str(error).splitlines()) or type(error).__name__)


@contextlib.contextmanager
def reporting(
    log_format: str = "%(message)s",
    level: int = logging.INFO,
    handler: logging.Handler | None = None,
) -> Iterator[None]:
    """Run a command's body: show the library's log and warnings, and end any failure in one line.

    ValueError and OSError exit with 1, Ctrl-C with 130, and a closed stdout quietly with 141.
    """
    logger = logging.getLogger("streamgc")
    if handler is None:
        handler = _Handler()
        handler.setFormatter(logging.Formatter(log_format))
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        with warnings_logged():
            yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain again.
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise click.exceptions.Exit(PIPE_CLOSED) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise click.exceptions.Exit(INTERRUPTED) from None
    except MemoryError:
        raise click.ClickException("out of memory") from None
    except (ValueError, OSError) as error:
        raise click.ClickException(describe(error)) from error
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)
