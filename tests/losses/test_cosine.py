import numpy as np
import pytest
from scipy import optimize, spatial

from streamgc import GradientClustering
from streamgc.losses import Cosine
from tests.losses.streams import embeddings


def test_the_cost_is_one_minus_the_cosine():
    rows, _ = embeddings(0, n=30)
    unit = Cosine().to_domain(rows)
    expected = spatial.distance.cdist(rows, rows[:4], "cosine")
    np.testing.assert_allclose(Cosine().f(unit[:4], unit[:, None]), expected, atol=1e-12)


@pytest.mark.parametrize("size", [1e-310, 1e-170, 1.0, 1e150, 1e170])
def test_a_row_of_any_size_keeps_its_direction(size):
    np.testing.assert_allclose(Cosine().to_domain(size * np.array([3.0, -4.0])), [0.6, -0.8])


def test_centers_converge_to_an_optimisers_answer():
    rows, _ = embeddings(1, k=3, d=8, n=300, noise=0.3, drift=0)
    model = GradientClustering(n_clusters=3, loss="cosine", seed=0)
    model.learn_many(rows)
    model.converge()
    for label, center in enumerate(model.cluster_centers_):
        own = rows[model.predict_many(rows) == label]

        def cost(x, own=own):
            return spatial.distance.cdist(x[None], own, "cosine").mean()

        best = optimize.minimize(cost, own[0] / np.linalg.norm(own[0]), tol=1e-10).x
        np.testing.assert_allclose(center, best / np.linalg.norm(best), atol=1e-5)


def test_rows_that_cancel_leave_their_center_where_it_was():
    model = GradientClustering(n_clusters=1, loss="cosine", init=[[0.6, 0.8]], relocate=False)
    model.learn_many(np.array([[1.0, 2.0], [-1.0, -2.0]]))
    model.flush()
    np.testing.assert_allclose(model.cluster_centers_, [[0.6, 0.8]])


def test_gaps_are_filled_in_proportion_to_what_the_row_has():
    center, rows = np.array([0.6, 0.0, -0.8]), np.array([[6, 0, np.nan], [np.nan] * 3])
    np.testing.assert_allclose(Cosine().fill(center, rows), [[6, 0, -8], center])


def test_the_longest_allowed_fixed_step_still_descends():
    rows, _ = embeddings(0, k=1, d=16, n=200, noise=2)
    model = GradientClustering(
        n_clusters=1, loss="cosine", step_size=1.9, batch_size=200, init=rows[:1], relocate=False
    )
    model.learn_many(rows)
    mean = Cosine().to_domain(rows).mean(axis=0)
    for _ in range(5):
        model.step()
        assert model.cost == pytest.approx(1 - np.linalg.norm(mean))
