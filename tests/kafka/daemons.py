"""Daemon processes, and the topics and state that they run on."""

import contextlib
import functools
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request

import pytest

from streamgc.kafka import Connection
from streamgc.kafka._service import state_topic
from streamgc.kafka._service.folder import load_checkpoint
from tests.kafka import forked
from tests.kafka.harness import PATIENCE, eventually

# Starting a child polls all the others, which could take an exit code from under another thread.
_CHILDREN = threading.Lock()


def _exit_code(child):
    with _CHILDREN:
        child.join()
        return child.exitcode


class Process:
    """A running `streamgc kafka`, and its log.

    It is forked from a server that has done the imports, which saves seconds. With `fresh` it is
    a new interpreter, for tests of how the program starts and ends.
    """

    def __init__(self, arguments, env=None, fresh=False):
        arguments, env, self.lines = ["kafka", *arguments], env or {}, []
        ours, theirs = multiprocessing.Pipe(duplex=False)
        with theirs:
            if fresh:
                command = [sys.executable, "-c", "from streamgc.cli import main; main()"]
                child = subprocess.Popen(
                    [*command, *arguments],
                    stdout=theirs.fileno(),
                    stderr=subprocess.STDOUT,
                    env=os.environ | env,
                )
                self._exit_code = child.wait
            else:
                server = multiprocessing.get_context("forkserver")
                server.set_forkserver_preload([forked.__name__])
                child = server.Process(target=forked.run, args=(arguments, env, theirs))
                with _CHILDREN:
                    child.start()
                self._exit_code = functools.partial(_exit_code, child)
        self.pid = child.pid
        self._listener = threading.Thread(target=self._listen, args=[ours], daemon=True)
        self._listener.start()

    def _listen(self, pipe):
        with pipe, open(pipe.fileno(), closefd=False) as output:
            for line in output:
                self.lines.append(line)

    @property
    def running(self):
        return self._listener.is_alive()

    def signal(self, number):
        if self.running:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    @property
    def log(self):
        return "".join(self.lines)

    def until(self, check):
        """Wait for `check`, failing at once if the daemon ends."""

        def alive_and_true():
            running = self.running
            try:
                result = check()
            except (ConnectionError, urllib.error.URLError):  # it is ending, and its log says why
                result = None
            assert result or running, self.log
            return result

        try:
            return eventually(alive_and_true)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def expect(self, pattern):
        return self.until(lambda: re.search(pattern, self.log))

    def wait(self):
        self._listener.join(PATIENCE)
        if self.running:
            self.kill()
            pytest.fail(f"the daemon did not end:\n{self.log}")
        assert "Traceback" not in self.log, self.log
        return self._exit_code()

    def stop(self):
        """Send SIGTERM, and insist on a clean exit."""
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log

    def kill(self):
        self.signal(signal.SIGKILL)
        self._exit_code()
        self._listener.join()

    def refusal(self):
        """Insist on exit code 1 with a one-line cause, and return that line."""
        assert self.wait() == 1, self.log
        assert self.lines[-1].startswith("Error: "), self.log
        return self.lines[-1]

    def get(self, path):
        port = self.expect(r"/health on 127\.0\.0\.1:(\d+)")[1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metrics(self):
        lines = [
            line for line in self.get("/metrics")[1].splitlines() if line.startswith("streamgc")
        ]
        pairs = (line.removeprefix("streamgc_").rsplit(" ", 1) for line in lines)
        return {name: float(value) for name, value in pairs}

    def handled(self, n):
        """Wait until this process has published the results of n messages."""
        kinds = ("labelled_total", "rejected_total", "tombstones_total")
        self.until(lambda: sum(map(self.metrics().get, kinds)) >= n)


class Job:
    """An input topic, an output topic and a state folder, and the daemons that are run on them.

    After `use_state_topic`, a topic takes the folder's place.
    """

    def __init__(self, cluster, folder, client, partitions=3):
        self.cluster, self.client, self.state = cluster, client, folder / "state"
        self.topic, self.output = cluster.create(partitions), cluster.name()
        self.rejected, self.group = f"{self.output}.rejected", f"streamgc.{self.output}"
        self.k, self.state_topic, self._processes = 3, None, []

    def use_state_topic(self):
        self.state_topic = self.cluster.name()
        return self

    def close(self):
        for process in self._processes:
            process.kill()

    def send(self, values, **options):
        self.cluster.send(self.topic, values, **options)

    def arguments(self, *more):
        """The usual command line; a later flag replaces an earlier one."""
        topic = [] if "--topic" in more else ["--topic", self.topic]
        state = ("--state-topic", self.state_topic) if self.state_topic else ("--state", self.state)
        return [
            *("--bootstrap", self.cluster.address, *topic, "--output-topic", self.output),
            *(*map(str, state), "--client", self.client, "--seed", "0"),
            *(("-k", str(self.k)) if self.k else ()),
            *("--metrics-port", "0", *map(str, more)),
        ]

    def launch(self, *more, **options):
        self._processes.append(Process(self.arguments(*more), **options))
        return self._processes[-1]

    def start(self, *more, **options):
        process = self.launch(*more, **options)
        process.expect("ready: ")
        return process

    def drain(self, *more, **options):
        process = self.launch("--until-idle", 1 if self.cluster.lack else 0, *more, **options)
        assert process.wait() == 0, process.log
        return process

    def model(self):
        if self.state_topic:
            connection = Connection(self.cluster.address, client="confluent", connect_timeout=60)
            return state_topic.load_checkpoint(connection, self.state_topic)[0]
        return load_checkpoint(self.state)[0]

    def ids(self):
        """The ids of the labelled records, in the order in which `points` makes them."""
        return sorted(int(record["id"][1:]) for record in self.cluster.records(self.output))

    def dead_letters(self):
        letters = self.cluster.read(self.rejected)
        return [(m, {name: value.decode() for name, value in m.headers()}) for m in letters]
