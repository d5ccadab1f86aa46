"""A model fitted to rows as a whole."""

import numpy as np
import pytest

from benchmarks.streams import agreement, stream
from streamgc import GradientClustering
from streamgc._internal import fit_rows
from tests.model.streams import reopened
from tests.support import blobs, fitted


@pytest.mark.parametrize("k", [8, "auto"])
def test_sorted_rows_get_a_fixed_point_with_labels_from_0_and_no_past(k):
    rows, truth = stream("outliers", n=2000)
    model = GradientClustering(k, seed=0)
    fit_rows(model, rows[np.argsort(truth)])
    assert agreement(truth, model.predict_many(rows)) > 0.99
    assert (model.cluster_labels_.tolist(), model.events()) == (list(range(8)), [])
    assert model.n_learned == 2000
    assert model.converge(tol=1e-3) == 1


def test_weights_count():
    model = GradientClustering(1, loss="squared", seed=0)
    fit_rows(model, np.array([[0.0], [10.0], [500.0]]), [3, 1, 0])
    assert model.cluster_centers_.item() == pytest.approx(2.5, abs=1e-3)


def test_it_can_be_stored_and_goes_on_as_a_stream():
    model = GradientClustering("auto", seed=0)
    fit_rows(model, blobs([[0, 0], [30, 0]], 1000)[0])
    twin, later = reopened(model), blobs([[0, 0], [30, 0], [0, 30]], 1024, seed=1)[0]
    model.learn_many(later)
    twin.learn_many(later)
    assert [(event["kind"], event["label"]) for event in model.events()] == [("birth", 2)]
    assert twin.centers == model.centers


@pytest.mark.parametrize(("learned", "n"), [(0, 0), (0, 65), (1, 10)])
def test_only_a_new_model_and_rows_that_fit_its_window_are_accepted(learned, n):
    model = fitted(np.ones((learned, 2)), 2, window_size=64)
    with pytest.raises(ValueError, match="a new model can be fitted to between 1 and window_size"):
        fit_rows(model, np.ones((n, 2)))
    assert model.n_learned == learned
