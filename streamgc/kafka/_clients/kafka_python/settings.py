"""What kafka-python is told. A user's properties come last, and so win."""

import dataclasses
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from streamgc.kafka._clients import interface
from streamgc.kafka._clients.connection import Connection, Secret, protocol, servers, tls_context
from streamgc.kafka._clients.tokens import TokenSource, extensions, token_source

REQUEST_MS = int(interface.REQUEST_SECONDS * 1000)

_KINDS = (KafkaAdminClient, KafkaConsumer, KafkaProducer)
# librdkafka's names, where they differ by more than dots for underscores.
_ALIASES = {
    "sasl.mechanisms": "sasl_mechanism",
    "sasl.username": "sasl_plain_username",
    "sasl.password": "sasl_plain_password",
    "compression.codec": "compression_type",
    "fetch.wait.max.ms": "fetch_max_wait_ms",
    "queue.buffering.max.ms": "linger_ms",
}
_TLS_FILES = {
    "tls_ca": ("ssl.ca.location", "ssl.cafile"),
    "tls_cert": ("ssl.certificate.location", "ssl.certfile"),
    "tls_key": ("ssl.key.location", "ssl.keyfile"),
    "tls_key_password": ("ssl.key.password", "ssl.password"),
}
# A setting has the type of its default. Where that is None, only these take text.
_TYPES = {"receive_buffer_bytes": int, "send_buffer_bytes": int} | dict.fromkeys(
    ("compression_type", "proxy_url", "sasl_mechanism", "sasl_plain_username",
     "sasl_plain_password", "sasl_kerberos_name", "sasl_kerberos_domain_name"), str
)  # fmt: skip


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: TokenSource, more: dict[str, str]) -> None:
        self._source, self._more = source, more

    def token(self) -> str:
        try:
            return self._source.get().text
        except interface.Unavailable as error:
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._more


class Settings:
    """The keyword arguments of the library's three clients."""

    def __init__(self, connection: Connection) -> None:
        given = dict(connection.properties)
        given.pop("sasl.oauthbearer.extensions", None)
        files: dict[str, Any] = {
            own: given.pop(name) for own, names in _TLS_FILES.items() for name in names
            if name in given
        }  # fmt: skip
        given.pop("security.protocol", None)
        self._given = dict(_translated(name, text) for name, text in given.items())
        self._common = {
            "bootstrap_servers": servers(connection),
            "client_id": "streamgc",
            "bootstrap_timeout_ms": int(connection.connect_timeout * 1000),
            "request_timeout_ms": REQUEST_MS,
            "reconnect_backoff_max_ms": interface.RECONNECT_MS,
            "security_protocol": protocol(connection),
            "ssl_context": tls_context(dataclasses.replace(connection, **files)),
            "sasl_mechanism": connection.sasl_mechanism,
            "sasl_plain_username": connection.sasl_username,
            "sasl_plain_password": connection.sasl_password,
        }
        if source := token_source(connection):
            self._common["sasl_oauth_token_provider"] = _Tokens(source, extensions(connection))

    def admin(self) -> dict[str, Any]:
        """Return those of the admin client."""
        return self._of(KafkaAdminClient)

    def consumer(self, group: str | None) -> dict[str, Any]:
        """Return those of the consumer."""
        return self._of(
            KafkaConsumer,
            group_id=group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=interface.FETCH_WAIT_MS,
            fetch_max_bytes=interface.FETCH_BYTES,
            max_partition_fetch_bytes=interface.PARTITION_FETCH_BYTES,
            metrics_enabled=False,
        )

    def producer(
        self, batch_bytes: int, max_bytes: int, transaction: interface.Transaction | None
    ) -> dict[str, Any]:
        """Return those of the producer."""
        own: dict[str, Any] = {}
        if transaction is not None:
            own["transactional_id"] = transaction.id
            own["transaction_timeout_ms"] = int(transaction.seconds * 1000)
        return self._of(
            KafkaProducer,
            **own,
            # Said aloud, or the library would turn it off to suit another property.
            enable_idempotence=True,
            batch_size=batch_bytes,
            max_request_size=max_bytes,
            # Every round ends in a flush, so lingering delays nothing and fills the batches.
            linger_ms=1000,
            max_block_ms=REQUEST_MS,
            # One unanswered request of a transaction is the end of the producer.
            request_timeout_ms=3 * REQUEST_MS,
            # No limit to speak of: only this producer can retry without a repeat.
            delivery_timeout_ms=2**31 - 1,
            metrics_enabled=False,
        )

    def _of(self, kind: Any, **own: Any) -> dict[str, Any]:
        given = {name: value for name, value in self._given.items() if name in kind.DEFAULT_CONFIG}
        return self._common | own | given


def _translated(name: str, text: str) -> tuple[str, Any]:
    own = _ALIASES.get(name, name.replace(".", "_"))
    types = {type(kind.DEFAULT_CONFIG.get(own)) for kind in _KINDS} | {_TYPES.get(own)}
    if bool in types:
        if text.lower() not in ("true", "false"):
            raise ValueError(f"the client property {name} must be true or false")
        return own, text.lower() == "true"
    if int in types:
        if not text.isdecimal():
            raise ValueError(f"the client property {name} must be a whole number")
        return own, int(text)
    if own == "compression_type":
        if text not in ("none", "gzip", "snappy", "lz4", "zstd"):
            raise ValueError(f"the client property {name} must be none, gzip, snappy, lz4 or zstd")
        return own, None if text == "none" else text
    if str in types:
        return own, Secret(text)
    raise ValueError(
        f"kafka-python has no property {name}; check its spelling, or use --client confluent"
    )
