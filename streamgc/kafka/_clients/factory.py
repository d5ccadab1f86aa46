"""Choose a client library, and see that no call into it can hang."""

import functools
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, cast

from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.interface import REQUEST_SECONDS, Client, Unavailable

# How often a reader looks for new partitions, recreated topics and a lost broker.
DISCOVERY_SECONDS = 1.0
# The pause before it connects again.
RETRY_SECONDS = 0.5
# The longest call is three requests, each with a timeout of its own: flush, offsets and commit.
_CALL_SECONDS = 4 * REQUEST_SECONDS
# Once asked to stop: time for a healthy broker to take the last round, well inside the 10 s after
# which Docker kills.
_DRAIN_SECONDS = 3.0
_CLOSE_SECONDS = 1.0
_GLANCE_SECONDS = 0.05


def make_client(
    connection: Connection, group: str | None, stopping: Callable[[], bool] = lambda: False
) -> Client:
    """Make a client, not yet connected. Its calls give up soon after `stopping()` turns true."""
    client: Client
    if connection.client == "confluent":
        try:
            from streamgc.kafka._clients.confluent import ConfluentClient
        except ModuleNotFoundError as error:
            raise ValueError(
                "the confluent client is not installed; run `pip install 'streamgc[confluent]'`"
            ) from error
        client = ConfluentClient(connection, group)
    else:
        from streamgc.kafka._clients.kafka_python.client import KafkaPythonClient

        client = KafkaPythonClient(connection, group)
    return cast(
        Client, _BoundedClient(client, connection.connect_timeout + _CALL_SECONDS, stopping)
    )


class _BoundedClient:
    """Runs a client's calls on a thread that we can walk away from.

    With the broker down, both libraries have calls that block for ever or ignore signals.
    """

    def __init__(self, client: Client, seconds: float, stopping: Callable[[], bool]) -> None:
        self._client = client
        self._seconds = seconds
        self._stopping = stopping
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="streamgc-kafka", daemon=True).start()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(self._call, getattr(self._client, name))

    def _serve(self) -> None:
        for future, call in iter(self._calls.get, None):
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)

    def _call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        future: Future[Any] = Future()
        self._calls.put((future, functools.partial(method, *arguments, **keywords)))
        # Glances are counted, not timed, so that a suspended process does not blame the broker.
        left = self._seconds
        while not wait([future], _GLANCE_SECONDS).done:
            left = (min(left, _DRAIN_SECONDS) if self._stopping() else left) - _GLANCE_SECONDS
            if left <= 0:
                raise Unavailable("the broker did not answer in time")
        return future.result()

    def close(self) -> None:
        self._calls.put(None)
        closer = threading.Thread(target=self._client.close, name="streamgc-close", daemon=True)
        closer.start()
        closer.join(_CLOSE_SECONDS)


def pause(seconds: float, stopping: Callable[[], bool]) -> None:
    """Sleep, but not past a request to stop."""
    until = time.monotonic() + seconds
    while not stopping() and time.monotonic() < until:
        time.sleep(_GLANCE_SECONDS)
