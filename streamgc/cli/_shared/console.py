"""What commands say to a person: messages on stderr, one-line errors, the table of clusters."""

import contextlib
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import click

from streamgc._logging import warnings_logged
from streamgc._report.text import safe

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering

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


def show_clusters(
    model: "GradientClustering",
    *,
    stdout: bool = False,
    labelled: Mapping[int, int] | None = None,
    texts: Mapping[int, str] | None = None,
) -> None:
    """Print each cluster's share of the window, its radius, and what sets it apart.

    `labelled` adds a column with the number of rows that were given each label. Prototypes are
    counted if some cluster has several. `texts` has a typical text of each, to show in place of
    features.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from streamgc._describe.clusters import describe as described
    from streamgc._internal import freeze

    clusters, apart = model.clusters(), {} if texts else described(freeze(model)).clusters
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    counted = labelled is not None
    prototypes = Counter(model.prototype_labels_.tolist())
    shaped = prototypes.total() > len(prototypes)
    # A terminal has little room for both, and with no k given centers are not relocated.
    dated = not shaped or any(cluster["generation"] for cluster in clusters.values())
    headings = ["cluster", *["rows"] * counted, "share", "radius"]
    for heading in headings + ["generation"] * dated + ["prototypes"] * shaped:
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("typical text" if texts else "set apart by (vs other rows)", overflow="fold")
    for label, cluster in clusters.items():
        lines = [trait.line for trait in apart[label].traits] if apart else []
        if texts:
            lines = [safe(texts.get(label, "none of these rows"))]
        table.add_row(
            str(label),
            *[f"{(labelled or {}).get(label, 0):,}"] * counted,
            f"{cluster['weight']:.1%}",
            f"{cluster['radius']:.3g}",
            *[str(cluster["generation"])] * dated,
            *[str(prototypes[label])] * shaped,
            Text("\n".join(lines) or ("no one feature" if cluster["weight"] else "no rows")),
        )
    if ended := sum(n for label, n in (labelled or {}).items() if label not in clusters):
        table.add_row("ended", f"{ended:,}")
    console = Console(stderr=not stdout, highlight=False)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip(), file=sys.stdout if stdout else sys.stderr)
