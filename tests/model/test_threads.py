"""Any number of threads may learn and read at once, and a process may fork meanwhile."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc._core.kernels import threads
from streamgc._internal import window_table
from tests.model.streams import reopened
from tests.support import blobs, dicts, fitted

ROWS = blobs([[0, 0, 9], [9, 9, 0]], 2400)[0]

forking = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)


@pytest.fixture(autouse=True)
def _switch_often():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def one_by_one(model, rows, w=1.0):
    for x in dicts(rows):
        model.learn_one(x) if w == 1 else model.learn_one(x, w)


def in_parts(model, rows, size):
    for start in range(0, len(rows), size):
        model.learn_many(rows[start : start + size])


def with_new_words(model, rows):
    for i, x in enumerate(dicts(rows)):
        model.learn_one(x | {f"word {i}": 0.01})


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({}, one_by_one),
        ({"loss": "cosine"}, with_new_words),
        ({"scale": True, "halflife": 500}, one_by_one),
    ],
    ids=["plain", "new words", "scaled"],
)
def test_every_row_is_learned_once_while_others_read(options, last):
    model, done = GradientClustering(2, batch_size=32, seed=0, **options), threading.Event()
    learn_part = (
        (lambda m, rows, size: in_parts(m, dicts(rows), size))
        if last is with_new_words
        else in_parts
    )
    learners = [
        one_by_one,
        one_by_one,
        lambda m, rows: one_by_one(m, rows, w=2.0),
        lambda m, rows: learn_part(m, rows, 32),
        lambda m, rows: learn_part(m, rows, 75),
        last,
    ]

    def read(heavy):
        seen = 0
        while not done.is_set():
            assert seen <= (seen := model.n_learned)
            assert model.predict_one({0: 9.0, 1: 9.0, 2: 0.0}) in (0, 1)
            assert np.isfinite(model.score_many(dicts(ROWS[:3]))).all()
            assert np.isfinite(model.cluster_centers_).all()
            if heavy:
                assert reopened(model).n_learned >= seen
                assert model.cost >= 0
                model.flush()

    with ThreadPoolExecutor(8) as pool:
        readers = [pool.submit(read, heavy) for heavy in (False, True)]
        try:
            shares = zip(learners, np.split(ROWS, 6), strict=True)
            for job in [pool.submit(learn, model, rows) for learn, rows in shares]:
                job.result()
        finally:
            done.set()
        for job in readers:
            job.result()
    table = window_table(model)
    assert model.n_learned == len(ROWS)
    assert sorted(table.rows[:, table.names.index(0)]) == sorted(ROWS[:, 0])


def succeeds_in_a_fork(action):
    child = multiprocessing.get_context("fork").Process(target=action)
    child.start()
    child.join(120)  # only a child that hangs takes so long
    child.kill()
    child.join()
    return child.exitcode == 0


@forking
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_child_forked_while_others_learn_has_a_sound_model():
    model, done = GradientClustering(2, window_size=256, batch_size=32, seed=0), threading.Event()

    def go_on():
        twin = reopened(model)
        for each in (model, twin):
            one_by_one(each, ROWS[:100])
            each.predict_one({0: 1.0, 1: 1.0, 2: 1.0})
        assert model.centers == twin.centers

    def learn():
        while not done.is_set():
            in_parts(model, ROWS[:320], 32)
            one_by_one(model, ROWS[:64])

    in_parts(model, ROWS, 32)
    go_on()  # so that no thread is in the compiler, whose lock is not ours to renew
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(learn) for _ in range(2)]
        try:
            assert all(succeeds_in_a_fork(go_on) for _ in range(5))
        finally:
            done.set()
        for job in jobs:
            job.result()


def wide_outcome(dtype, loss):
    rows = blobs(np.random.default_rng(0).normal(size=(12, 70)), 1100)[0].astype(dtype)
    model = fitted(rows, 12, loss=loss)
    return model.centers, model.predict_many(rows).tolist(), model.score_many(rows).tolist()


@pytest.mark.parametrize(("dtype", "loss"), [(np.float64, "huber"), (np.float32, "cosine")])
def test_results_are_the_same_on_any_number_of_threads(monkeypatch, dtype, loss):
    monkeypatch.setattr(threads, "WORTH_SHARING", 2**14)
    outcomes = []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "allowed", lambda count=count: count)
        outcomes.append(wide_outcome(dtype, loss))
    assert outcomes[0] == outcomes[1] == outcomes[2]


@forking
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_child_forked_after_kernels_were_shared_shares_its_own(monkeypatch):
    monkeypatch.setattr(threads, "WORTH_SHARING", 2**14)
    monkeypatch.setattr(threads, "allowed", lambda: 3)
    expected = wide_outcome(np.float64, "huber")

    def again():
        assert wide_outcome(np.float64, "huber") == expected
        assert threading.active_count() > 1

    assert succeeds_in_a_fork(again)
