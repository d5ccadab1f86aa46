"""Ray actors, one for each shard, and the calls to them."""

import contextlib
import pickle
import socket
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamgc.distributed._runtime import ray
from streamgc.losses.contract import LossError

# Under this protocol arrays arrive writable, as kernels need; Ray's own encoding is read-only.
_PROTOCOL = 4
# How often a wait for an answer is interrupted to ask whether it should go on.
_GLANCE_SECONDS = 0.5


class ShardLost(ConnectionError):
    """A shard's process has ended, or could not be started, and its rows are gone."""


def _encode(value: Any) -> bytes:
    return bytes(ray.cloudpickle.dumps(value, _PROTOCOL))  # type: ignore[no-untyped-call]


class _Host:
    """The actor: it keeps one object, and calls its methods."""

    def __init__(self) -> None:
        self._kept: Any = None

    def call(self, method: str, payload: bytes) -> bytes:
        try:
            arguments = pickle.loads(payload)
        except (ImportError, AttributeError) as error:  # a loss is the only foreign class we send
            raise LossError(
                f"the worker on {socket.gethostname()} lacks the loss's plugin ({error}); "
                "install it on every machine of the Ray cluster"
            ) from None
        if method == "__init__":
            self._kept = arguments[0](*arguments[1:])
            return _encode(None)
        return _encode(getattr(self._kept, method)(*arguments))


class ActorPool:
    """`size` actors, spread over the cluster's machines. They end with the process that made them.

    Parameters
    ----------
    threads
        How many calls an actor serves at once. With one, calls are served in order.
    waiting
        Called with the seconds for which a shard has kept us waiting. It may raise to give up.

    Attributes
    ----------
    calls, bytes_sent, bytes_received
        Traffic so far, without Ray's own framing.
    """

    def __init__(
        self, size: int, threads: int = 1, waiting: Callable[[float], None] = lambda _: None
    ) -> None:
        # Reserving no CPU lets a small cluster run any number of shards, and not wait for ever.
        kind = ray.remote(_Host).options(
            num_cpus=0,
            scheduling_strategy="SPREAD",
            max_concurrency=threads,
            enable_task_events=False,
        )
        self._actors: list[Any] = [kind.remote() for _ in range(size)]
        self._waiting = waiting
        self.calls = self.bytes_sent = self.bytes_received = 0

    def __len__(self) -> int:
        return len(self._actors)

    def close(self) -> None:
        """End the actors."""
        for actor in self._actors:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.kill(actor)

    def send(self, shard: int, method: str, *arguments: Any) -> Any:
        """Begin a call, and return its ticket. `__init__` takes a class and then its arguments."""
        payload = _encode(arguments)
        self.calls += 1
        self.bytes_sent += len(payload)
        return self._actors[shard].call.remote(method, payload)

    def receive(self, shard: int, ticket: Any) -> Any:
        """Wait for a call's result. What the shard raised is raised here."""
        waited = 0.0
        while True:
            try:
                payload = ray.get(ticket, timeout=_GLANCE_SECONDS)
            except ray.exceptions.GetTimeoutError:
                waited += _GLANCE_SECONDS
                self._waiting(waited)
            except ray.exceptions.RayTaskError as error:
                if isinstance(error.cause, LossError):
                    raise LossError(f"shard {shard}: {error.cause}") from None
                raise error.cause from error
            except ray.exceptions.RayError as error:
                raise ShardLost(f"shard {shard} was lost: {_cause(error)}") from error
            else:
                self.bytes_received += len(payload)
                return pickle.loads(payload)

    def call_all(self, method: str, arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Call every shard at once, each with its own arguments."""
        tickets = [self.send(shard, method, *own) for shard, own in enumerate(arguments)]
        return [self.receive(shard, ticket) for shard, ticket in enumerate(tickets)]

    def answered(self, tickets: Mapping[int, Any], seconds: float) -> list[int]:
        """Return the shards whose calls have ended, waiting this long for the first."""
        waited = list(tickets.values())
        if seconds:
            ray.wait(waited, timeout=seconds)
        done = set(ray.wait(waited, num_returns=len(waited), timeout=0)[0])
        return [shard for shard, ticket in tickets.items() if ticket in done]


def _cause(error: Exception) -> str:
    """Pick, from Ray's long account, what went wrong."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    missing = [line for line in lines if line.startswith("ModuleNotFoundError")]
    if missing:
        return f"{missing[-1]}; install streamgc on every machine of the Ray cluster"
    return lines[0].rstrip(".")


def changed(values: Mapping[str, Any], sent: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out what is not as `sent`, among values that are replaced and never changed."""
    return {name: v for name, v in values.items() if name not in sent or sent[name] is not v}
