"""Publishes the centers for the driver, which must never wait for a broker."""

import contextlib
import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streamgc.estimator import GradientClustering
from streamgc.kafka.centers import CenterNews
from streamgc.kafka.client import Client, Outgoing, Unavailable
from streamgc.kafka.dial import dial
from streamgc.kafka.outlets import Outlets
from streamgc.kafka.settings import Settings

log = logging.getLogger("streamgc")


class CenterPublisher:
    """Sends `CenterNews` from a thread. What cannot be delivered stays due."""

    def __init__(
        self, settings: Settings, outlets: Outlets, model: GradientClustering,
        stopping: Callable[[], bool],
    ) -> None:  # fmt: skip
        self._settings, self._outlets, self._stopping = settings, outlets, stopping
        self._news = CenterNews(model, settings.centers_interval)
        self._thread = ThreadPoolExecutor(1, "streamgc-centers")
        self._sending: Future[bool] | None = None
        self._client: Client | None = None
        self._closed = False

    def tell(self, model: GradientClustering, *, last: bool = False) -> None:
        """Send what is due, unless earlier news is still on its way. With `last`, wait for all."""
        if self._outlets.centers is None or (self._sending and not (last or self._sending.done())):
            return
        if self._sending and self._sending.result():
            self._news.sent()
        messages = self._news.draft(model, self._outlets.centers, last=last)
        self._sending = self._thread.submit(self._send, messages)
        if last and not self._sending.result():
            log.warning("the last centers were not published, as the broker is unavailable")

    def close(self) -> None:
        """End the thread and its connection."""
        self._closed = True
        self._thread.shutdown()
        self._hang_up()

    def _send(self, messages: list[Outgoing]) -> bool:
        if not messages:
            return True
        with contextlib.suppress(Unavailable):
            if self._client is None:
                connection, group = self._settings.connection, self._settings.group
                self._client = dial(connection, group, lambda: self._closed or self._stopping())
                self._client.connect()
                self._outlets.open_producer(self._client, None)
            self._client.publish(messages, {})
            return True
        self._hang_up()
        return False

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None
