"""Settings that may be flags, environment variables or keys of a TOML file."""

import math
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_PREFIX = "STREAMGC_"
_SHORT_KEYS = {"k": "n_clusters", "X": "property"}
_PLAIN = (str, int, float, bool)


class _Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if not math.isfinite(seconds):
            self.fail(f"{value} is not a number of seconds", param, ctx)
        return seconds


class _Port(click.Option):
    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        # For a Service called NAME, Kubernetes sets NAME_PORT to an address such as tcp://host:80.
        value = super().resolve_envvar_value(ctx)
        return None if value and value.startswith(("tcp://", "udp://", "sctp://")) else value


def option(flag: str, text: str, **more: Any) -> Decorator:
    """Declare an option."""
    return click.option(flag, help=text, show_default=more.get("default") is not None, **more)


def seconds(flag: str, default: float | None, text: str) -> Decorator:
    """Declare an option that is a length of time."""
    return option(flag, text, type=_Seconds(min=0), default=default, metavar="SECONDS")


def port(flag: str, text: str) -> Decorator:
    """Declare an option that is a port."""
    return option(flag, text, cls=_Port, type=click.IntRange(0, 65535))


def file(flag: str, text: str, **more: Any) -> Decorator:
    """Declare an option that names an existing file."""
    return option(flag, text, type=click.Path(exists=True, dir_okay=False, path_type=Path), **more)


def config(text: str, *, strict: bool) -> Decorator:
    """Declare `--config`. Unless `strict`, the file may also have another command's keys."""

    def read(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
        if path is not None:
            known = {p.name: p for p in ctx.command.params if isinstance(p, click.Option)}
            del known[param.name]
            ctx.default_map = _defaults(path, known, strict)

    return file("--config", text, is_eager=True, expose_value=False, callback=read)


def from_environment(parameters: list[click.Parameter]) -> None:
    """Give each of the options a variable."""
    for parameter in parameters:
        parameter.envvar = f"{_PREFIX}{parameter.name}".upper()


def secret(name: str, options: Mapping[str, Any]) -> str | None:
    """Return a secret. It has no flag, since any user of the machine can read a command line."""
    ctx = click.get_current_context()
    path, variable = options[f"{name}_file"], os.environ.get(f"{_PREFIX}{name}".upper())
    in_config = ctx.get_parameter_source(f"{name}_file") is click.core.ParameterSource.DEFAULT_MAP
    if path is None or (variable and in_config):
        return variable or (ctx.default_map or {}).get(name)
    try:
        return str(path.read_text(encoding="utf-8-sig").rstrip("\r\n"))
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8") from None


def _defaults(path: Path, known: Mapping[Any, click.Option], strict: bool) -> dict[str, Any]:
    """Read a TOML file. Its values are never quoted: some are secret."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise click.BadParameter(f"{path} is not UTF-8") from None
    except (tomllib.TOMLDecodeError, OSError) as error:
        raise click.BadParameter(f"{path}: {error}") from None
    defaults: dict[str, Any] = {}
    for key, value in table.items():
        name = _SHORT_KEYS.get(key, key.replace("-", "_"))
        if name not in known and not (name.endswith("password") and f"{name}_file" in known):
            if strict:
                raise click.BadParameter(f"{path}: there is no setting {key!r}; see --help")
            continue
        if name == "property" and type(value) is dict:
            value = list(_assignments(value))
        several = name in known and known[name].multiple
        values = value if several and type(value) is list else [value]
        if any(type(each) not in _PLAIN for each in values):
            raise click.BadParameter(f"{path}: {key!r} must be text, a number, true or false")
        # As text, a value passes the same checks as a flag: 2.5 is then no whole number.
        defaults[name] = list(map(str, values)) if several else str(value)
    return defaults


def _assignments(table: Mapping[str, Any], prefix: str = "") -> Iterator[Any]:
    """Yield a table as `key=value`. To TOML, a key with dots and no quotes is a nest of tables."""
    for key, value in table.items():
        if type(value) is dict:
            yield from _assignments(value, f"{prefix}{key}.")
        elif type(value) in _PLAIN:
            yield f"{prefix}{key}={str(value).lower() if type(value) is bool else value}"
        else:
            yield value
