"""Where the brokers are, and how to prove who we are."""

import os
import re
import ssl
from dataclasses import KW_ONLY, dataclass, field

CLIENTS = ("kafka-python", "confluent")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_SERVER = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(?P<port>[0-9]{1,5}))?")
# An hour: the longest that librdkafka lets a request take.
_LONGEST_TIMEOUT = 3600


class _Secret(str):
    """A string that stays out of logs, even where a library prints its whole configuration."""

    def __repr__(self) -> str:
        return "<secret>"


@dataclass(frozen=True)
class Connection:
    """How to reach a Kafka cluster.

    Parameters
    ----------
    bootstrap
        One or more `host:port`, separated by commas.
    client
        "kafka-python", or "confluent", which is faster and comes with the extra of that name.
    connect_timeout
        Seconds to wait for the first answer.
    tls, tls_ca, tls_cert, tls_key, tls_key_password
        Encrypt, and check the broker's certificate and name. Any of the PEM files implies `tls`.
    sasl_mechanism, sasl_username, sasl_password
        Log in, if a user name is given.
    """

    bootstrap: str
    _: KW_ONLY
    client: str = "kafka-python"
    connect_timeout: float = 10.0
    tls: bool = False
    tls_ca: str | os.PathLike[str] | None = None
    tls_cert: str | os.PathLike[str] | None = None
    tls_key: str | os.PathLike[str] | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if "@" in self.bootstrap:
            raise ValueError("the bootstrap address holds credentials; give only host:port")
        for server in self.bootstrap.split(","):
            match = _SERVER.fullmatch(server.strip())
            if not match or not 0 < int(match["port"] or 9092) < 65536:
                raise ValueError(f"the bootstrap address {server!r} is not of the form host:port")
        for name, known in (("client", CLIENTS), ("sasl_mechanism", MECHANISMS)):
            if getattr(self, name) not in known:
                raise ValueError(f"{name} is {getattr(self, name)!r}; use {' or '.join(known)}")
        if not 0 < self.connect_timeout <= _LONGEST_TIMEOUT:
            raise ValueError(
                f"connect_timeout is {self.connect_timeout}; give 0 to {_LONGEST_TIMEOUT} seconds"
            )
        if (self.sasl_username is None) != (self.sasl_password is None):
            raise ValueError("SASL needs both a user name and a password, and has only one")
        if self.tls_key is not None and self.tls_cert is None:
            raise ValueError("a TLS key was given without its certificate")
        for name in ("tls_key_password", "sasl_password"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _Secret(getattr(self, name)))


def servers(connection: Connection) -> list[str]:
    """List the bootstrap addresses."""
    return [server.strip() for server in connection.bootstrap.split(",")]


def protocol(connection: Connection) -> str:
    """Give Kafka's name for the connection's kind of security."""
    tls = connection.tls or connection.tls_ca or connection.tls_cert
    if connection.sasl_username is None:
        return "SSL" if tls else "PLAINTEXT"
    return "SASL_SSL" if tls else "SASL_PLAINTEXT"


def tls_context(connection: Connection) -> ssl.SSLContext | None:
    """Load the TLS files, naming the one that cannot be used. None if there is no TLS."""
    if not protocol(connection).endswith("SSL"):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if connection.tls_ca:
            context.load_verify_locations(connection.tls_ca)
        else:
            context.load_default_certs()
    except OSError as error:
        raise ValueError(f"cannot use {connection.tls_ca} as a TLS authority: {error}") from None
    if connection.tls_cert:
        try:
            # With no password at all, OpenSSL would stop to ask for one on the terminal.
            password = connection.tls_key_password or ""
            context.load_cert_chain(connection.tls_cert, connection.tls_key, password)
        except OSError as error:
            raise ValueError(
                f"cannot use the TLS certificate {connection.tls_cert} with its key; check the "
                f"files and the key's password: {error}"
            ) from None
    return context
