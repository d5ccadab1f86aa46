"""The flags of `streamgc kafka` that describe its messages."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamgc.cli._shared.options import Names

if TYPE_CHECKING:
    from streamgc.kafka._codecs.options import MessageFormat

# Like the broker's, these have no flag but the one that names their file.
SECRETS = ("schema_registry_password", "schema_registry_key_password")

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NAMES: dict[str, Any] = {"cls": Names, "multiple": True, "metavar": "A,B"}
_REGISTRY_FILES = {
    "password-file": "Or set STREAMGC_SCHEMA_REGISTRY_PASSWORD.",
    "token-file": "Or log in with the bearer token in this file.",
    "ca": "Authorities to trust, in PEM.  [default: the system's]",
    "cert": "Our certificate, in PEM.",
    "key": "Its key, in PEM.",
    "key-password-file": "Or set STREAMGC_SCHEMA_REGISTRY_KEY_PASSWORD.",
}
_OPTIONS = (
    click.option(
        "--envelope",
        type=click.Choice(["connect", "debezium"]),
        help="Find each row inside this envelope.",
    ),
    click.option(
        "--output-format",
        type=click.Choice(["json", "avro"]),
        default="json",
        show_default=True,
        help="Of labels; avro extends the input's schema.",
    ),
    click.option(
        "--keep-timestamp", is_flag=True, help="Give labels and dead letters their message's."
    ),
    click.option("--output-fields", **_NAMES, help="Fields that labels keep.  [default: all]"),
    click.option("--schema-registry", metavar="URL,URL", help="Read Avro by its schemas."),
    click.option("--skip-schema", **_NAMES, help="Reject the messages of these schema ids."),
    click.option("--schema-registry-header", multiple=True, metavar="NAME=VALUE", help="Send it."),
    click.option("--schema-registry-username", metavar="NAME", help="Log in to it as this user."),
    *(
        click.option(f"--schema-registry-{name}", type=_FILE, help=text)
        for name, text in _REGISTRY_FILES.items()
    ),
    click.option(
        "--schema-registry-token-command",
        metavar="COMMAND",
        help="Log in with the bearer token that this prints.",
    ),
)


def message_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def build_format(options: Mapping[str, Any]) -> "MessageFormat":
    """Gather the flags' values, among which `options` also has the `SECRETS`."""
    from streamgc.kafka._codecs.options import MessageFormat, SchemaRegistry

    registry = None
    if options["schema_registry"] is not None:
        registry = SchemaRegistry(
            options["schema_registry"],
            username=options["schema_registry_username"],
            password=options["schema_registry_password"],
            tls_ca=options["schema_registry_ca"],
            tls_cert=options["schema_registry_cert"],
            tls_key=options["schema_registry_key"],
            tls_key_password=options["schema_registry_key_password"],
            token_file=options["schema_registry_token_file"],
            token_command=options["schema_registry_token_command"],
            headers=dict(text.partition("=")[::2] for text in options["schema_registry_header"]),
        )
    else:
        for name in ("username", "token-command", "header", *_REGISTRY_FILES):
            if options[f"schema_registry_{name}".replace("-", "_")]:
                raise ValueError(f"--schema-registry-{name} needs --schema-registry")
    return MessageFormat(
        registry=registry,
        envelope=options["envelope"],
        output=options["output_format"],
        keep_timestamp=options["keep_timestamp"],
        skipped=options["skip_schema"] or (),
        output_fields=options["output_fields"] or (),
        explain=options["explain"],
    )
