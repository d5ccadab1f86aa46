"""`distances_one` and `distances_many`."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from streamgc import GradientClustering, losses
from tests.model.streams import KINDS, stream_of
from tests.support import blobs, dicts, fitted, with_an_ended_cluster

ROWS = blobs(10 * np.eye(3) + 5, 300)[0]


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        ("huber", cdist),
        ("cosine", lambda rows, centers: np.sqrt(2 * cdist(rows, centers, "cosine"))),
        (losses.Mahalanobis(np.diag([1, 0.25, 1])), lambda a, b: cdist(a, b, w=[1, 0.25, 1])),
    ],
    ids=["huber", "cosine", "mahalanobis"],
)
def test_they_are_under_the_metric_of_the_loss(loss, expected):
    model = fitted(ROWS, 3, loss=loss)
    np.testing.assert_allclose(model.distances_many(ROWS), expected(ROWS, model.cluster_centers_))


@pytest.mark.parametrize("kind", KINDS)
def test_the_least_is_that_of_the_predicted_label_and_reading_changes_nothing(kind):
    stream = stream_of(kind)
    stream.learn_many(model := stream.model(), 0, 70)
    before, rows = model.centers, stream.rows[:40]
    nearest = model.cluster_labels_[model.distances_many(rows).argmin(axis=1)]
    np.testing.assert_array_equal(nearest, model.predict_many(rows))
    assert model.centers == before


def test_one_row_has_them_by_label_and_a_frame_by_its_names():
    model, rows = with_an_ended_cluster(), ROWS[:4, :2]
    expected = cdist(rows, model.cluster_centers_)
    for x, own in zip(dicts(rows), expected, strict=True):
        assert model.distances_one(x) == pytest.approx(dict(zip([1, 2, 3], own, strict=True)))
    np.testing.assert_allclose(model.distances_many(pd.DataFrame(rows)[[1, 0]]), expected)


def test_no_rows_and_no_learning_give_the_right_shapes():
    assert fitted(ROWS, 3).distances_many(ROWS[:0]).shape == (0, 3)
    assert GradientClustering(2).distances_one({"a": 1.0}) == {0: 0.0, 1: 0.0}


def test_a_bad_row_is_refused_by_its_feature():
    with pytest.raises(ValueError, match="feature 1 is NaN"):
        fitted(ROWS, 3, missing="raise").distances_one({0: 1.0, 1: np.nan, 2: 1.0})
