"""Publishes the centers for the driver, which must never wait long for a broker."""

import contextlib
import logging
from concurrent.futures import Future, ThreadPoolExecutor, wait

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Client, Unavailable
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._service.centers import CenterReports
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.outputs import OutputTopics

log = logging.getLogger("streamgc")

# A broker that is well answers within this, and the events are then on record as reported at once.
_DELIVERY_SECONDS = 0.02


class CenterPublisher:
    """Sends `CenterReports` from a thread. What cannot be delivered stays due."""

    def __init__(self, context: DaemonContext, outputs: OutputTopics) -> None:
        self._options, self._outputs, self._stopping = context.options, outputs, context.stopping
        self._reports = CenterReports(context)
        self._thread = ThreadPoolExecutor(1, "streamgc-centers")
        self._sending: Future[bool] | None = None
        self._client: Client | None = None
        self._closed = False

    def needs_checkpoint(self, model: GradientClustering) -> bool:
        """Tell whether the next reports have events that a checkpoint should hold first."""
        return self._settle(0.0) and self._reports.needs_checkpoint(model)

    def publish(self, model: GradientClustering, *, last: bool = False) -> None:
        """Send what is due, unless the last reports are still on their way. With `last`, wait."""
        # With reports on their way, `needs_checkpoint` has not looked at the model.
        if self._sending and not (last and self._settle(None)):
            return
        messages = self._reports.draft(model, self._outputs.centers, last=last)
        self._sending = self._thread.submit(self._send, messages)
        if last and not self._sending.result():
            log.warning("the last centers were not published, as the broker is unavailable")
        self._settle(None if last else _DELIVERY_SECONDS)

    def close(self) -> None:
        """End the thread and its connection."""
        self._closed = True
        self._thread.shutdown()
        self._disconnect()
        self._settle(0.0)

    def _settle(self, seconds: float | None) -> bool:
        """Wait this long for the reports on their way; return whether none is any more."""
        if self._sending is not None:
            if not wait([self._sending], seconds).done:
                return False
            sending, self._sending = self._sending, None
            if sending.result():
                self._reports.sent()
        return True

    def _send(self, messages: list[Outgoing]) -> bool:
        if not messages:
            return True
        with contextlib.suppress(Unavailable):
            if self._client is None:
                connection, group = self._options.connection, self._options.group
                self._client = make_client(
                    connection, group, lambda: self._closed or self._stopping()
                )
                self._client.connect()
                self._outputs.open_producer(self._client, None)
            self._client.publish(messages, {})
            return True
        self._disconnect()
        return False

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None
