import os
import threading

import pytest
from threadpoolctl import threadpool_limits

from streamgc._core.kernels import threads

MUCH = 100 * threads.WORTH_SHARING
PATIENCE = 60  # seconds, after which a thread is taken never to come


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "allowed", lambda: 2)


@pytest.mark.parametrize("n", [1, 17, 1000])
def test_the_parts_cover_the_rows_once(two_threads, n):
    parts = threads.share(lambda part: range(n)[part], n, MUCH)
    assert sorted(i for part in parts for i in part) == list(range(n))


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("OMP_NUM_THREADS", "3", 3),
        ("OMP_NUM_THREADS", "2,1", 2),
        ("NUMBA_NUM_THREADS", "1", 1),
        ("OMP_NUM_THREADS", "many", 8),
    ],
)
def test_the_usual_variables_limit_threads(monkeypatch, name, value, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "environ", {name: value})
    monkeypatch.setattr(threads, "_blas", list)
    assert threads.allowed() == expected


def test_under_threadpoolctls_limit_of_one_the_caller_does_all_the_work():
    if not threads._blas():
        pytest.skip("threadpoolctl does not know this NumPy's BLAS")
    with threadpool_limits(1):
        assert threads.share(lambda _: threading.get_ident(), 1000, MUCH) == [threading.get_ident()]


def test_blas_has_one_thread_for_a_call_and_its_own_again_even_after_an_error():
    def counts():
        return {library.get_num_threads() for library in threads._blas()}

    with threadpool_limits(2):
        if counts() != {2}:
            pytest.skip("threadpoolctl cannot give this NumPy's BLAS two threads")
        assert threads.without_blas_threads(counts) == {1}
        with pytest.raises(ZeroDivisionError):
            threads.without_blas_threads(lambda: 1 / 0)
        assert counts() == {2}


def test_an_error_in_another_thread_reaches_the_caller(two_threads):
    caller, failed = threading.get_ident(), threading.Event()

    def call(_):
        if threading.get_ident() != caller:
            failed.set()
            raise MemoryError
        failed.wait(PATIENCE)

    with pytest.raises(MemoryError):
        threads.share(call, 1000, MUCH)


def test_no_part_runs_on_after_an_interrupt(two_threads):
    caller, begun, returned, late = threading.get_ident(), threading.Event(), threading.Event(), []

    def call(_):
        if threading.get_ident() == caller:
            begun.wait(PATIENCE)
            raise KeyboardInterrupt
        begun.set()
        late.append(returned.wait(0.05))

    with pytest.raises(KeyboardInterrupt):
        threads.share(call, 1000, MUCH)
    ended = late[:]
    returned.set()
    assert ended
    assert not any(ended)
