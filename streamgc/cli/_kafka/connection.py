"""The options that say how to reach the brokers, but for their address."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from streamgc.cli._kafka.settings import file, option, seconds, secret

if TYPE_CHECKING:
    from streamgc.kafka._clients.connection import Connection

_OPTIONS = (
    option(
        "--client",
        "Client library; confluent is faster.",
        type=click.Choice(["kafka-python", "confluent"]),
        default="kafka-python",
    ),
    click.option(
        "-X", "--property", multiple=True, metavar="KEY=VALUE", help="A setting of that library."
    ),
    seconds("--connect-timeout", 10.0, "Wait for a broker at the start."),
    option("--tls", "Encrypt; each of the next three implies it.", is_flag=True),
    file("--tls-ca", "Authorities to trust, in PEM.  [default: the system's]"),
    file("--tls-cert", "Our certificate, in PEM."),
    file("--tls-key", "Its key, in PEM."),
    file("--tls-key-password-file", "Or set STREAMGC_TLS_KEY_PASSWORD."),
    option(
        "--sasl-mechanism",
        "How to log in.",
        type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]),
        default="PLAIN",
    ),
    option("--sasl-username", "Log in as this user.", metavar="NAME"),
    file("--sasl-password-file", "Or set STREAMGC_SASL_PASSWORD."),
    file("--sasl-token-file", "Log in by OAUTHBEARER, with the token in this file."),
    option("--sasl-token-command", "Or with the token that this prints.", metavar="COMMAND"),
)


def connection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command."""
    for each in reversed(_OPTIONS):
        command = each(command)
    return command


def build_connection(options: Mapping[str, Any]) -> "Connection":
    """Gather their values, and that of `--bootstrap`."""
    from streamgc.kafka._clients.connection import Connection

    values = {
        **options,
        **{name: secret(name, options) for name in ("sasl_password", "tls_key_password")},
        "properties": _properties(options),
    }
    if values["sasl_username"] is not None and values["sasl_password"] is None:
        raise ValueError(
            "--sasl-username needs a password; set STREAMGC_SASL_PASSWORD or --sasl-password-file"
        )
    return Connection(
        **{field.name: values[field.name] for field in dataclasses.fields(Connection)}
    )


def _properties(options: Mapping[str, Any]) -> dict[str, str]:
    """A flag replaces just the property that it names, and leaves the file's others."""
    in_file = (click.get_current_context().default_map or {}).get("property", ())
    pairs = [text.partition("=") for text in (*in_file, *options["property"])]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("-X takes KEY=VALUE, and one has no '='")
    return {name.strip(): value for name, _, value in pairs}
