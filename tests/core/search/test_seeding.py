"""Short and degenerate streams."""

import numpy as np
import pytest

from streamgc import GradientClustering
from tests.support import blobs, dicts, fitted, generations, misses

PLACES = [[0, 0], [20, 0], [0, 20]]


@pytest.mark.parametrize("n", [12, 40, 200])
def test_fewer_rows_than_a_batch_give_usable_centers(n):
    assert misses(fitted(blobs(PLACES, n, seed=3, spread=0.3)[0], 3), PLACES) < 1


def test_after_one_row_the_label_is_a_key_of_centers():
    model = GradientClustering(4)
    model.learn_one({"a": 2.0})
    assert model.centers[model.predict_one({"a": 5.0})] == {"a": 2.0}


@pytest.mark.parametrize("copies", [1, 2, 500])
@pytest.mark.parametrize("distinct", [1, 2, 5])
def test_each_of_a_few_distinct_rows_gets_a_center(distinct, copies):
    places = np.arange(distinct)[:, None] ** 2 * [3.0, 1.0] + 7
    model = fitted(np.tile(places, (copies, 1)), 5)
    assert misses(model, places) < 1e-9
    assert model.cost < 1e-18
    assert model.score_many(places).max() < 1


def test_one_glitch_among_identical_rows_moves_nothing():
    rows = np.full((1000, 2), 5.0)
    rows[[3, 600]] = [[1e12, 0], [5, -1e9]]
    model = fitted(rows, 2)
    np.testing.assert_allclose(model.cluster_centers_, 5)
    assert np.flatnonzero(model.score_many(rows) > 1).tolist() == [3, 600]


def test_early_labels_follow_the_order_in_which_clusters_appear():
    rows = np.tile(PLACES, (100, 1)) + blobs([[0, 0]], 300, spread=0.3)[0]
    model = fitted(rows[:9], 3)
    for i, x in enumerate(dicts(rows[9:])):
        model.learn_one(x)
        assert model.predict_one(x) == i % 3


def test_seeding_needs_no_relocation():
    model = fitted(blobs(PLACES, 600)[0], 3, relocate=False, batch_size=2)
    assert misses(model, PLACES) < 0.5
    assert generations(model) == [0, 0, 0]


def test_no_row_is_an_outlier_until_there_are_rows_to_judge_by():
    rows = blobs(PLACES, 40)[0]
    early, later = fitted(rows[:4], 3), fitted(rows, 3)
    assert early.score_one({0: 1e6, 1: 0}) == early.score_many(rows).max() == 0
    assert later.score_one({0: 1e6, 1: 0}) > 1
