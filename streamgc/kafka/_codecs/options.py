"""What the user says about the form of messages. Needs only the standard library."""

import os
import urllib.parse
from dataclasses import KW_ONLY, dataclass, field

ENVELOPES = ("connect", "debezium")
OUTPUT_FORMATS = ("json", "avro")


@dataclass(frozen=True)
class SchemaRegistry:
    """How to reach a registry that speaks Confluent's API.

    Parameters
    ----------
    url
        Where the API begins, as in `https://registry:8081`.
    username, password
        For HTTP basic authentication.
    tls_ca, tls_cert, tls_key, tls_key_password
        PEM files for an `https` URL. The registry's certificate and name are always checked.
    """

    url: str
    _: KW_ONLY
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls_ca: str | os.PathLike[str] | None = None
    tls_cert: str | os.PathLike[str] | None = None
    tls_key: str | os.PathLike[str] | None = None
    tls_key_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise ValueError(
                "the schema registry's URL holds credentials; give the user name and the password "
                "apart from it"
            )
        if not _is_base_url(self.url):
            raise ValueError(
                f"the schema registry's URL {self.url!r} is not of the form http[s]://host:port/path"
            )
        if (self.username is None) != (self.password is None):
            raise ValueError(
                "the schema registry needs both a user name and a password, and has only one"
            )
        if self.tls_key is not None and self.tls_cert is None:
            raise ValueError("a TLS key for the schema registry was given without its certificate")
        if (self.tls_ca or self.tls_cert) and not self.url.lower().startswith("https:"):
            raise ValueError(f"TLS files were given for {self.url}; its URL must begin with https")


def _is_base_url(url: str) -> bool:
    try:
        parts = urllib.parse.urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(usable) and url.isascii() and url.isprintable() and not set(url) & set(" ,?#")


@dataclass(frozen=True, kw_only=True)
class MessageFormat:
    """How messages are read, and how their labels are written."""

    registry: SchemaRegistry | None = None
    envelope: str | None = None
    output: str = "json"
    keep_timestamp: bool = False

    def __post_init__(self) -> None:
        if self.envelope not in (None, *ENVELOPES):
            raise ValueError(f"envelope is {self.envelope!r}; use {' or '.join(ENVELOPES)}")
        if self.output == "avro" and self.registry is None:
            raise ValueError("--output-format avro needs --schema-registry")
        if self.output == "avro" and self.envelope == "connect":
            raise ValueError(
                "--envelope connect is for JSON, and --output-format avro for Avro; "
                "Connect's Avro has no envelope, so leave out --envelope"
            )
