"""These tests start Ray, so they run in a second pytest, where the only network is loopback.

In the first pytest, each is replaced by an item that waits for the second's verdict. Those come
last, and the second starts with the first Kafka test, as both spend most of their time waiting.
"""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from broker import BrokerError, classpath, registry_jar
from streamgc._text import embedder
from tests.distributed import loopback
from tests.servers import shares_servers

_HERE = Path(__file__).parent
_VERDICTS = "STREAMGC_TEST_VERDICTS"


class _Confined:
    """The second pytest."""

    def __init__(self, config, tests):
        self._config, self._tests = config, tests
        self._verdicts, self._child, self.lack = {}, None, None

    def pytest_runtest_setup(self, item):
        if shares_servers(item.nodeid) and self._child is None and self.lack is None:
            self._start()

    def verdict(self, test):
        if self.lack is not None:
            if os.environ.get("CI", "").lower() == "true":
                return "failed", f"CI must test Ray, in a network namespace: {self.lack}"
            return "skipped", f"Ray is run only in a network namespace: {self.lack}"
        while test not in self._verdicts:
            line = self._pipe.readline()
            if not line:
                return (
                    "failed",
                    f"the confined pytest ended early:\n{self._log.read_text()[-5000:]}",
                )
            name, *verdict = json.loads(line)
            self._verdicts[name] = verdict
        return self._verdicts[test]

    def _start(self):
        pytest_there = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *self._tests]
        try:
            command = loopback.confined(pytest_there)
        except loopback.NoNamespace as error:
            self.lack = str(error)
            return
        with contextlib.suppress(BrokerError):
            classpath()  # Maven needs the network
            registry_jar()
        if any("test_text_" in test for test in self._tests):
            with contextlib.suppress(ValueError):
                embedder.load(embedder.DEFAULT)  # and so does this model's first download
        self._folder = tempfile.mkdtemp(prefix="ray-")  # short, as it will hold sockets
        self._log = Path(self._folder, "pytest.log")
        ours, theirs = os.pipe()
        env = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "PYTEST_"))}
        env.pop("STREAMGC_TEST_KAFKA", None)  # out of reach from in there
        # With a token of our own, Ray does not write one into the user's home.
        env |= {"RAY_TMPDIR": self._folder, "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        with self._log.open("w") as log:
            self._child = subprocess.Popen(
                command, cwd=self._config.rootpath, env=env | {_VERDICTS: str(theirs)},
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=[theirs],
            )  # fmt: skip
        os.close(theirs)
        self._pipe = os.fdopen(ours)
        self._config.add_cleanup(self._end)

    def _end(self):
        self._child.kill()
        self._child.wait()
        self._pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class _Relayed(pytest.Item):
    def __init__(self, *, confined, **more):
        super().__init__(**more)
        self._confined = confined

    def runtest(self):
        outcome, text = self._confined.verdict(self.nodeid)
        if outcome == "skipped":
            pytest.skip(text)
        if outcome != "passed":
            pytest.fail(text, pytrace=False)

    def reportinfo(self):
        return self.path, 0, self.name


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if loopback.inside():
        return
    ours = [item for item in items if _HERE in item.path.parents]
    if ours:
        confined = _Confined(config, [item.nodeid for item in ours])
        config.pluginmanager.register(confined)
        items[:] = [item for item in items if item not in ours]
        items += [_Relayed.from_parent(o.parent, name=o.name, confined=confined) for o in ours]


_reports = []


def pytest_runtest_logreport(report):
    """In the second pytest, send each test's verdict once its teardown is over."""
    if _VERDICTS not in os.environ:
        return
    _reports.append(report)
    if report.when == "teardown":
        worst = max(_reports, key=lambda each: (each.failed, each.skipped))
        text = worst.longrepr[2].removeprefix("Skipped: ") if worst.skipped else worst.longreprtext
        text += worst.capstderr if worst.failed else ""
        with open(int(os.environ[_VERDICTS]), "w", closefd=False) as pipe:
            print(json.dumps([report.nodeid, worst.outcome, text]), file=pipe)
        _reports.clear()


@pytest.fixture(autouse=True, scope="package")
def _confinement():
    assert loopback.inside(), "Ray must not be started outside the network namespace"
