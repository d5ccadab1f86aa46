"""Shares a long kernel call among the processor's cores.

Parts are independent, so a result never depends on the number of threads. The caller takes parts
too, and so never waits for a thread that has not begun.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")

# Multiply-adds that take several times as long as waking a thread does: about 0.4 ms.
WORTH_SHARING = 2**24
# Idle threads end, so that a process at rest has none when it forks.
_IDLE_SECONDS = 1.0
# OpenMP's may list a limit for each level of nesting, of which the first is ours.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")

_jobs: SimpleQueue[Callable[[], None]]
_workers: list[threading.Thread]


def _reset() -> None:
    global _jobs, _workers
    _jobs = SimpleQueue()
    _workers = []


_reset()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset)


def allowed() -> int:
    """Return how many threads may work at once, by the limits that NumPy and Numba obey."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "").partition(",")[0].strip() for name in _LIMITS)
    limits = [int(text) for text in asked if text.isdecimal()]
    limits += [library.get_num_threads() or 1 for library in _blas()]
    return max(1, min([cores or 1, *limits]))


def without_blas_threads(call: Callable[[], Result]) -> Result:
    """Run many small BLAS calls on one thread.

    Each would wait for every one of BLAS's threads, which on a busy machine takes a hundred times
    as long as the work. The limit is the whole process's, so only who has set it lifts it.
    """
    counts = [(library, n) for library in _blas() if (n := library.get_num_threads() or 1) > 1]
    try:
        for library, _ in counts:
            library.set_num_threads(1)
        return call()
    finally:
        for library, n in counts:
            library.set_num_threads(n)


def share(call: Callable[[slice], Result], n: int, work: int) -> list[Result]:
    """Apply `call` to parts of range(n), in any order; they take `work` multiply-adds."""
    count = min(allowed(), work // WORTH_SHARING + 1) if work >= WORTH_SHARING else 1
    if count == 1:
        return [call(slice(0, n))]
    # More parts than threads even out a late start. Whole blocks of rows waste no lanes.
    size = 16 * -(-n // (16 * min(4 * count, work // WORTH_SHARING + 1)))
    parts = deque(slice(start, start + size) for start in range(0, n, size))
    results: list[Result] = []
    errors: list[Exception] = []
    helping = [threading.Lock() for _ in range(count - 1)]

    def help_out(lock: threading.Lock) -> None:
        with lock:
            try:
                while part := _take(parts):
                    results.append(call(part))
            except Exception as error:
                errors.append(error)

    try:
        _hire([functools.partial(help_out, lock) for lock in helping])
        while part := _take(parts):
            results.append(call(part))
        _wait_for(helping)
    except BaseException:
        # A part that ran on could write to arrays that the caller's next step is using.
        parts.clear()
        _wait_for(helping)
        raise
    if errors:
        raise errors[0]
    return results


def _wait_for(helping: list[threading.Lock]) -> None:
    for lock in helping:
        # On one line, so that not even a debugger's exception can come before the release.
        with lock: pass  # noqa: E701  # fmt: skip


def _take(parts: deque[slice]) -> slice | None:
    try:
        return parts.popleft()
    except IndexError:
        return None


def _hire(jobs: list[Callable[[], None]]) -> None:
    _workers[:] = [worker for worker in _workers if worker.is_alive()]
    for _ in range(len(jobs) - len(_workers)):
        worker = threading.Thread(target=_serve, args=[_jobs], name="streamgc", daemon=True)
        try:
            worker.start()
        except RuntimeError:  # no more threads are to be had, so the caller does the work
            break
        _workers.append(worker)
    for job in jobs[: len(_workers)]:
        _jobs.put(job)


def _serve(jobs: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        try:
            jobs.get(timeout=_IDLE_SECONDS)()
        except Empty:
            return


@functools.cache
def _blas() -> list[Any]:
    """NumPy's BLAS carries the limits of `threadpoolctl`, and of its own variables."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
