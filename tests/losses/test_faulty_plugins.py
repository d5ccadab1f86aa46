"""An installed plugin that goes wrong in mid-stream is named, and the model loses nothing."""

import importlib

import numpy as np
import pytest

from streamgc import GradientClustering, LossError

FAULTS = {
    "NaN": lambda result: result * np.nan,
    "infinity": lambda result: result + np.inf,
    "shape": lambda result: result[..., None],
    "scalar": lambda result: 1.0,
    "None": lambda result: None,
}
METHODS = [
    ("flaky_general", "g"),
    ("flaky_general", "grad_f"),
    ("flaky_general", "to_domain"),
    ("flaky_general", "descend"),
    ("flaky_radial", "dphi"),
]


@pytest.fixture
def faults(installed):
    return importlib.import_module("flaky").faults


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    return 10.0 * rng.integers(3, size=(1500, 1)) + rng.normal(size=(1500, 2))


def twins(loss, rows):
    models = [
        GradientClustering(n_clusters=3, loss=loss, window_size=256, batch_size=64, seed=0)
        for _ in range(2)
    ]
    for model in models:
        model.learn_many(rows)
    return models


def assert_alike_now_and_later(model, twin, rows):
    for _ in range(2):
        assert (model.n_learned, model.centers) == (twin.n_learned, twin.centers)
        assert model.cost == pytest.approx(twin.cost, rel=1e-12)
        model.learn_many(rows)
        twin.learn_many(rows)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("loss", "method"), METHODS)
def test_a_bad_result_names_the_loss_and_changes_nothing(faults, rows, loss, method, fault):
    model, twin = twins(loss, rows[:500])
    faults[method] = FAULTS[fault]
    with pytest.raises(LossError, match=r"Flaky(General|Radial) \(flaky\)"):
        model.learn_many(rows[500:1000] + 3)
    faults.clear()
    assert_alike_now_and_later(model, twin, rows[1000:])


@pytest.mark.parametrize(("loss", "method"), [METHODS[1], METHODS[4]])
def test_a_fault_after_several_good_steps_undoes_the_whole_call(faults, rows, loss, method):
    model, twin = twins(loss, rows[:500])
    factors = iter([1.0] * 4)
    faults[method] = lambda result: result * next(factors, np.nan)
    with pytest.raises(LossError, match="NaN"):
        model.learn_many(rows[500:1400] + 3)
    faults.clear()
    assert_alike_now_and_later(model, twin, rows[1000:])


@pytest.mark.parametrize(("loss", "method"), METHODS)
def test_the_row_whose_step_fails_is_not_learned(faults, rows, loss, method):
    model, twin = twins(loss, rows[:511])
    faults[method] = FAULTS["NaN"]
    with pytest.raises(LossError, match="Flaky"):
        model.learn_one({0: 1.0, 1: 2.0})
    faults.clear()
    assert_alike_now_and_later(model, twin, rows[1000:])


@pytest.mark.parametrize(("loss", "method"), [("flaky_general", "f"), ("flaky_radial", "phi")])
def test_a_bad_cost_is_not_passed_on(faults, rows, loss, method):
    model, _ = twins(loss, rows[:500])
    faults[method] = FAULTS["NaN"]
    with pytest.raises(LossError, match="Flaky"):
        _ = model.cost
