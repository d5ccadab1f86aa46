"""Draws what readers ask for on other threads, in a bounded share of the time."""

import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import msgspec

from streamgc._logging import ThrottledLog
from streamgc._report.page.content import Content, Painter, Past
from streamgc._report.page.document import encode
from streamgc._wording import shortened
from streamgc.kafka._dashboard.allowance import Allowance

# A longer window is sampled.
MOST_ROWS = 8192
# The share of the time that describing the model may take, however many are watching: while the
# daemon is behind, and while it keeps up. Its turns at the GIL also hold up the daemon's threads,
# which this does not count.
_PAINTING_SHARES = 0.005, 0.1
# A request waits this long for fresh content, and otherwise gets the last.
_WAIT_SECONDS = 0.5
# Without new rows the charts' time axis still moves on, this often.
_REDRAW_SECONDS = 10.0
# The drawings of this many keys and searches are kept.
_MOST_KEPT = 32


class Subject(NamedTuple):
    """Something to `draw`, as it is `at` one time. `changes` is the same until it has changed."""

    name: str
    changes: Hashable
    at: float
    draw: Callable[[Painter], Content]


class Drawing(NamedTuple):
    """Content as JSON, and a `version` that no other has."""

    version: str
    content: msgspec.Raw


class _Canvas:
    """The drawings of one subject. A `fault` says why the last is not the latest."""

    def __init__(self) -> None:
        self.painter, self.thread = Painter(), threading.Thread()
        self.begun: tuple[Hashable, float] | None = None
        self.latest: Drawing | None = None
        self.fault: str | None = None


class Drawings:
    """Draws each subject once for all readers. Only its first drawing never has to wait."""

    def __init__(self) -> None:
        self._canvases: OrderedDict[tuple[str, str], _Canvas] = OrderedDict()
        self._painting = Allowance(*_PAINTING_SHARES)
        self._lock, self._one_at_a_time = threading.Lock(), threading.Lock()
        self._log = ThrottledLog()

    def latest(
        self, subjects: Mapping[str, Subject], lag: int
    ) -> tuple[dict[str, Drawing], str | None]:
        """Return a drawing for each part of the page, and what kept any from being renewed."""
        with self._lock:
            has_time = self._painting.is_open(lag)
            canvases = {part: self._begin(part, own, has_time) for part, own in subjects.items()}
        deadline, drawings, fault = time.monotonic() + _WAIT_SECONDS, {}, None
        for part, canvas in canvases.items():
            canvas.thread.join(deadline - time.monotonic() if canvas.latest else None)
            assert canvas.latest is not None
            drawings[part], fault = canvas.latest, fault or canvas.fault
        return drawings, fault

    def _begin(self, part: str, subject: Subject, has_time: bool) -> _Canvas:
        canvas = self._canvases.pop((part, subject.name), None) or _Canvas()
        self._canvases[part, subject.name] = canvas
        if len(self._canvases) > _MOST_KEPT:
            self._canvases.popitem(last=False)
        if canvas.begun is not None:
            changes, then = canvas.begun
            stale = changes != subject.changes or subject.at - then > _REDRAW_SECONDS
            if not (stale and has_time) or canvas.thread.is_alive():
                return canvas
        thread = threading.Thread(target=self._paint, args=[canvas, subject], daemon=True)
        thread.start()
        canvas.begun, canvas.thread = (subject.changes, subject.at), thread
        return canvas

    def _paint(self, canvas: _Canvas, subject: Subject) -> None:
        with self._one_at_a_time:
            began = time.thread_time()
            try:
                canvas.latest = _drawing(subject.draw(canvas.painter), subject.at)
                canvas.fault = None
            except Exception as error:  # a plugin's loss may raise anything, and the daemon goes on
                canvas.fault = f"The clusters could not be drawn: {shortened(error, 300)}"
                self._log.warn("dashboard", "the dashboard could not draw the clusters: %s", error)
                if canvas.latest is None:
                    canvas.latest = _drawing(Painter().content(None, Past()), subject.at)
            self._painting.spend(time.thread_time() - began)


def _drawing(content: Content, at: float) -> Drawing:
    return Drawing(secrets.token_hex(8), msgspec.Raw(encode(content | {"drawn": at})))
