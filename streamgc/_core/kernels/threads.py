"""Shares a long kernel call among the processor's cores.

Parts are independent, so a result never depends on the number of threads. The caller takes parts
too, and so never waits for a thread that has not begun.
"""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

Result = TypeVar("Result")

# Multiply-adds that take several times as long as waking a thread does: about 0.4 ms.
WORTH_SHARING = 2**24
# OpenMP's may list a limit for each level of nesting, of which the first is ours.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


@functools.cache
def _pool() -> futures.ThreadPoolExecutor:
    return futures.ThreadPoolExecutor(os.cpu_count(), "streamgc")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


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
    helpers: list[futures.Future[None]] = []

    def work_through() -> None:
        while part := _take(parts):
            results.append(call(part))

    def finish() -> set[futures.Future[None]]:
        return futures.wait([helper for helper in helpers if not helper.cancel()]).done

    try:
        with contextlib.suppress(RuntimeError):  # no more threads are to be had
            for _ in range(count - 1):
                helpers.append(_pool().submit(work_through))
        work_through()
        for helper in finish():
            helper.result()
    except BaseException:
        # A part that ran on could write to arrays that the caller's next step is using.
        parts.clear()
        finish()
        raise
    return results


def _take(parts: deque[slice]) -> slice | None:
    try:
        return parts.popleft()
    except IndexError:
        return None


@functools.cache
def _blas() -> list[Any]:
    """NumPy's BLAS carries the limits of `threadpoolctl`, and of its own variables."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
