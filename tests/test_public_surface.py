"""Nothing that a release made public goes away. Additions pass."""

import json
import re
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pytest

from streamgc import GradientClustering, losses
from tests import surface

RELEASED = json.loads((Path(__file__).parent / "data/public-surface.json").read_text())
ROUTES = {"/metrics": {200}, "/health": {200, 503}, "/no-such-route": {404}}


def accepts_the_same_calls(old, new):
    """Whether each parameter keeps its name, place and default, and new ones are optional."""
    defaults = dict(parameter.partition("=")[::2] for parameter in new)
    names, by_position = list(defaults), True
    for place, (name, _, default) in enumerate(parameter.partition("=") for parameter in old):
        by_position &= not name.startswith("*")
        if name == "*":
            continue
        if name not in defaults or default not in ("", defaults.pop(name)):
            return False
        if by_position and names.index(name) != place:
            return False
    return all(default or name.startswith("*") for name, default in defaults.items())


def kept(name, old, new):
    if " -" in name:  # a flag, with a list of promises
        return set(old) <= set(new)
    if isinstance(old, list) and isinstance(new, list):
        return accepts_the_same_calls(old, new)
    return old == new


def test_every_released_name_parameter_command_and_flag_is_still_there():
    today = surface.python_names() | surface.command_line()
    assert not RELEASED.keys() - today.keys()
    changed = {
        name: {"released": old, "today": today[name]}
        for name, old in RELEASED.items()
        if not kept(name, old, today[name])
    }
    assert not changed


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 more=0 * most=0 c=2", True),
        ("a b=1 c=2 **more", True),
        ("a * c=2", False),
        ("a b=1", False),
        ("a b * c=2", False),
        ("a b=3 * c=2", False),
        ("a more=0 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a / b=1 * c=2", False),
        ("a b=1 * c=2 more", False),
    ],
)
def test_a_signature_may_only_grow(new, accepted):
    assert accepts_the_same_calls(["a", "b=1", "*", "c=2"], new.split()) == accepted


@pytest.mark.parametrize(
    ("name", "thing"),
    [
        ("GradientClustering", GradientClustering()),
        ("losses.Huber", losses.Huber()),
        ("losses.PseudoHuber", losses.PseudoHuber()),
        ("losses.JensenShannon", losses.JensenShannon()),
    ],
)
def test_constructor_parameters_can_be_read_back(name, thing):
    released = dict(parameter.split("=") for parameter in RELEASED[f"streamgc.{name}"])
    assert {key: surface.plain(getattr(thing, key)) for key in released} == released


def test_the_daemon_still_serves_its_routes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent_broker:
        command = [
            sys.executable,
            "-c",
            "from streamgc.cli import main; main()",
            "kafka",
            "-k",
            "2",
        ]
        command += ["--bootstrap", f"127.0.0.1:{silent_broker.getsockname()[1]}"]
        command += ["--topic", "in", "--output-topic", "out", "--state", tmp_path]
        command += ["--metrics-host", "127.0.0.1", "--metrics-port", "0"]
        command += ["--connect-timeout", "300"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
            try:
                found = (re.search(r"serving .*:(\d+)$", line) for line in daemon.stderr)
                port = int(next(filter(None, found))[1])
                for route, statuses in ROUTES.items():
                    client = HTTPConnection("127.0.0.1", port)
                    client.request("GET", route)
                    assert client.getresponse().status in statuses, route
                    client.close()
            finally:
                daemon.kill()
