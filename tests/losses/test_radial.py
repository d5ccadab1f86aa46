"""Squared, Huber, pseudo-Huber and Mahalanobis, against their textbook forms."""

import pickle

import numpy as np
import pytest
from scipy import optimize, spatial, special

from streamgc import GradientClustering
from streamgc.losses import Huber, Mahalanobis, PseudoHuber, Squared
from tests.losses.specimens import variant

A = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, -1.0], [0.0, -1.0, 0.5]])
LOSSES = [Squared(), Huber(1.5), PseudoHuber(1.5), Mahalanobis(A), Huber(1.5, A)]


@pytest.fixture
def points():
    rng = np.random.default_rng(0)
    return rng.normal(size=(4, 3)), rng.normal(size=(50, 3)) * rng.lognormal(size=(50, 1))


def test_costs_match_scipy(points):
    x, y = points
    r, whitened = spatial.distance.cdist(y, x), spatial.distance.cdist(y, x, "mahalanobis", VI=A)
    expected = [
        (r, r**2 / 2),
        (r, special.huber(1.5, r)),
        (r, special.pseudo_huber(1.5, r)),
        (whitened, whitened**2 / 2),
        (whitened, special.huber(1.5, whitened)),
    ]
    for loss, (distance, cost) in zip(LOSSES, expected, strict=True):
        np.testing.assert_allclose(loss.g(x, y[:, None]), distance, rtol=1e-12)
        np.testing.assert_allclose(loss.f(x, y[:, None]), cost, rtol=1e-12)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_gradients_match_finite_differences(loss, points):
    x, y = points
    numeric = optimize.approx_fprime(x[0], lambda center: loss.f(center, y))
    np.testing.assert_allclose(loss.grad_f(x[0], y), numeric, atol=1e-4)
    np.testing.assert_array_equal(loss.grad_f(y, y), 0)


@pytest.mark.parametrize("kind", [Huber, PseudoHuber])
@pytest.mark.parametrize("delta", [1e-200, 1e-9, 1.0, 1e150, 1e200])
def test_profiles_hold_from_zero_to_the_largest_distance(kind, delta):
    loss, r = kind(delta), np.append(0, np.logspace(-150, 153, 304))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        cost, pull = loss.phi(r), loss.dphi(r)
    assert cost[0] == pull[0] == 0
    assert (np.diff(cost) >= 0).all()
    assert (pull <= np.minimum(r, delta) * (1 + 1e-12)).all()


def test_pseudo_huber_keeps_its_digits_near_zero():
    assert PseudoHuber(1e3).phi(np.array(1e-9)) == pytest.approx(5e-19, rel=1e-12, abs=0)


def test_l_is_one_times_the_largest_eigenvalue():
    assert Squared().L == Huber(7.0).L == PseudoHuber(7.0).L == 1
    assert pytest.approx(8) == Mahalanobis(np.diag([0.5, 8.0])).L


def test_only_an_automatic_delta_adapts_and_only_on_a_copy():
    automatic, fixed = Huber(), Huber(2.0)
    assert (automatic.adapt(5.0).delta, automatic.delta) == (5.0, None)
    assert fixed.adapt(5.0).delta == 2.0


def test_a_new_profile_does_not_inherit_the_quadratic_zone():
    assert variant(Huber, dphi=np.tanh).quadratic_radius == 0
    assert variant(Huber, robust=False).quadratic_radius == 1


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (None, "required"),
        ([1, 2], "square"),
        ([[1, 2], [3]], "square table"),
        ("identity", "square table"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 1], [1, 1]], "positive definite"),
    ],
)
def test_a_bad_matrix_is_refused_at_once(matrix, message):
    with pytest.raises(ValueError, match=message):
        Mahalanobis(matrix)


def test_rows_that_do_not_fit_the_matrix_are_refused():
    model = GradientClustering(n_clusters=2, loss=Mahalanobis(A))
    with pytest.raises(ValueError, match=r"3 × 3.*2 features"):
        model.learn_many(np.ones((5, 2)))
    assert model.n_learned == 0


def test_a_badly_conditioned_matrix_reaches_the_mean_in_one_step(points):
    x, y = points
    loss = pickle.loads(pickle.dumps(Mahalanobis(np.diag([1e6, 1.0, 1e-6]))))
    moved = loss.descend(x[0], loss.grad_f(x[0], y).mean(axis=0))
    np.testing.assert_allclose(moved, y.mean(axis=0), rtol=1e-9)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_center_converges_to_an_optimisers_answer(loss, points):
    _, y = points
    model = GradientClustering(n_clusters=1, loss=loss, seed=0)
    model.learn_many(y)
    model.converge()
    best = optimize.minimize(lambda x: loss.f(x, y).mean(), np.zeros(3), tol=1e-10).x
    np.testing.assert_allclose(model.cluster_centers_[0], best, atol=1e-4)
