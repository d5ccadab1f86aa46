"""What librdkafka is told. A user's properties come last, and so win."""

import logging
import os
import time
from collections.abc import Callable
from typing import Any

from streamgc.kafka._clients import interface
from streamgc.kafka._clients.connection import Connection, protocol, servers
from streamgc.kafka._clients.tokens import TokenSource, extensions, token_source

# librdkafka would write each failed attempt to stderr; we report an outage once.
_LIBRARY_LOG = logging.getLogger("librdkafka")
_LIBRARY_LOG.addHandler(logging.NullHandler())

# The library keeps a token for most of the life that we claim, and a file may change before that.
_TOKEN_SECONDS = 30.0
# Up to this many partitions get larger fetches, which work off a backlog a fifth sooner. With more,
# one of those from each would take too much memory.
FEW_PARTITIONS = 16
# How soon a wait notices that the client was closed.
CLOSING_SECONDS = 0.5


def common(connection: Connection, on_error: Callable[[Any], None]) -> dict[str, Any]:
    """Return the settings of every handle."""
    files = {
        "ssl.ca.location": connection.tls_ca,
        "ssl.certificate.location": connection.tls_cert,
        "ssl.key.location": connection.tls_key or connection.tls_cert,
    }
    settings: dict[str, Any] = {
        "bootstrap.servers": ",".join(servers(connection)),
        "client.id": "streamgc",
        "security.protocol": protocol(connection),
        "reconnect.backoff.max.ms": interface.RECONNECT_MS,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "logger": _LIBRARY_LOG,
        "error_cb": on_error,
        **{key: os.fspath(path) for key, path in files.items() if path},
    }
    if connection.tls_key_password is not None:
        settings["ssl.key.password"] = connection.tls_key_password
    if "SASL" in protocol(connection):
        settings["sasl.mechanism"] = connection.sasl_mechanism
    if connection.sasl_username is not None:
        settings["sasl.username"] = connection.sasl_username
        settings["sasl.password"] = connection.sasl_password
    if source := token_source(connection):
        settings["oauth_cb"] = _token_callback(source, extensions(connection))
    return settings | dict(connection.properties)


def consumer(group: str | None, few_partitions: bool) -> dict[str, Any]:
    """Return what a consumer has besides."""
    return {
        # The library insists on a group, even for a reader that never commits.
        "group.id": group or "streamgc",
        "enable.auto.commit": False,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
        "check.crcs": True,
        "enable.partition.eof": True,
        "fetch.wait.max.ms": interface.FETCH_WAIT_MS,
        "fetch.max.bytes": interface.FETCH_BYTES,
        "max.partition.fetch.bytes": (
            interface.FETCH_BYTES // FEW_PARTITIONS
            if few_partitions
            else interface.PARTITION_FETCH_BYTES
        ),
        "queued.max.messages.kbytes": interface.FETCH_BYTES // 1024,
        # By default a full queue stops the fetching for a whole second.
        "fetch.queue.backoff.ms": 10,
        # This is also how long a commit waits for the group's coordinator.
        "session.timeout.ms": int(interface.REQUEST_SECONDS * 1000),
    }


def producer(batch_bytes: int, max_bytes: int) -> dict[str, Any]:
    """Return what a producer has besides."""
    return {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",
        "batch.size": batch_bytes,
        "message.max.bytes": min(max(max_bytes, 1000), 10**9),  # the range that it accepts
        # Every round ends in a flush, so lingering delays nothing and fills the batches.
        "linger.ms": 100,
        # No limit but a transaction's own: only this producer can retry without a repeat.
        "message.timeout.ms": 0,
    }


def _token_callback(source: TokenSource, more: dict[str, str]) -> Callable[[str], Any]:
    def give(_: str) -> tuple[str, float, str, dict[str, str]]:
        token = source.get()
        # Half its life, so that the next one is at hand when the broker wants a new login.
        now = time.time()
        return (
            token.text,
            now + min(max((token.ends - now) / 2, 1), _TOKEN_SECONDS),
            "streamgc",
            more,
        )

    return give
