"""What the brokers share: a child process, its ports and a scratch folder."""

import contextlib
import random
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"

# Below those that systems lend to clients, one of which could take a port while its broker is down.
_PORTS = range(20_000, 32_000)
# A JVM on a busy two-core machine has needed half of this.
_START_SECONDS = 120
_STOP_SECONDS = 30


class BrokerError(RuntimeError):
    """A broker cannot be had here, or did not start."""


def free_ports(count: int) -> list[int]:
    """Find distinct loopback ports that nothing listens on."""
    found = []
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS) // 10):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((HOST, port))
            found.append(port)
        if len(found) == count:
            return found
    raise BrokerError(f"there are not {count} free ports from {_PORTS[0]} to {_PORTS[-1]}")


class BrokerProcess:
    """A broker that runs inside a `with` block, and leaves nothing behind."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.address = f"{HOST}:{port}"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="streamgc-broker-"))
        self.log = self.folder / "broker.log"
        try:
            self._prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Start the broker on its old ports and data, and wait until it serves."""
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                self._command(), cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        deadline = time.monotonic() + _START_SECONDS
        while not self._ready():
            if not self.running or time.monotonic() > deadline:
                self.kill()
                tail = self.log.read_text(errors="replace")[-3000:]
                raise BrokerError(f"the broker on {self.address} did not start:\n{tail}")
            time.sleep(0.05)

    def stop(self) -> None:
        """Shut the broker down in good order."""
        if self._process is not None:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        """End the broker at once, as a crash would."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _prepare(self) -> None:
        """Lay out the folder before the first start."""

    def _command(self) -> list[str]:
        raise NotImplementedError

    def _ready(self) -> bool:
        raise NotImplementedError
