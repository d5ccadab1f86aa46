"""The flags of `streamgc kafka` that describe its messages."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from streamgc.kafka._codecs.options import MessageFormat

# Like the broker's, these have no flag but the one that names their file.
SECRETS = ("schema_registry_password", "schema_registry_key_password")

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_REGISTRY_FILES = {
    "password-file": "Or set STREAMGC_SCHEMA_REGISTRY_PASSWORD.",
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
    click.option("--schema-registry", metavar="URL", help="Read Avro by this registry's schemas."),
    click.option("--schema-registry-username", metavar="NAME", help="Log in to it as this user."),
    *(
        click.option(f"--schema-registry-{name}", type=_FILE, help=text)
        for name, text in _REGISTRY_FILES.items()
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
        )
    else:
        for name in ("username", *_REGISTRY_FILES):
            if options[f"schema_registry_{name}".replace("-", "_")] is not None:
                raise ValueError(f"--schema-registry-{name} needs --schema-registry")
    return MessageFormat(
        registry=registry,
        envelope=options["envelope"],
        output=options["output_format"],
        keep_timestamp=options["keep_timestamp"],
    )
