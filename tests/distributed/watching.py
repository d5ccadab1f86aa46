"""Look at the processes that a test has started, and start a Ray head."""

import contextlib
import subprocess
import sys

import psutil

from tests.distributed import loopback

_HEAD = """
import sys
from streamgc.distributed._runtime import connected, ray
with connected():
    print(ray.get_runtime_context().gcs_address, flush=True)
    sys.stdin.read()
"""


def title(process):
    try:
        return " ".join(process.cmdline())
    except psutil.NoSuchProcess:
        return ""


def actors(ancestor):
    """The shards' processes among a process's descendants."""
    return [p for p in ancestor.children(recursive=True) if title(p).startswith("ray::_Host")]


def alive(processes):
    return [process for process in processes if title(process)]


@contextlib.contextmanager
def ray_head():
    """A Ray that outlives its drivers. Gives its address and its first process."""
    assert loopback.inside()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _HEAD], text=True, **pipes) as head:
        yield head.stdout.readline().strip(), psutil.Process(head.pid)
