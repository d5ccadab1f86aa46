"""`streamgc kafka`: the daemon."""

import contextlib
import dataclasses
import logging
import math
import os
import signal
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamgc.cli._shared import dashboard_options as dashboards
from streamgc.cli._shared import message_options as formats
from streamgc.cli._shared import options as shared
from streamgc.cli._shared.console import reporting

if TYPE_CHECKING:
    from streamgc.kafka._service.checkpoints import CheckpointStore
    from streamgc.kafka._service.context import DaemonContext
    from streamgc.kafka._service.daemon import Processor
    from streamgc.kafka._service.options import DaemonOptions
    from streamgc.kafka._service.state import DaemonState

log = logging.getLogger("streamgc")

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_PREFIX = "STREAMGC_"
# These have no flag, since any user of the machine can read a command line.
_SECRETS = ("sasl_password", "tls_key_password", *formats.SECRETS)


class _Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if not math.isfinite(seconds):
            self.fail(f"{value} is not a number of seconds", param, ctx)
        return seconds


def _read_config(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    """Make a TOML file the source of defaults. Its values are never quoted: some are secret."""
    if path is None:
        return
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise click.BadParameter(f"{path} is not UTF-8") from None
    except (tomllib.TOMLDecodeError, OSError) as error:
        raise click.BadParameter(f"{path}: {error}") from None
    known = {
        p.name: p for p in ctx.command.params if isinstance(p, click.Option) and p is not param
    }
    defaults: dict[str, Any] = {}
    for key, value in table.items():
        name = "n_clusters" if key == "k" else key.replace("-", "_")
        if name not in known and name not in _SECRETS:
            raise click.BadParameter(f"{path}: there is no setting {key!r}; see --help")
        several = name in known and known[name].multiple
        values = value if several and type(value) is list else [value]
        if any(type(each) not in (str, int, float, bool) for each in values):
            raise click.BadParameter(f"{path}: {key!r} must be text, a number, true or false")
        # As text, a value passes the same checks as a flag: 2.5 is then no whole number.
        defaults[name] = list(map(str, values)) if several else str(value)
    ctx.default_map = defaults


def _option(flag: str, text: str, **more: Any) -> _Decorator:
    return click.option(flag, help=text, show_default=more.get("default") is not None, **more)


def _seconds(flag: str, default: float | None, text: str) -> _Decorator:
    return _option(flag, text, type=_Seconds(min=0), default=default, metavar="SECONDS")


def _file(flag: str, text: str, **more: Any) -> _Decorator:
    return _option(flag, text, type=click.Path(exists=True, dir_okay=False, path_type=Path), **more)


@click.command("kafka", short_help="Cluster Kafka topics, as a service.")
@_file("--config", "TOML settings.", is_eager=True, expose_value=False, callback=_read_config)
@_option("--bootstrap", "Brokers, separated by commas.", required=True, metavar="HOST:PORT")
@_option("--topic", "Topics to read.", required=True, multiple=True, metavar="A,B")
@_option("--output-topic", "Topic for labelled records.", required=True, metavar="NAME")
@_option(
    "--state",
    "Folder for checkpoints.",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
)
@_option("--dead-letter-topic", "For bad messages.  [default: OUTPUT.rejected]", metavar="NAME")
@_option("--centers-topic", "Also publish centers and events here.", metavar="NAME")
@_option("--group", "Group that holds the offsets.  [default: streamgc.OUTPUT]", metavar="NAME")
@_option(
    "--start",
    "Where a new state folder begins.",
    type=click.Choice(["earliest", "latest"]),
    default="earliest",
)
@_option("--exactly-once/--at-least-once", "Whether to publish in transactions.", default=False)
@shared.model_options("raise")
@shared.field_options
@_option("--message-time", "Take each row's time from its message's timestamp.", is_flag=True)
@formats.message_options
@_seconds("--max-delay", 0.2, "Longest wait for a label on a quiet topic.")
@_seconds("--checkpoint-interval", 10.0, "Time between checkpoints.")
@_seconds("--centers-interval", 5.0, "Time between reports of the centers.")
@_seconds("--until-idle", None, "End once the topics are drained and this long quiet.")
@_option(
    "--max-message-bytes",
    "Reject larger messages.",
    type=click.IntRange(min=1),
    default=1_000_000,
    metavar="N",
)
@_option(
    "--shards",
    "Share the partitions and the window among N Ray actors.",
    type=click.IntRange(min=1),
    metavar="N",
)
@_option("--ray-address", "Ray head to run them on.  [default: a local Ray]", metavar="HOST:PORT")
@_option("--metrics-port", "Serve /metrics and /health.", type=click.IntRange(0, 65535))
@_option("--metrics-host", "Address to serve them on.", default="127.0.0.1", metavar="HOST")
@dashboards.dashboard_options
@_option(
    "--client",
    "Client library; confluent is faster.",
    type=click.Choice(["kafka-python", "confluent"]),
    default="kafka-python",
)
@_seconds("--connect-timeout", 10.0, "Wait for a broker at the start.")
@_option("--tls", "Encrypt; each of the next three implies it.", is_flag=True)
@_file("--tls-ca", "Authorities to trust, in PEM.  [default: the system's]")
@_file("--tls-cert", "Our certificate, in PEM.")
@_file("--tls-key", "Its key, in PEM.")
@_file("--tls-key-password-file", "Or set STREAMGC_TLS_KEY_PASSWORD.")
@_option(
    "--sasl-mechanism",
    "How to log in.",
    type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]),
    default="PLAIN",
)
@_option("--sasl-username", "Log in as this user.", metavar="NAME")
@_file("--sasl-password-file", "Or set STREAMGC_SASL_PASSWORD.")
def command(**options: Any) -> None:
    """Learn from Kafka topics, and publish each record with its cluster.

    Each option can also be an environment variable, as in STREAMGC_OUTPUT_TOPIC, or a key in the
    --config file, as in output_topic. A flag wins over a variable, and a variable over the file.
    """
    with reporting("%(asctime)s %(message)s"), _stop_signals() as stop:
        own = _daemon_options(options)

        from streamgc.kafka._service.checkpoints import Checkpoints
        from streamgc.kafka._service.context import DaemonContext
        from streamgc.kafka._service.daemon import Daemon
        from streamgc.kafka._service.folder import StateFolder
        from streamgc.kafka._service.heap import periodic_collection
        from streamgc.kafka._service.http import serving

        with StateFolder(options["state"]) as store, contextlib.ExitStack() as stack:
            state = _state(store, own, options)
            metrics, site = dashboards.build_monitor(options, own.topics, state.model)
            if options["metrics_port"] is not None:
                host = options["metrics_host"]
                port = stack.enter_context(serving(metrics, host, options["metrics_port"], site))
                log.info("serving /metrics and /health on %s:%d", host, port)
            checkpoints = Checkpoints(store, state, metrics, own.checkpoint_interval)
            context = DaemonContext(own, state, metrics, checkpoints, lambda: stop.asked)
            stop.processor = _processor(context, options)
            stack.enter_context(periodic_collection())
            Daemon(context, stop.processor).run()
        log.info("stopped, with %d messages learned", state.model.n_learned)


for _parameter in command.params:
    _parameter.envvar = f"{_PREFIX}{_parameter.name}".upper()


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
    if options["track_drift"]:
        log.warning("--track-drift has no effect with --shards; use --halflife or a shorter window")
    try:
        from streamgc.distributed._service.processor import ShardedProcessor
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from error
    return ShardedProcessor(context, options["shards"], options["ray_address"])


def _secret(name: str, options: Mapping[str, Any]) -> str | None:
    ctx = click.get_current_context()
    file, variable = options[f"{name}_file"], os.environ.get(f"{_PREFIX}{name}".upper())
    in_config = ctx.get_parameter_source(f"{name}_file") is click.core.ParameterSource.DEFAULT_MAP
    if file is None or (variable and in_config):
        return variable or (ctx.default_map or {}).get(name)
    try:
        return str(file.read_text(encoding="utf-8-sig").rstrip("\r\n"))
    except UnicodeDecodeError:
        raise ValueError(f"{file} is not UTF-8") from None


def _daemon_options(options: Mapping[str, Any]) -> "DaemonOptions":
    from streamgc.kafka._clients.connection import Connection
    from streamgc.kafka._service.options import DaemonOptions

    if options["message_time"] and options["time_field"]:
        raise ValueError("--message-time and --time-field both give a row's time; choose one")
    if options["ray_address"] is not None and options["shards"] is None:
        raise ValueError("--ray-address needs --shards")
    dashboards.check_dashboard(options)
    output = options["output_topic"]
    topics = (name.strip() for names in options["topic"] for name in names.split(","))
    values = {
        **options,
        **{name: _secret(name, options) for name in _SECRETS},
        "topics": tuple(dict.fromkeys(filter(None, topics))) or ("",),
        "dead_letter_topic": options["dead_letter_topic"] or f"{output}.rejected",
        "group": options["group"] or f"streamgc.{output}",
    }
    if values["sasl_username"] is not None and values["sasl_password"] is None:
        raise ValueError(
            "--sasl-username needs a password; set STREAMGC_SASL_PASSWORD or --sasl-password-file"
        )
    values["format"] = formats.build_format(values)
    values["connection"] = Connection(
        **{field.name: values[field.name] for field in dataclasses.fields(Connection)}
    )
    return DaemonOptions(
        **{field.name: values[field.name] for field in dataclasses.fields(DaemonOptions)}
    )


def _state(
    store: "CheckpointStore", own: "DaemonOptions", options: Mapping[str, Any]
) -> "DaemonState":
    """Resume from the store's checkpoint, if it has one and the options agree with it."""
    from streamgc.kafka._service.state import DaemonState

    fields, checkpoint = shared.build_fields(options), store.load()
    if checkpoint is None:
        return DaemonState(shared.build_model(options, missing="raise"), fields, own.identity())
    state = DaemonState.restore(*checkpoint)
    conflicts = own.contradictions(state.identity)
    conflicts += shared.contradictions(options, state.model, state.schema)
    if conflicts:
        raise ValueError(
            f"the settings contradict the checkpoint in {store}: {'; '.join(conflicts)}; "
            "restore them, or use a new --state"
        )
    given = {name: value for name, value in vars(fields).items() if value}
    state.fields = dataclasses.replace(state.fields, **given)
    state.schema = state.schema and shared.respell(state.schema, fields)
    return state
