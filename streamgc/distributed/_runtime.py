"""Join a Ray cluster, or start one that keeps to this machine."""

import contextlib
import importlib
import logging
import os
import signal
import socket
import threading
import urllib.parse
from collections.abc import Iterator

try:
    import ray
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "sharding needs Ray; run `pip install 'streamgc[ray]'`", name="ray"
    ) from error

__all__ = ["connected", "ray"]

_LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")
_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # By default workers yield to every other process, and each step would wait for them.
    "RAY_worker_niceness": "0",
}
# Ray itself would go on trying a dead address for many minutes.
_KNOCK_SECONDS = 10.0


class _Connection:
    """A process has one connection to Ray, so its users share it and the last one closes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._ours = False

    @contextlib.contextmanager
    def __call__(self, address: str | None = None) -> Iterator[None]:
        """Be connected for the length of a `with` block. One that the caller made is left open."""
        with self._lock:
            if not ray.is_initialized():
                with _signals_kept():
                    _start() if address is None else _join(address)
                self._ours = True
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._ours and not self._users:
                    self._ours = False
                    ray.shutdown()


connected = _Connection()


def _start() -> None:
    # With the dashboard and usage statistics off, Ray still starts the dashboard's process, only
    # for it to ask cloud metadata addresses where it is. No option prevents that.
    no_dashboard = _replaced("services", "start_api_server", lambda *_, **__: ("", None))
    with _on_loopback(), no_dashboard:
        ray.init("local", include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR)


def _join(address: str) -> None:
    host = None if address == "auto" else _knock(address)
    # Left to itself, Ray would swap a loopback address for the machine's outer one.
    with _on_loopback() if host in _LOOPBACK_HOSTS else contextlib.nullcontext():
        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (RuntimeError, ValueError, OSError, ray.exceptions.RayError) as error:
            raise ConnectionError(f"cannot join Ray at {address}: {error}") from error


def _knock(address: str) -> str:
    """See that something listens at the address, and return its host."""
    try:
        parts = urllib.parse.urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise ValueError(f"the Ray address {address!r} is neither a head's host:port nor 'auto'")
    try:
        socket.create_connection((host, port), _KNOCK_SECONDS).close()
    except OSError as error:
        raise ConnectionError(
            f"no Ray head answered at {address} ({error.strerror or error}); check the address, "
            "or leave it out to start a local Ray"
        ) from error
    return host


@contextlib.contextmanager
def _replaced(module: str, name: str, value: object) -> Iterator[None]:
    """Replace one of Ray's private names. Without it, Ray would reach beyond this machine.

    Nothing shows whether Ray still goes by the name, so the requirement admits one minor version.
    """
    try:
        owner = importlib.import_module(f"ray._private.{module}")
        before = getattr(owner, name)
    except (ImportError, AttributeError):
        raise ValueError(
            f"streamgc cannot keep Ray {ray.__version__} to this machine; "
            "run `pip install 'streamgc[ray]'` for a version that it can"
        ) from None
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def _on_loopback() -> Iterator[None]:
    """Ray's children read the variables; this process read one already, when it imported Ray."""
    constant = _replaced("ray_constants", "ENABLE_RAY_CLUSTER", False)
    before = {name: os.environ.get(name) for name in _VARIABLES}
    os.environ.update(_VARIABLES)
    try:
        with constant:
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


@contextlib.contextmanager
def _signals_kept() -> Iterator[None]:
    """Ray takes SIGTERM over; give it back to a program that handles it."""
    handler = signal.getsignal(signal.SIGTERM)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        yield
    except SystemExit:  # Ray's own handler ran
        handler(signal.SIGTERM, None)
        raise
    finally:
        signal.signal(signal.SIGTERM, handler)
