"""What the user says about the form of messages. Needs only the standard library."""

import os
import re
import urllib.parse
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

ENVELOPES = ("connect", "debezium")
OUTPUT_FORMATS = ("json", "avro")

_HEADER = re.compile(r"[\w-]+\n[!-~](?:[ -~]*[!-~])?", re.ASCII)
_SCHEMA_ID = re.compile(r"\d+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class SchemaRegistry:
    """How to reach a registry that speaks Confluent's API.

    Parameters
    ----------
    url
        Where the API begins, as in `https://registry:8081`. Several, separated by commas, are
        tried in turn. `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY` are obeyed.
    username, password
        For HTTP basic authentication.
    tls_ca, tls_cert, tls_key, tls_key_password
        PEM files for an `https` URL. The registry's certificate and name are always checked.
    token_file, token_command
        Where to get a bearer token, in place of a user name.
    headers
        Further headers of each request, such as the cluster's id that a service wants with a token.
    """

    url: str
    _: KW_ONLY
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls_ca: str | os.PathLike[str] | None = None
    tls_cert: str | os.PathLike[str] | None = None
    tls_key: str | os.PathLike[str] | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    token_file: str | os.PathLike[str] | None = None
    token_command: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise ValueError(
                "the schema registry's URL holds credentials; give the user name and the password "
                "apart from it"
            )
        for url in urls_of(self):
            if not _is_base_url(url):
                raise ValueError(
                    f"the schema registry's URL {url!r} is not of the form http[s]://host:port/path"
                )
            if (self.tls_ca or self.tls_cert) and not url.lower().startswith("https:"):
                raise ValueError(f"TLS files were given for {url}; its URL must begin with https")
        if [self.username, self.token_file, self.token_command].count(None) < 2:
            raise ValueError(
                "the schema registry takes a user name, a token file or a token command; choose one"
            )
        if not all(_HEADER.fullmatch(f"{name}\n{value}") for name, value in self.headers.items()):
            raise ValueError("a header for the schema registry is not NAME=VALUE, in plain ASCII")
        if (self.username is None) != (self.password is None):
            raise ValueError(
                "the schema registry needs both a user name and a password, and has only one"
            )
        if self.tls_key is not None and self.tls_cert is None:
            raise ValueError("a TLS key for the schema registry was given without its certificate")


def urls_of(registry: SchemaRegistry) -> list[str]:
    """Return the places where a registry's API begins."""
    return [url.strip().rstrip("/") for url in registry.url.split(",")]


def _is_base_url(url: str) -> bool:
    try:
        parts = urllib.parse.urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(usable) and url.isascii() and url.isprintable() and not set(url) & set(" ?#")


@dataclass(frozen=True, kw_only=True)
class MessageFormat:
    """How messages are read, and how their labels are written.

    Attributes
    ----------
    skipped
        The ids or GUIDs of schemas whose messages are rejected, with no question to the registry.
    output_fields
        The dotted paths of the row's fields that a label keeps; if there are none, it keeps all.
    explain
        Whether a label has a further field, for an outlier's reasons.
    """

    registry: SchemaRegistry | None = None
    envelope: str | None = None
    output: str = "json"
    keep_timestamp: bool = False
    skipped: tuple[str, ...] = ()
    output_fields: tuple[str, ...] = ()
    explain: bool = False

    def __post_init__(self) -> None:
        for name in self.skipped:
            if not _SCHEMA_ID.fullmatch(name):
                raise ValueError(f"a schema is skipped by its id or GUID, and {name!r} is neither")
        if self.envelope not in (None, *ENVELOPES):
            raise ValueError(f"envelope is {self.envelope!r}; use {' or '.join(ENVELOPES)}")
        if self.output == "avro" and self.registry is None:
            raise ValueError("--output-format avro needs --schema-registry")
        if self.output == "avro" and self.envelope == "connect":
            raise ValueError(
                "--envelope connect is for JSON, and --output-format avro for Avro; "
                "Connect's Avro has no envelope, so leave out --envelope"
            )
