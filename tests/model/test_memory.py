import gc
import tracemalloc

import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc._core.window import ring
from tests.support import blobs, fitted

PLACES = [[0, 0, 0], [30, 0, 0], [0, 30, 0]]


def traced(make):
    """Return the bytes that what `make` returns holds, and the most that it took to make."""
    make()  # loads kernels
    tracemalloc.start()
    try:
        kept = make()
        gc.collect()
        assert kept is not None
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("k", [3, "auto"])
def test_a_model_of_few_rows_is_small_whatever_its_window(k):
    rows = blobs(PLACES, 300)[0]

    def make():
        model = GradientClustering(k, window_size=10_000_000, seed=0)
        model.learn_many(rows)
        model.score_many(rows[:1])
        return model

    assert traced(make)[0] < 400 * 2**20 / 10_000


@pytest.mark.parametrize("options", [{}, {"scale": True, "halflife": 1e4}], ids=str)
@pytest.mark.parametrize("d", [1, 48])
def test_a_full_window_keeps_to_the_documented_memory(d, options):
    size, batch = 33_000, 2048
    rows = np.random.default_rng(0).normal(size=(2 * size, d))
    rows[-size // 2 :] += 30

    def make():
        return fitted(rows, 5, window_size=size, batch_size=batch, **options)

    held, peak = traced(make)
    assert held < (size + batch) * (16 * d + 200)
    assert peak < (size + batch) * (48 * d + 400) + 8 * 2**20


def test_running_out_of_memory_names_the_window_and_leaves_the_model_whole(monkeypatch):
    rows = blobs(PLACES, 1024)[0]
    model, spared = fitted(rows[:512], 3), fitted(rows, 3)
    with monkeypatch.context() as patch:
        patch.setattr(ring, "aligned", lambda *_, **__: np.empty(2**59))
        with pytest.raises(MemoryError, match=r"window_size=4,096 may need .* MiB, so lower it"):
            model.learn_many(rows[512:])
    model.learn_many(rows[model.n_learned :])
    assert model.centers == spared.centers


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("batch_size", [1, 7, 64])
def test_a_window_keeps_every_row_as_it_grows(batch_size, weighted):
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(700, 2)), rng.uniform(1, 2, 700) if weighted else np.ones(700)
    model = GradientClustering(1, "squared", 600, batch_size, init=[[0, 0]], relocate=False)
    for stop in range(batch_size, 700, batch_size):
        part, held = slice(stop - batch_size, stop), slice(max(stop - 600, 0), stop)
        model.learn_many(rows[part], weights[part] if weighted else None)
        expected = np.average(rows[held], axis=0, weights=weights[held])
        np.testing.assert_allclose(model.cluster_centers_[0], expected, atol=1e-12)
