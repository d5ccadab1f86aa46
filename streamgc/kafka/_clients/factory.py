"""Choose a client library, and see that no call into it can hang."""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any, cast

from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.faults import TransactionTooLong
from streamgc.kafka._clients.interface import (
    REQUEST_SECONDS,
    Client,
    Committed,
    Library,
    Refused,
    Transaction,
    Unavailable,
)
from streamgc.kafka._clients.messages import Partition, Sendable
from streamgc.kafka._clients.tokens import token_source

# How often a reader looks for new partitions, recreated topics and a lost broker.
DISCOVERY_SECONDS = 1.0
# The pause before it connects again.
RETRY_SECONDS = 0.5
# But for `publish`, the longest call is a few requests, each with a timeout of its own.
_CALL_SECONDS = 4 * REQUEST_SECONDS
# Once asked to stop: time for a healthy broker to take the last round, well inside the 10 s after
# which Docker kills. One that is known to be there, but slow, gets most of those.
_DRAIN_SECONDS, _SLOW_DRAIN_SECONDS = 3.0, 7.0
_CLOSE_SECONDS = 1.0
_GLANCE_SECONDS = 0.05
# While a round is on its way, another connection asks this often whether the cluster is there.
_PROBE_SECONDS = 2.0
# A cluster that answers, but does not take a round, is reported after the first of these. After
# the second we suspect our own producer, and start again even though that may repeat the round.
_SLOW_SECONDS, _STUCK_SECONDS = 30.0, 600.0
# Kafka's default comes first; the others are for a broker with a low transaction.max.timeout.ms.
_TRANSACTION_SECONDS = (60.0, 30.0, 15.0, 10.0, 5.0)


def _give_up(error: Unavailable) -> None:
    raise error


def make_client(
    connection: Connection,
    group: str | None,
    stopping: Callable[[], bool] = lambda: False,
    held_up: Callable[[Unavailable], None] = _give_up,
) -> Client:
    """Make a client, not yet connected.

    Parameters
    ----------
    stopping
        Calls give up soon after it turns true.
    held_up
        Hears, again and again, why `publish` is not getting on. Unless it raises, the wait goes on.
    """
    return cast(Client, _BoundedClient(connection, group, stopping, held_up))


def _library(connection: Connection, group: str | None) -> Library:
    if connection.client == "confluent":
        try:
            from streamgc.kafka._clients.confluent.client import ConfluentClient
        except ModuleNotFoundError as error:
            raise ValueError(
                "the confluent client is not installed; run `pip install 'streamgc[confluent]'`"
            ) from error
        return ConfluentClient(connection, group)
    from streamgc.kafka._clients.kafka_python.client import KafkaPythonClient

    return KafkaPythonClient(connection, group)


class _BoundedClient:
    """Runs a library's calls on a thread that we can walk away from.

    With the broker down, both libraries have calls that block for ever or ignore signals.
    """

    def __init__(
        self, connection: Connection, group: str | None, stopping: Callable[[], bool],
        held_up: Callable[[Unavailable], None],
    ) -> None:  # fmt: skip
        self._library = _library(connection, group)
        self._connection = connection
        self._stopping = stopping
        self._held_up = held_up
        self._transaction: Transaction | None = None
        self._probe: _BoundedClient | None = None
        self._look: Future[Unavailable | None] | None = None
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="streamgc-kafka", daemon=True).start()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(self._call, getattr(self._library, name))

    def connect(self) -> str:
        return str(self._call(self._connect))

    def open_producer(
        self, topics: Collection[str], batch_bytes: int, max_bytes: int, transaction: str | None
    ) -> None:
        given = self._connection.properties.get("transaction.timeout.ms")
        for seconds in (int(given) / 1000,) if given else _TRANSACTION_SECONDS:
            own = self._transaction = Transaction(transaction, seconds) if transaction else None
            with contextlib.suppress(TransactionTooLong):
                self._call(self._library.open_producer, topics, batch_bytes, max_bytes, own)
                return
        raise Refused(
            f"the broker's transaction.max.timeout.ms is under the {seconds * 1000:.0f} ms that we "
            "ask for; raise it, or pass a lower -X transaction.timeout.ms"
        )

    def publish(self, messages: Sequence[Sendable], offsets: Mapping[Partition, Committed]) -> None:
        future = self._start(self._library.publish, messages, offsets)
        began = time.monotonic()
        # A transaction is given up before the broker ends it, which would look like a takeover.
        limit = self._transaction.seconds * 0.75 if self._transaction else _STUCK_SECONDS
        if self._look is not None and self._look.done():
            self._look = None  # it was about an earlier round
        waited, due, draining = 0.0, _PROBE_SECONDS, 0.0
        fault, answers = None, False
        while not wait([future], _GLANCE_SECONDS).done:
            if self._look is not None and self._look.done():
                fault, self._look, due = self._look.result(), None, _PROBE_SECONDS
                answers = fault is None
                if fault is not None or waited > _SLOW_SECONDS:
                    self._held_up(fault or _slow(waited))
            elif self._look is None and (due := due - _GLANCE_SECONDS) <= 0:
                self._look = self._start_probe(messages, offsets)
            waited += _GLANCE_SECONDS * (fault is None)
            draining += _GLANCE_SECONDS * self._stopping()
            if draining > (_SLOW_DRAIN_SECONDS if answers else _DRAIN_SECONDS):
                raise Unavailable("the broker did not answer in time")
            if (time.monotonic() - began if self._transaction else waited) > limit:
                raise fault or _slow(limit)
        future.result()

    def close(self) -> None:
        self._calls.put(None)
        closer = threading.Thread(target=self._close, name="streamgc-close", daemon=True)
        closer.start()
        closer.join(_CLOSE_SECONDS)

    def _close(self) -> None:
        if probe := self._probe:
            probe.close()
        self._library.close()

    def _connect(self) -> str:
        if (source := token_source(self._connection)) is None:
            return self._library.connect()
        source.get()  # the libraries would not say why there is none
        cluster = self._library.connect()
        source.proven = True
        return cluster

    def _serve(self) -> None:
        for future, call in iter(self._calls.get, None):
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)

    def _start(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._calls.put((future, functools.partial(method, *arguments, **keywords)))
        return future

    def _call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        future = self._start(method, *arguments, **keywords)
        # Glances are counted, not timed, so that a suspended process does not blame the broker.
        left = self._connection.connect_timeout + _CALL_SECONDS
        while not wait([future], _GLANCE_SECONDS).done:
            left = (min(left, _DRAIN_SECONDS) if self._stopping() else left) - _GLANCE_SECONDS
            if left <= 0:
                raise Unavailable("the broker did not answer in time")
        return future.result()

    def _start_probe(
        self, messages: Sequence[Sendable], offsets: Collection[Partition]
    ) -> Future[Unavailable | None]:
        """Ask after a round's partitions. The result says why there was no answer, if so."""
        wanted = {Partition(*message[:2]) for message in messages} | set(offsets)
        fresh = self._probe is None
        probe = self._probe = self._probe or _BoundedClient(
            self._connection, None, self._stopping, _give_up
        )

        def look() -> Unavailable | None:
            try:
                if fresh:
                    probe._connect()
                topics = probe._library.topics({at.topic for at in wanted})
            except Unavailable as error:
                self._probe = None
                probe.close()
                return error
            for name, number in wanted:
                if name not in topics or number >= topics[name].partitions:
                    raise Unavailable(f"topic {name!r} was deleted")
            return None

        return probe._start(look)


def _slow(seconds: float) -> Unavailable:
    return Unavailable(
        f"it has not taken our messages in {seconds:.0f} s; look for a quota, or missing replicas"
    )


def pause(seconds: float, stopping: Callable[[], bool]) -> None:
    """Sleep, but not past a request to stop."""
    until = time.monotonic() + seconds
    while not stopping() and time.monotonic() < until:
        time.sleep(_GLANCE_SECONDS)
