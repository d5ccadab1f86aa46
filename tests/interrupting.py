"""Raise KeyboardInterrupt at a chosen line of the package."""

import contextlib
import os
import sys

import streamgc

_PACKAGE = os.path.dirname(streamgc.__file__) + os.sep


@contextlib.contextmanager
def _tracing(on_line):
    def line(frame, event, _):
        if event == "line":
            on_line((frame.f_code.co_filename, frame.f_lineno))
        return line

    before = sys.gettrace()
    sys.settrace(lambda frame, *_: line if frame.f_code.co_filename.startswith(_PACKAGE) else None)
    try:
        yield
    finally:
        sys.settrace(before)


def moments(action, within=""):
    """Run `action`; return the first and last visit to each line, as counts of lines run before."""
    lines = []
    with _tracing(lines.append):
        action()
    visits = [(count, line) for count, line in enumerate(lines) if within in line[0]]
    last, first = ({line: count for count, line in order} for order in (visits, visits[::-1]))
    return sorted({*first.values(), *last.values()})


def interrupt(action, moment):
    """Run `action` until `moment` lines have run; return whether it got that far."""
    left = iter(range(moment, -1, -1))

    def on_line(_):
        if not next(left):
            raise KeyboardInterrupt

    try:
        with _tracing(on_line):
            action()
    except KeyboardInterrupt:
        return True
    return False
