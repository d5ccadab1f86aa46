"""A commit of offsets that can be given up.

A consumer that has heard of a cluster with no brokers, as from a lone broker that is fenced, may
never find its coordinator again. Its commits then fail every time, or never return.
"""

import threading
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from streamgc.kafka._clients.confluent.settings import CLOSING_SECONDS
from streamgc.kafka._clients.interface import REQUEST_SECONDS


class Commit:
    """Begins at once, on a thread of its own."""

    def __init__(self, consumer: Any, offsets: list[Any]) -> None:
        self._consumer, self._outcome = consumer, Future[list[Any]]()
        self._thread = threading.Thread(target=self._commit, args=[offsets], daemon=True)
        self._thread.start()

    def is_lost(self, closed: threading.Event) -> bool:
        """Wait for the outcome, and tell whether there was none or no coordinator."""
        for _ in range(round(1.5 * REQUEST_SECONDS / CLOSING_SECONDS)):
            if wait([self._outcome], CLOSING_SECONDS).done:
                error = self._outcome.exception()
                code = error.args[0].code() if isinstance(error, KafkaException) else None
                return code == KafkaError._WAIT_COORD
            if closed.is_set():
                break
        return True

    def result(self) -> list[Any]:
        """Return what the library did, or raise what it raised."""
        return self._outcome.result()

    def discard_consumer(self) -> None:
        """Close the consumer once the commit has left it. Any sooner would crash the process."""

        def close() -> None:
            self._thread.join()
            self._consumer.close()

        threading.Thread(target=close, daemon=True).start()

    def _commit(self, offsets: list[Any]) -> None:
        try:
            self._outcome.set_result(self._consumer.commit(offsets=offsets, asynchronous=False))
        except Exception as error:
            self._outcome.set_exception(error)
