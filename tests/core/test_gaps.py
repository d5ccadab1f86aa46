"""`missing="impute"`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks.streams import Labelled, agreement, prequential, stream
from streamgc import GradientClustering
from tests.support import LogCosh, blobs, fitted, misses

PLACES = np.array([[100, 100, 100], [130, 160, 70]])


def punched(rows, share):
    return np.where(np.random.default_rng(1).random(rows.shape) < share, np.nan, rows)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_row_is_labelled_by_the_features_it_has(gap):
    model = GradientClustering(2, init=[{"a": 0, "b": 0}, {"a": 4, "b": 900}], missing="impute")
    assert model.predict_one({"a": 3, "b": gap}) == 1
    assert model.predict_one({"a": 3}) == 0  # absent is still 0
    for frame in (
        pd.DataFrame({"a": [3, 1], "b": [gap, gap]}),
        pl.DataFrame({"a": [3, 1], "b": None}),
    ):
        assert list(model.predict_many(frame)) == [1, 0]


@pytest.mark.parametrize("options", [{}, {"scale": True}, {"loss": LogCosh()}])
def test_gaps_drag_no_center(options):
    rows = punched(blobs(PLACES, 2048)[0], 0.3)
    assert misses(fitted(rows, 2, missing="impute", **options), PLACES) < 0.3


def test_centers_converge_to_the_mean_of_the_values_that_are_there():
    rows, labels = blobs(PLACES, 300)
    rows[:, 1:] = punched(rows[:, 1:], 0.5)
    model = fitted(rows, 2, loss="squared", init=PLACES + 3, relocate=False, missing="impute")
    model.converge()
    means = [np.nanmean(rows[labels == c], axis=0) for c in range(2)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-8)


@pytest.mark.parametrize("d", [16, 100])
def test_new_clusters_are_found_though_nearly_every_row_has_gaps(d):
    rows, labels = stream("jump", d=d, k=5, n=16_384)
    model = GradientClustering(5, missing="impute", seed=0)
    data = Labelled(punched(rows, 0.2), labels)
    assert prequential(model.learn_many, model.predict_many, data) > 0.99


def test_rows_and_columns_of_nothing_but_gaps_are_harmless():
    rows, labels = blobs(PLACES, 2048)
    holed = rows.copy()
    holed[:600, 2] = holed[::5] = np.nan
    model = fitted(holed, 2, missing="impute")
    assert agreement(labels, model.predict_many(rows)) == 1
    assert misses(model, PLACES) < 1


def test_infinity_is_no_gap():
    with pytest.raises(ValueError, match="feature 1 in row 0 is inf"):
        fitted(np.array([[np.nan, np.inf]]), 1, missing="impute")
