import numpy as np
import pytest
from scipy import optimize, spatial

from streamgc import GradientClustering
from streamgc.losses import JensenShannon
from tests.losses.streams import histograms


def on_simplex(objective, d, epsilon):
    result = optimize.minimize(
        objective,
        np.full(d, 1 / d),
        method="SLSQP",
        bounds=[(epsilon, 1)] * d,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    assert result.success
    return result.x


def assert_in_domain(centers, epsilon=1e-6):
    np.testing.assert_allclose(centers.sum(axis=-1), 1, atol=1e-12)
    assert centers.min() >= epsilon


def test_the_metric_matches_scipy_on_counts_with_empty_bins():
    counts, _ = histograms(0, n=40)
    loss = JensenShannon()
    rows = loss.to_domain(counts)
    expected = spatial.distance.cdist(counts, counts[:5], "jensenshannon")
    np.testing.assert_allclose(loss.g(rows[:5], rows[:, None]), expected, atol=1e-12)


def test_the_metric_keeps_its_digits_between_near_histograms():
    x, move = np.array([0.5, 0.5]), np.array([2.0**-40, -(2.0**-40)])
    assert JensenShannon().g(x, x + move) == pytest.approx(2.0**-40 / 2**0.5, rel=1e-3, abs=0)


@pytest.mark.parametrize("size", [0.1, 1.0, 5.0])
def test_projection_finds_the_nearest_point_of_the_restricted_simplex(size):
    point = size * np.random.default_rng(0).normal(size=6)
    nearest = on_simplex(lambda x: ((x - point) ** 2).sum() / size**2, 6, 0.02)
    np.testing.assert_allclose(JensenShannon(0.02).project(point), nearest, atol=1e-6)


def test_projection_of_a_huge_point_is_still_in_the_domain():
    assert_in_domain(JensenShannon().project(np.array([1e150, 1e150, -1e150])))


@pytest.mark.parametrize("epsilon", [1e-6, 0.03])
def test_the_default_step_never_raises_the_cost_even_from_a_corner(epsilon):
    loss = JensenShannon(epsilon)
    rows = loss.to_domain(histograms(1, k=2, d=12, n=50, draws=6)[0])
    rows[0] = 0
    centers = loss.project(np.eye(12))
    costs = []
    for _ in range(40):
        costs.append(loss.f(centers, rows[:, None]).mean(axis=0))
        centers = loss.descend(centers, loss.grad_f(centers, rows[:, None]).mean(axis=0))
        assert_in_domain(centers, epsilon)
    assert np.diff(costs, axis=0).max() < 1e-14
    assert (costs[-1] < costs[0] - 0.01).all()


@pytest.mark.parametrize(("epsilon", "step_size"), [(1e-6, None), (0.02, None), (0.02, 0.07)])
def test_centers_converge_to_an_optimisers_answer_and_not_to_the_mean(epsilon, step_size):
    counts, _ = histograms(2, k=2, d=6, n=400, draws=30, drift=0)
    loss = JensenShannon(epsilon)
    model = GradientClustering(n_clusters=2, loss=loss, step_size=step_size, seed=0)
    model.learn_many(counts)
    model.converge(tol=1e-9, max_steps=5000)
    assert_in_domain(model.cluster_centers_, epsilon)
    for label, center in enumerate(model.cluster_centers_):
        own = counts[model.predict_many(counts) == label]

        def cost(x, own=own):
            return (spatial.distance.jensenshannon(x[None], own, axis=1) ** 2).mean()

        np.testing.assert_allclose(center, on_simplex(cost, 6, epsilon), atol=2e-4)
        assert np.abs(center - loss.to_domain(own).mean(axis=0)).max() > 2e-3


def test_a_negative_count_is_refused_at_the_call_that_brings_it():
    model = GradientClustering(n_clusters=2, loss="jensen_shannon", seed=0)
    model.learn_many(histograms(0, d=2, n=300)[0])
    before = model.centers
    for call in (model.learn_one, model.predict_one):
        with pytest.raises(ValueError, match="negative value -2"):
            call({0: 1.0, 1: -2.0})
    assert (model.n_learned, model.centers) == (300, before)


def test_an_epsilon_that_leaves_no_room_is_refused():
    with pytest.raises(ValueError, match="epsilon"):
        JensenShannon(0.5)
    with pytest.raises(ValueError, match=r"epsilon=0\.1 in each of 10 bins"):
        GradientClustering(loss="jensen_shannon:epsilon=0.1").learn_many(np.ones((3, 10)))


def test_gaps_are_filled_in_proportion_to_what_the_row_has():
    center, rows = np.array([0.5, 0.3, 0.2]), np.array([[50, 30, np.nan], [np.nan] * 3])
    np.testing.assert_allclose(JensenShannon().fill(center, rows), [[50, 30, 20], center])


@pytest.mark.parametrize("batch_size", [8, 32])
def test_centers_stay_in_the_domain_as_bins_appear(batch_size):
    model = GradientClustering(2, "jensen_shannon", batch_size=batch_size, seed=0)
    for i in range(60):
        model.learn_one({"ab"[i % 2]: 5, f"word{i // 3}": 1})
        assert_in_domain(model.cluster_centers_)
    assert model.predict_one({"a": 1}) != model.predict_one({"b": 1})
