import numpy as np
import pytest

from benchmarks.streams import agreement, stream
from streamgc import GradientClustering
from tests.support import blobs, dicts, fitted

UNITS = 10.0 ** np.array([-9, -3, 0, 1, 2, 5, 9, 30])


def labels_in_turn(rows, k):
    model, found = GradientClustering(k, scale=True, seed=0), []
    for batch in np.split(rows, len(rows) // 256):
        model.learn_many(batch)
        found.append(model.predict_many(batch))
    return np.concatenate(found), model


@pytest.mark.parametrize("scenario", ["many_outliers", "jump", "unbalanced"])
def test_changing_units_changes_no_label(scenario):
    rows, truth = stream(scenario)
    labels, model = labels_in_turn(rows, 8)
    converted, other = labels_in_turn((rows + 32) * UNITS, 8)
    assert np.array_equal(labels, converted)
    assert agreement(truth[-4096:], labels[-4096:]) > 0.99
    np.testing.assert_allclose(other.cluster_centers_, (model.cluster_centers_ + 32) * UNITS)


def test_a_feature_that_wakes_up_late_is_scaled_at_once():
    rows = stream("clean", k=3, d=3, n=4096).rows
    rows[:1500, 2] = 0
    assert np.array_equal(labels_in_turn(rows, 3)[0], labels_in_turn(rows * [1, 1, 1e7], 3)[0])


@pytest.mark.parametrize("value", [0.0, 0.1, -4e9])
def test_a_constant_column_with_a_glitch_upsets_nothing(value):
    rows, truth = blobs([[0, 0], [20, 0], [0, 20]], 2048)
    rows = np.column_stack([rows * [1e-3, 1e3], np.full(2048, value)])
    rows[1000, 2] = 1e15
    model = fitted(rows, 3, scale=True)
    assert agreement(np.delete(truth, 1000), np.delete(model.predict_many(rows), 1000)) == 1
    np.testing.assert_allclose(model.cluster_centers_[:, 2], value, rtol=0.01, atol=0.01)
    assert model.score_many(rows).argmax() == 1000


def test_one_row_is_labelled_as_in_a_batch():
    rows = stream("outliers", n=1024).rows * UNITS
    model = fitted(rows, 8, scale=True)
    assert [model.predict_one(x) for x in dicts(rows)] == model.predict_many(rows).tolist()
    np.testing.assert_allclose([model.score_one(x) for x in dicts(rows)], model.score_many(rows))


def test_init_is_in_the_inputs_units():
    places = np.array([[0, 0], [0.02, 2e4]])
    rows = blobs([[0, 0], [20, 20]], 512)[0] * [1e-3, 1e3]
    model = fitted(rows, 2, scale=True, init=places, relocate=False)
    assert (abs(model.cluster_centers_ - places) < [3e-4, 300]).all()
