"""The library's network layer, mended where it loses a verdict or spins."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from kafka import errors
from kafka.net import KafkaConnectionManager, KafkaNetClient, NetworkSelector
from kafka.protocol.sasl import SaslAuthenticateRequest, SaslBytesRequest

LOGIN = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
# The producer's thread wakes for any answer, so this only bounds how often it looks in vain.
_LEAST_WAIT_MS = 20

_Receive = Callable[[], tuple[bytes, Exception | None]]


def _holds_no_login(record: logging.LogRecord) -> bool:
    """The library's debug log quotes every request, and its bytes: a password's or token's too."""
    secret = SaslAuthenticateRequest | SaslBytesRequest | bytes | bytearray | memoryview
    return not any(isinstance(value, secret) for value in record.args or ())


for _name in ("kafka.net.connection", "kafka.protocol.parser"):
    logging.getLogger(_name).addFilter(_holds_no_login)


def _data_first(receive: _Receive) -> _Receive:
    """Hand over the bytes that came with the end of a connection; the next read finds the end.

    A broker closes the connection just after refusing a login. If we are slow to read, both come
    at once, and the library would drop the refusal.
    """

    def read() -> tuple[bytes, Exception | None]:
        data, error = receive()
        return data, None if data else error

    return read


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Keeps why a connection failed; the library only logs it, and retries a wrong password."""

    failure: Exception | None = None

    def get_connection(self, node_id: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self.failure, LOGIN):
            raise self.failure
        known = self._conns.get(node_id)
        connection = super().get_connection(node_id, *arguments, **keywords)
        if connection is not known:
            connection.init_future.add_errback(self._note)
        return connection

    def _note(self, error: Exception) -> None:
        # The last attempt is cut short by the deadline, and says less than those before it.
        vague = isinstance(error, errors.KafkaTimeoutError | errors.RequestTimedOutError)
        if self.failure is None or not (vague or isinstance(self.failure, LOGIN)):
            self.failure = error

    async def _build_transport(self, *arguments: Any, **keywords: Any) -> Any:
        transport = await super()._build_transport(*arguments, **keywords)
        transport._sock_recv = _data_first(transport._sock_recv)
        return transport


class Network(KafkaNetClient):  # type: ignore[misc]
    """The connections of one consumer, producer or admin client."""

    def __init__(self, **settings: Any) -> None:
        selector = NetworkSelector(**settings)
        connections = _Connections(selector, **settings)
        # The constructors take this setting, but do not pass it on to where it counts.
        connections.cluster.config["allow_auto_create_topics"] = False
        super().__init__(selector, connections, **settings)
        self._closing = threading.Lock()

    def close(self, node_id: Any = None) -> None:
        # The producer's thread closes it too, and would take the selector from under our call.
        if node_id is not None or self._closing.acquire(blocking=False):
            super().close(node_id)

    @property
    def failure(self) -> Exception | None:
        """Why a connection could not be made, if one could not."""
        return self._manager.failure  # type: ignore[no-any-return]

    def connection_delay(self, node_id: Any) -> float:
        # The producer takes the library's seconds for milliseconds, and knows of no quota, so it
        # would use a whole core for as long as a broker is away or throttles us.
        waits = (1000 * super().connection_delay(node_id), self.throttle_delay(node_id))
        return float(max(*waits, _LEAST_WAIT_MS))

    def check_login(self) -> None:
        """Raise a broker's refusal of our credentials, which the library's threads only log."""
        if isinstance(self.failure, LOGIN):
            raise self.failure
