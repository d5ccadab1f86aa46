"""Weights, time and ageing."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamgc import GradientClustering
from tests.support import blobs, fitted


def mean_of(values, w=None, t=None, **options):
    """Return the one center of the squared loss, which is the window's weighted mean."""
    model = GradientClustering(1, "squared", **options)
    model.learn_many(np.array(values, float)[:, None], w, t)
    model.flush()
    return model.cluster_centers_.item()


def test_only_the_last_window_size_rows_count():
    assert mean_of(range(100), window_size=10, batch_size=7) == pytest.approx(94.5)


def test_without_timestamps_age_counts_rows():
    assert mean_of([0, 0, 7], halflife=1) == pytest.approx(7 / 1.75)
    assert mean_of(range(100), max_age=4) == pytest.approx(97)


def test_a_late_row_is_aged_by_its_own_time():
    assert mean_of([0, 9], t=[20, 0], halflife=10) == pytest.approx(9 * 0.25 / 1.25)
    assert mean_of([1, 3, 1000], t=[100, 90, 89], max_age=10) == pytest.approx(2)


START = datetime.datetime(2026, 3, 29, 0, 30)
MOMENTS = [START, START + datetime.timedelta(hours=2)]
EAST = datetime.timezone(datetime.timedelta(hours=2))


@pytest.mark.parametrize(
    "t",
    [
        MOMENTS,
        [START.replace(tzinfo=EAST), START.replace(tzinfo=datetime.UTC)],
        np.array(MOMENTS, "datetime64[ms]"),
        pd.Series(MOMENTS),
        pd.Series(MOMENTS).dt.tz_localize("UTC"),
        pl.Series(MOMENTS),
    ],
)
def test_datetimes_age_in_seconds(t):
    assert mean_of([5, 0], t=t, halflife=3600) == pytest.approx(1)
    model = GradientClustering(1, "squared", halflife=3600)
    for value, moment in zip([5, 0], t, strict=True):
        model.learn_one({"a": value}, t=moment)
    model.flush()
    assert model.centers[0]["a"] == pytest.approx(1)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_after_a_leap_in_time_old_rows_weigh_nothing(loss):
    model = GradientClustering(1, loss, halflife=10, window_size=64, batch_size=8)
    model.learn_many(blobs([[0.0]], 40)[0], t=np.arange(40))
    late = blobs([[3.0]], 8, spread=0.1)[0]
    model.learn_many(late, t=1e9)
    model.converge()
    assert model.cluster_centers_.item() == pytest.approx(late.mean(), abs=0.02)


def test_one_timestamp_far_in_the_future_does_not_silence_the_model_for_good():
    times = np.arange(200.0)
    times[20] = 1e12
    with pytest.warns(UserWarning, match="far ahead"):
        assert mean_of(range(200), t=times, max_age=8, window_size=50, batch_size=10) == 195


@pytest.mark.parametrize("loss", ["squared", "huber", "pseudo_huber"])
def test_a_weight_of_three_is_three_copies(loss):
    rows, _ = blobs([[0, 0], [9, 9]], 40)
    rows[0] = 50
    counts = np.where(np.arange(40) % 4 == 0, 3, 1)
    weighted, copied = (
        GradientClustering(2, loss, init=[[1, 1], [8, 8]], relocate=False) for _ in range(2)
    )
    weighted.learn_many(rows, counts)
    copied.learn_many(np.repeat(rows, counts, axis=0))
    weighted.flush()
    copied.flush()
    np.testing.assert_allclose(weighted.cluster_centers_, copied.cluster_centers_, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-320, 1e-30, 1e30, 1e308])
def test_only_the_ratios_of_weights_matter(unit):
    assert mean_of([0, 3], w=[unit / 2, unit]) == pytest.approx(2, rel=1e-3)


def test_rows_of_zero_weight_move_nothing():
    rows, _ = blobs([[0, 0], [9, 9]], 600)
    model = GradientClustering(2, seed=0)
    model.learn_many(rows + 1000, w=0)
    assert model.cost == 0
    assert model.predict_one({0: 1.0}) in model.centers
    model.learn_many(rows)
    assert sorted(model.cluster_centers_[:, 0].round().tolist()) == [0, 9]


def test_a_window_with_no_weight_left_keeps_its_centers():
    model = fitted(blobs([[0], [9]], 64)[0], 2, window_size=32, batch_size=32)
    before = model.cluster_centers_
    model.learn_many(np.full((96, 1), 50.0), w=0)
    assert np.array_equal(model.cluster_centers_, before)


def test_a_new_halflife_applies_to_the_rows_already_learned():
    model = fitted(np.array([[0.0], [0.0], [7.0]]), 1, loss="squared")
    model.flush()
    model.mutate({"halflife": 1})
    model.step()
    assert model.halflife == 1
    assert model.cluster_centers_.item() == pytest.approx(4)


def test_timed_and_untimed_rows_mix_only_where_age_does_not_matter():
    for first, second in [(1.0, None), (None, 1.0)]:
        relaxed, ageing = GradientClustering(1), GradientClustering(1, max_age=5)
        for model in (relaxed, ageing):
            model.learn_one({"a": 1}, t=first)
        relaxed.learn_one({"a": 3}, t=second)
        assert relaxed.centers == {0: {"a": 2}}
        with pytest.raises(ValueError, match="every row or to none"):
            ageing.learn_one({"a": 3}, t=second)
        assert ageing.n_learned == 1
