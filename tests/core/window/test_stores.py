"""The store that rows are kept in never shows in a result, beyond rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamgc import GradientClustering, losses
from streamgc._internal import model_of
from streamgc._model import stores
from tests.model.streams import Fair, as_csr, distance, documents
from tests.support import plain_run

LOSSES = {
    "squared": losses.Squared(),
    "huber": losses.Huber(delta=2.5),
    "cosine": losses.Cosine(),
    "radial plugin": Fair(),
}
DOCUMENTS, TOPICS = documents(192, fresh=8)
DOCUMENTS[70] = {}
DOCUMENTS[90] = {word: 1000 * value for word, value in DOCUMENTS[90].items()}
CELLS = as_csr(DOCUMENTS).astype(np.float32).toarray().astype(float)
INIT = CELLS[[TOPICS.tolist().index(topic) for topic in range(3)]]


def as_dicts(cells):
    return [{j: row[j] for j in np.flatnonzero(row).tolist()} for row in cells]


def as_frame(cells):
    used = np.flatnonzero(cells.any(axis=0))
    return pd.DataFrame(
        {j: pd.arrays.SparseArray(cells[:, j], fill_value=0) for j in used.tolist()}
    )


FORMS = {"matrix": sparse.csr_array, "dicts": as_dicts, "frame": as_frame}


def laid_out(model):
    centers = np.zeros(INIT.shape)
    for row, center in zip(centers, model.centers.values(), strict=True):
        row[list(center)] = list(center.values())
    return centers


@pytest.mark.parametrize("ageing", [{}, {"halflife": 20, "max_age": 40}], ids=str)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", LOSSES)
def test_the_step_on_sparse_rows_is_the_plain_step(monkeypatch, name, form, ageing):
    monkeypatch.setattr(stores, "_LEAST_GROWTH", 0)
    loss, make, weights = LOSSES[name], FORMS[form], np.resize([1.0, 0.0, 2.5, 1.0, 0.1], 192)
    model = GradientClustering(
        3, loss, window_size=50, batch_size=32, init=make(INIT), relocate=False, **ageing
    )
    points, init = loss.to_domain(CELLS), loss.project(loss.to_domain(INIT))
    plain = plain_run(loss, init, points, weights, np.arange(192.0), 50, 32, **ageing)
    for start, expected in zip(range(0, 192, 32), plain, strict=True):
        model.learn_many(make(CELLS[start : start + 32]), weights[start : start + 32])
        np.testing.assert_allclose(laid_out(model), expected, atol=1e-10)
    state = model_of(model).state
    assert state.window.sparse
    assert state.features.kept


@pytest.mark.parametrize("name", ["squared", "huber", "cosine"])
def test_every_store_gives_the_same_model(monkeypatch, name):
    def learned(rows):
        model = GradientClustering(3, name, window_size=64, batch_size=32, seed=0)
        model.learn_many(rows)
        return model

    by_non_zeros = learned(sparse.csr_array(CELLS))
    monkeypatch.setattr(stores, "_SPARSE_COST", 10**6)
    double, single = learned(CELLS), learned(CELLS.astype(np.float32))
    kept = [model_of(model).state.window.ring.slots for model in (double, single)]
    assert [slots.dtype for slots in kept] == [np.float64, np.float32]
    assert model_of(by_non_zeros).state.window.sparse
    for model in (single, by_non_zeros):
        assert distance(model, double) < 1e-6
        assert model.cost == pytest.approx(double.cost, rel=1e-6)
        assert np.array_equal(model.predict_many(CELLS[:70]), double.predict_many(CELLS[:70]))


def test_a_window_may_change_its_store_back_and_forth():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(64, CELLS.shape[1]))
    parts = [CELLS[:64], full.astype(np.float32), full, CELLS[96:160]]
    rows, loss, kinds = np.concatenate(parts), LOSSES["huber"], []
    model = GradientClustering(3, loss, window_size=80, batch_size=32, init=INIT, relocate=False)
    for part in parts:
        model.learn_many(part)
        kinds.append(model_of(model).state.window.sparse)
    *_, expected = plain_run(loss, INIT, rows, np.ones(256), np.arange(256.0), 80, 32)
    np.testing.assert_allclose(model.cluster_centers_, expected, atol=1e-10)
    assert kinds[:2] == [True, False]
