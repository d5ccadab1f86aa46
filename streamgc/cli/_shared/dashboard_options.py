"""The options of the daemon's live page."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamgc.cli._shared.options import Names, stack

if TYPE_CHECKING:
    from streamgc.kafka._dashboard.site import Site
    from streamgc.kafka._service.metrics import Metrics
    from streamgc.kafka._service.state import DaemonState

_Command = TypeVar("_Command", bound=Callable[..., Any])

_HOST = re.compile(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d+)?")


def dashboard_options(command: _Command) -> _Command:
    """Add the options that turn the page on, and say what it shows and to whom."""
    options = [
        click.option(
            "--dashboard", is_flag=True, help="Also serve a live page, which shows the data's rows."
        ),
        click.option(
            "--show-field",
            metavar="NAME",
            help="A field to describe the clusters by on that page, such as an embedding's text.",
        ),
        click.option(
            "--dashboard-allow-host",
            cls=Names,
            multiple=True,
            metavar="A,B",
            help="Serve the page to anyone who asks for it under these host names.",
        ),
    ]
    return stack(options, command)


def check_dashboard(options: Mapping[str, Any]) -> None:
    """Refuse options that would have no effect."""
    if options["dashboard"] and options["metrics_port"] is None:
        raise ValueError("--dashboard needs a --metrics-port to be served on")
    for name in ("show_field", "dashboard_allow_host"):
        if options[name] and not options["dashboard"]:
            raise ValueError(f"--{name.replace('_', '-')} needs --dashboard")
    for host in options["dashboard_allow_host"] or ():
        if not _HOST.fullmatch(host):
            raise ValueError(
                f"--dashboard-allow-host takes names such as example.org or [fd00::1], not {host!r}"
            )


def build_monitor(
    options: Mapping[str, Any], topics: tuple[str, ...], state: "DaemonState"
) -> tuple["Metrics", "Site | None"]:
    """Return the daemon's monitor, and the page that shows it if one is wanted."""
    from streamgc.kafka._service.metrics import Metrics

    if not options["dashboard"]:
        return Metrics(), None
    from streamgc._report.page.document import about
    from streamgc._wording import shortened
    from streamgc.kafka._dashboard.monitor import DashboardMetrics
    from streamgc.kafka._dashboard.site import Site

    metrics, field = DashboardMetrics(state.keys or state.model), options["show_field"]
    facts = {
        "title": ", ".join(topics),
        "about": about(state.learner),
        "field": field and shortened(field, 80),
    }
    return metrics, Site(metrics, facts, options["dashboard_allow_host"] or ())
