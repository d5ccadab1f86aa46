"""Where the brokers are, and how to prove who we are."""

import os
import re
import shlex
import ssl
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from streamgc.kafka._clients.properties import checked

CLIENTS = ("kafka-python", "confluent")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")

_SERVER = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(?P<port>[0-9]{1,5}))?")
# An hour: the longest that librdkafka lets a request take.
_LONGEST_TIMEOUT = 3600


class Secret(str):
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
    sasl_token_file, sasl_token_command
        Log in by OAUTHBEARER, with the token that is in this file or that this command prints.
        The command is run without a shell, and again before its token ends.
    properties
        Further settings of the client library, as in `{"client.rack": "eu-1a"}`. Those that would
        void a guarantee are refused.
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
    sasl_token_file: str | os.PathLike[str] | None = None
    sasl_token_command: str | None = field(default=None, repr=False)
    properties: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)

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
                object.__setattr__(self, name, Secret(getattr(self, name)))
        object.__setattr__(self, "properties", checked(self.properties))
        self._check_token()
        self._check_properties()

    def _check_token(self) -> None:
        file, command = self.sasl_token_file, self.sasl_token_command
        if file is None and command is None:
            own = self.properties.get("sasl.oauthbearer.method", "").lower() == "oidc"
            if self.sasl_mechanism == "OAUTHBEARER" and not own:
                raise ValueError("OAUTHBEARER needs a token file or a token command")
            return
        if file is not None and command is not None:
            raise ValueError("a token comes from a file or from a command; choose one")
        if self.sasl_username is not None or self.sasl_mechanism.startswith("SCRAM"):
            raise ValueError("a token is for OAUTHBEARER, which takes no user name or password")
        try:
            usable = command is None or bool(shlex.split(command))
        except ValueError:
            usable = False
        if not usable:
            raise ValueError("the token command is empty, or has an open quotation")
        object.__setattr__(self, "sasl_mechanism", "OAUTHBEARER")

    def _check_properties(self) -> None:
        if (given := protocol(self)) not in _PROTOCOLS:
            raise ValueError(f"security.protocol is none of {', '.join(_PROTOCOLS)}")
        if not all(layer in given for layer in ("SASL", "SSL") if layer in _own_protocol(self)):
            raise ValueError(
                f"security.protocol is {given}, but the other settings ask for "
                f"{_own_protocol(self)}"
            )
        timeout = self.properties.get("transaction.timeout.ms", "1000")
        if not timeout.isdecimal() or not 1000 <= int(timeout) < 2**31:
            raise ValueError("transaction.timeout.ms must be a whole number, of at least 1000")


def servers(connection: Connection) -> list[str]:
    """List the bootstrap addresses."""
    return [server.strip() for server in connection.bootstrap.split(",")]


def protocol(connection: Connection) -> str:
    """Give Kafka's name for the connection's kind of security."""
    return connection.properties.get("security.protocol", _own_protocol(connection)).upper()


def _own_protocol(connection: Connection) -> str:
    tls = connection.tls or connection.tls_ca or connection.tls_cert
    if connection.sasl_username is None and connection.sasl_mechanism != "OAUTHBEARER":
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
