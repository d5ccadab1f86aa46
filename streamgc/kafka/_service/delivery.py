"""Publish a round's results with their offsets, a part of them while the rest is being learned."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Generic, NamedTuple, TypeVar

from streamgc.kafka._clients.interface import Client, Committed
from streamgc.kafka._clients.messages import Partition, Sendable
from streamgc.kafka._reading.progress import Progress

Results = TypeVar("Results")


class _Part(NamedTuple, Generic[Results]):
    results: Results
    reached: dict[Partition, int]
    sent: Future[None]


class Delivery(Generic[Results]):
    """Publishes one part at a time. Only the caller's thread moves the places on.

    Attributes
    ----------
    delivered
        The results of the parts that have been committed, until the caller takes them out.
    """

    def __init__(self, client: Client, progress: Progress) -> None:
        self.delivered: list[Results] = []
        self._client, self._progress = client, progress
        self._committed: dict[Partition, int] = {}
        self._under_way: _Part[Results] | None = None

    @property
    def is_free(self) -> bool:
        """Whether `begin` may be called. After a failure it stays False, and `finish` raises."""
        part = self._under_way
        return part is None or (part.sent.done() and part.sent.exception() is None)

    def begin(
        self, results: Results, outgoing: Sequence[Sendable], positions: Mapping[Partition, int]
    ) -> None:
        """Start to publish on another thread. Nothing else may use the client until `finish`."""
        self._wait()
        part = self._under_way = _Part(results, self._reached(positions), Future())
        offsets = self._begin_commit(part.reached)

        def send() -> None:
            try:
                self._client.publish(outgoing, offsets)
            except BaseException as error:
                part.sent.set_exception(error)
            else:
                part.sent.set_result(None)

        threading.Thread(target=send, name="streamgc-delivery", daemon=True).start()

    def finish(
        self, results: Results, outgoing: Sequence[Sendable], positions: Mapping[Partition, int]
    ) -> None:
        """Publish the last part, after any that is under way."""
        self._wait()
        reached = self._reached(positions)
        if outgoing or reached != self._committed:
            self._client.publish(outgoing, self._begin_commit(reached))
        self._settle(results, reached)

    def _begin_commit(self, reached: Mapping[Partition, int]) -> dict[Partition, Committed]:
        self._progress.acknowledged = False
        return self._progress.commits(reached)

    def _wait(self) -> None:
        if (part := self._under_way) is not None:
            part.sent.result()
            self._under_way = None
            self._settle(part.results, part.reached)

    def _reached(self, positions: Mapping[Partition, int]) -> dict[Partition, int]:
        # Every partition, moved or not, so that the broker expires none of the offsets.
        places = self._progress.places
        return {at: max(places[at].published, now) for at, now in positions.items()}

    def _settle(self, results: Results, reached: dict[Partition, int]) -> None:
        self._committed, self._progress.acknowledged = reached, True
        for at, offset in reached.items():
            self._progress.places[at].published = offset
        self.delivered.append(results)
