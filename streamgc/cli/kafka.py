"""`streamgc kafka`: the daemon."""

import contextlib
import dataclasses
import functools
import logging
import os
import secrets
import signal
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamgc.cli._kafka import settings
from streamgc.cli._kafka.connection import build_connection, connection_options
from streamgc.cli._kafka.log import daemon_log, log_options
from streamgc.cli._kafka.settings import option, seconds
from streamgc.cli._shared import dashboard_options as dashboards
from streamgc.cli._shared import message_options as formats
from streamgc.cli._shared import options as shared

if TYPE_CHECKING:
    from streamgc.kafka._service.context import DaemonContext
    from streamgc.kafka._service.daemon import Processor
    from streamgc.kafka._service.folder import StateFolder
    from streamgc.kafka._service.options import DaemonOptions
    from streamgc.kafka._service.state import DaemonState
    from streamgc.kafka._service.state_topic import StateTopic

log = logging.getLogger("streamgc")


@click.command("kafka", short_help="Cluster Kafka topics, as a service.")
@settings.config("TOML settings.", strict=True)
@option("--bootstrap", "Brokers, separated by commas.", required=True, metavar="HOST:PORT")
@option("--topic", "Topics to read.", required=True, multiple=True, metavar="A,B")
@option("--output-topic", "Topic for labelled records.", required=True, metavar="NAME")
@option("--state", "Folder for checkpoints.", type=click.Path(file_okay=False, path_type=Path))
@option("--state-topic", "Or a topic for them; with both, the folder is moved.", metavar="NAME")
@option("--dead-letter-topic", "For bad messages.  [default: OUTPUT.rejected]", metavar="NAME")
@option("--centers-topic", "Also publish centers and events here.", metavar="NAME")
@option("--group", "Group that holds the offsets.  [default: streamgc.OUTPUT]", metavar="NAME")
@option(
    "--start",
    "Where a new state begins.  [default: earliest, unless the group has our offsets]",
    type=click.Choice(["earliest", "latest", "group"]),
)
@option("--exactly-once/--at-least-once", "Whether to publish in transactions.", default=False)
@shared.model_options()
@shared.field_options
@shared.text_options
@shared.key_options
@option("--by-message-key", "Keep a model for each key of the messages.", is_flag=True)
@option("--message-time", "Take each row's time from its message's timestamp.", is_flag=True)
@shared.explain_option
@formats.message_options
@seconds("--max-delay", 0.2, "Longest wait for a label on a quiet topic.")
@seconds("--checkpoint-interval", 10.0, "Time between checkpoints.")
@seconds("--centers-interval", 5.0, "Time between reports of the centers.")
@seconds("--until-idle", None, "End once the topics are drained and this long quiet.")
@option(
    "--max-message-bytes",
    "Reject larger messages.",
    type=click.IntRange(min=1),
    default=1_000_000,
    metavar="N",
)
@option(
    "--shards",
    "Share the partitions, and the window or the keys, among N Ray actors.",
    type=click.IntRange(min=1),
    metavar="N",
)
@option("--ray-address", "Ray head to run them on.  [default: a local Ray]", metavar="HOST:PORT")
@settings.port("--metrics-port", "Serve /metrics, /health, /live and /ready.")
@option("--metrics-host", "Address to serve them on.", default="127.0.0.1", metavar="HOST")
@dashboards.dashboard_options
@log_options
@connection_options
def command(**options: Any) -> None:
    """Learn from Kafka topics, and publish each record with its cluster.

    Each option can also be an environment variable, as in STREAMGC_OUTPUT_TOPIC, or a key in the
    --config file, as in output_topic. A flag wins over a variable, and a variable over the file.
    """
    if options["state"] is None and options["state_topic"] is None:
        raise click.UsageError("Missing option '--state' or '--state-topic'.")
    with daemon_log(options), _stop_signals() as stop:
        own = _daemon_options(options)

        from streamgc.cli._kafka.resuming import resume, take_over
        from streamgc.kafka._service.context import DaemonContext
        from streamgc.kafka._service.daemon import Daemon
        from streamgc.kafka._service.heap import periodic_collection
        from streamgc.kafka._service.http import serving
        from streamgc.kafka._service.keyed.checkpoints import checkpoints_for
        from streamgc.kafka._service.state_topic import StateTopic

        def context_of(state: "DaemonState") -> DaemonContext:
            checkpoints = checkpoints_for(store, state, metrics, own)
            return DaemonContext(own, state, metrics, checkpoints, lambda: stop.asked)

        with _store(own, options, lambda: stop.asked) as store, contextlib.ExitStack() as stack:
            read = functools.partial(resume, store, own, options)
            state = read()
            metrics, site = dashboards.build_monitor(options, own.topics, state)
            if options["metrics_port"] is not None:
                host = options["metrics_host"]
                port = stack.enter_context(serving(metrics, host, options["metrics_port"], site))
                log.info("serving /metrics and /health on %s:%d", host, port)
            if options["shards"] and options["track_drift"] and state.keys is None:
                log.warning(
                    "--track-drift has no effect with --shards; use --halflife or a shorter window"
                )
            if isinstance(store, StateTopic):
                # Options that cannot work must fail while the daemon that we replace is unharmed.
                _processor(context_of(state), options).close()
                state = take_over(store, state, read, options["state"])
            context = context_of(state)
            stop.processor = _processor(context, options)
            stack.enter_context(periodic_collection())
            Daemon(context, stop.processor).run()
        log.info("stopped, with %d messages learned", state.n_learned)


settings.from_environment(command.params)


@dataclasses.dataclass
class _StopRequest:
    processor: "Processor | None" = None
    asked: bool = False


@contextlib.contextmanager
def _stop_signals() -> Iterator[_StopRequest]:
    stop = _StopRequest()

    def ask(*_: object) -> None:
        if stop.processor is None or not stop.processor.started:
            # Nothing is learned yet, and an import or a compilation cannot be asked to end.
            os._exit(0)
        stop.asked = True

    before = {number: signal.signal(number, ask) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        # Once stopping, a second signal must not spoil the exit code.
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if stop.asked else handler)


def _processor(context: "DaemonContext", options: Mapping[str, Any]) -> "Processor":
    from streamgc.kafka._service.link import BrokerLink
    from streamgc.kafka._service.local import LocalProcessor

    if options["shards"] is None:
        return LocalProcessor(context, BrokerLink(context))
    try:
        from streamgc.distributed._service.processor import ShardedProcessor
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from error
    return ShardedProcessor(context, options["shards"], options["ray_address"])


def _store(
    own: "DaemonOptions", options: Mapping[str, Any], stopping: Callable[[], bool]
) -> "StateFolder | StateTopic":
    from streamgc.kafka._service.folder import StateFolder
    from streamgc.kafka._service.state_topic import StateTopic

    if own.claim is None:
        return StateFolder(options["state"])
    transactions = tuple(filter(None, map(own.transaction, range(options["shards"] or 1))))
    return StateTopic(own.connection, own.claim, transactions, stopping)


def _daemon_options(options: Mapping[str, Any]) -> "DaemonOptions":
    from streamgc.kafka._service.options import DaemonOptions
    from streamgc.kafka._service.state_log import Claim

    if options["message_time"] and options["time_field"]:
        raise ValueError("--message-time and --time-field both give a row's time; choose one")
    if options["by_message_key"] and options["by"]:
        raise ValueError("--by-message-key and --by both give a row's key; choose one")
    if options["ray_address"] is not None and options["shards"] is None:
        raise ValueError("--ray-address needs --shards")
    dashboards.check_dashboard(options)
    output = options["output_topic"]
    topics = (name.strip() for names in options["topic"] for name in names.split(","))
    values = {
        **options,
        **{name: settings.secret(name, options) for name in formats.SECRETS},
        "topics": tuple(dict.fromkeys(filter(None, topics))) or ("",),
        "dead_letter_topic": options["dead_letter_topic"] or f"{output}.rejected",
        "group": options["group"] or f"streamgc.{output}",
    }
    values["format"] = formats.build_format(values)
    values["connection"] = build_connection(options)
    topic = options["state_topic"]
    values["claim"] = None if topic is None else Claim(topic, secrets.token_hex(8))
    return DaemonOptions(
        **{field.name: values[field.name] for field in dataclasses.fields(DaemonOptions)}
    )
