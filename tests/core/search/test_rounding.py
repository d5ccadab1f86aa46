"""With no k given, rounded readings are one cloud, and states that repeat are clusters."""

import numpy as np
import pytest

from tests.support import LogCosh, assert_steady, blobs, fitted, misses

PLACES = np.array([[0.3, 0.6, 0.1], [12.5, 0.2, 0.9], [24.8, 0.4, 0.5]])


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_whole_numbers_make_no_cluster_of_each_value(d, k):
    rows = blobs(PLACES[:k, :d], 12288, 0)[0].round()
    assert_steady(fitted(rows, "auto", seed=0), PLACES[:k, :d])


def test_one_rounded_feature_makes_no_stripes():
    rows = blobs(PLACES[:1], 12288, 0)[0]
    rows[:, 0] = rows[:, 0].round()
    assert_steady(fitted(rows, "auto", seed=0), PLACES[:1])


def test_glitches_between_the_steps_and_gaps_do_not_hide_them():
    rng, rows = np.random.default_rng(1), blobs(PLACES, 12288, 0)[0].round()
    rows[::20] = rng.uniform(-100, 100, rows[::20].shape)
    rows[1::10, 2] = np.nan
    assert_steady(fitted(rows, "auto", seed=0, missing="impute"), PLACES)


def test_it_holds_under_a_plugin_loss_and_in_single_precision():
    rows = blobs(PLACES[:, :2], 8192, 0)[0].round().astype(np.float32)
    assert_steady(fitted(rows, "auto", seed=0, loss=LogCosh()), PLACES[:, :2])


def test_a_rounded_newcomer_is_found_at_once_and_whole():
    before, after = blobs(PLACES[:2, :2], 8192, 0)[0], blobs(PLACES[:, :2], 8192, 1)[0]
    model = fitted(np.concatenate([before, after]).round(), "auto", seed=0)
    assert [e["n_learned"] for e in model.events() if e["n_learned"] > 4096] == [8192 + 256]
    assert misses(model, PLACES[:, :2]) < 0.5


@pytest.mark.parametrize("odds", [[1] * 5, [1, 8, 1], [16, 8, 4, 2, 1]])
def test_states_at_even_steps_stay_apart_where_several_features_agree(odds):
    states = np.random.default_rng(0).choice(len(odds), 8192, p=np.divide(odds, sum(odds)))
    places = 10.0 * np.arange(len(odds))[:, None] * np.ones(4)
    assert_steady(fitted(places[states], "auto", seed=0), places)
