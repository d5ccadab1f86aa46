"""Raise KeyboardInterrupt at a chosen line of the package."""

import collections
import contextlib
import os
import sys

import streamgc

_PACKAGE = os.path.dirname(streamgc.__file__) + os.sep


@contextlib.contextmanager
def _tracing(on_call):
    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)


def moments(action, within=""):
    """Run `action`; return the first and last visit to each line, as (code, line, visit)."""
    visits = collections.Counter()

    def on_line(frame, event, _):
        if event == "line":
            visits[frame.f_code, frame.f_lineno] += 1
        return on_line

    def on_call(frame, *_):
        name = frame.f_code.co_filename
        return on_line if name.startswith(_PACKAGE) and within in name else None

    with _tracing(on_call):
        action()
    return [(*line, visit) for line, count in visits.items() for visit in sorted({1, count})]


def interrupt(action, moment):
    """Run `action` until one of its `moments`; return whether it got that far."""
    code, line, visit = moment
    left = iter(range(visit - 1, -1, -1))

    def on_line(frame, event, _):
        if event == "line" and frame.f_lineno == line and not next(left):
            raise KeyboardInterrupt
        return on_line

    try:
        # Following the lines of just one function is several times as fast as following all.
        with _tracing(lambda frame, *_: on_line if frame.f_code is code else None):
            action()
    except KeyboardInterrupt:
        return True
    return False
