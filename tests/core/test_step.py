"""The fast step is the plain step, and has the paper's properties."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc import GradientClustering, losses
from streamgc._core.step import gradient_sums
from tests.support import LogCosh, blobs, fitted, plain_run, plain_shares


def make_loss(name, d, rng):
    root = rng.normal(size=(d, d))
    matrix = root @ root.T + 0.1 * np.eye(d)
    return {
        "squared": losses.Squared(),
        "huber": losses.Huber(delta=1.5 * d**0.5),
        "pseudo_huber": losses.PseudoHuber(delta=0.7),
        "mahalanobis": losses.Mahalanobis(matrix),
        "huber_matrix": losses.Huber(delta=4.0, matrix=matrix),
        "general": LogCosh(),
    }[name]


LOSSES = st.sampled_from(
    ["squared", "huber", "pseudo_huber", "mahalanobis", "huber_matrix", "general"]
)
SEEDS = st.integers(0, 2**32)


@settings(max_examples=400)
@given(
    seed=SEEDS,
    name=LOSSES,
    k=st.sampled_from([1, 2, 5, 17, 40]),
    d=st.sampled_from([1, 2, 8, 11, 33]),
    sizes=st.sampled_from([(1, 7), (16, 16), (20, 90), (32, 256), (300, 700)]),
    halflife=st.sampled_from([None, 3.0, 100.0]),
    max_age=st.sampled_from([None, 50.5]),
    fixed=st.booleans(),
    trouble=st.sets(st.sampled_from(["weights", "late", "drift", "twins", "huge", "offset"])),
)
def test_fast_step_agrees_with_the_plain_one(
    seed, name, k, d, sizes, halflife, max_age, fixed, trouble
):
    rng, (batch_size, window_size) = np.random.default_rng(seed), sizes
    n = 25 * batch_size if batch_size < 300 else 1500
    rows, _ = blobs(rng.normal(size=(k, d)) * 4, n, seed)
    weights, times, loss = np.ones(n), np.arange(n, dtype=float), make_loss(name, d, rng)
    if "drift" in trouble:
        rows += np.linspace(0, 20, n)[:, None]
    if "offset" in trouble:
        rows += 1e4
    init = rows[rng.integers(n, size=k)] + rng.normal(size=(k, d))
    if "twins" in trouble:  # repeated rows, and centers that tie for every row
        rows[1::2] = rows[: n - 1 : 2]
        init[-1] = init[0]
    if "weights" in trouble:
        weights = rng.choice([0.0, 1.0, 3.0, 1e-6, 1e9], n, p=[0.2, 0.5, 0.2, 0.09, 0.01])
    if "late" in trouble:
        times += rng.uniform(-30, 0, n)
    if "huge" in trouble:
        rows[rng.integers(n, size=3)] = rng.normal(size=(3, d)) * [[1e5], [1e9], [1e100]]
    options = {
        "window_size": window_size,
        "batch_size": batch_size,
        "halflife": halflife,
        "max_age": max_age,
        "step_size": 1.3 / loss.L if fixed else None,
    }
    model = GradientClustering(k, loss=loss, init=init, relocate=False, **options)

    for start in range(0, n, batch_size):
        stop, before = start + batch_size, model.cluster_centers_
        t = times[start:stop] if "late" in trouble else None
        model.learn_many(rows[start:stop], weights[start:stop], t)
        # Each step starts from the model's own centers, since rounding would decide a later tie.
        window = slice(max(0, stop - window_size), stop)
        size = window.stop - window.start
        ageing = {"halflife": halflife, "max_age": max_age}
        p = plain_shares(weights[window], times[window], times[:stop].max(), **ageing)
        args = (rows[window], p, times[window], size, size, options["step_size"])
        expected = next(plain_run(loss, before, *args))
        sizes = np.maximum(1, np.maximum(abs(expected), abs(before)).max(axis=1, keepdims=True))
        assert (abs(model.cluster_centers_ - expected) <= 1e-9 * sizes).all()


@pytest.mark.parametrize("name", ["squared", "huber", "pseudo_huber", "mahalanobis", "general"])
def test_error_does_not_build_up_over_a_long_dirty_stream(name):
    rng, n = np.random.default_rng(0), 40_000
    places = rng.normal(size=(4, 3)) * 10
    rows = blobs(places, n)[0] + np.linspace(0, 30, n)[:, None]
    rows[::97] += rng.normal(size=(len(rows[::97]), 3)) * 300
    weights, loss = rng.exponential(size=n), make_loss(name, 3, rng)
    options = {"window_size": 500, "batch_size": 50, "halflife": 200.0}
    model = GradientClustering(4, loss=loss, init=places, relocate=False, **options)
    model.learn_many(rows, weights)
    *_, expected = plain_run(loss, places, rows, weights, np.arange(n), **options)
    np.testing.assert_allclose(model.cluster_centers_, expected, rtol=0, atol=1e-9)


def test_a_huge_row_leaves_no_trace_in_the_running_sums():
    rows = blobs([[0.0, 0.0]], 400)[0]
    rows[50] = 1e15
    model = fitted(rows, 1, loss="squared", init=[[0, 0]], window_size=100, batch_size=10)
    np.testing.assert_allclose(model.cluster_centers_[0], rows[-100:].mean(axis=0), atol=1e-12)


def test_a_tie_goes_to_the_lowest_label():
    rows = np.column_stack([np.zeros(32), np.arange(32.0)])
    options = {"loss": "squared", "relocate": False, "batch_size": 32}
    model = fitted(rows, 3, init=[[9, 9e3], [1, 0], [-1, 0]], **options)
    assert model.cluster_centers_.tolist() == [[9, 9e3], [0, 15.5], [-1, 0]]


def test_default_step_on_the_squared_loss_is_lloyds_update():
    rows, labels = blobs([[0, 0], [20, 0]], 256)
    model = fitted(rows, 2, loss="squared", init=[[3, 3], [15, 1]], relocate=False)
    means = [rows[labels == c].mean(axis=0) for c in range(2)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-12)


@settings(max_examples=60)
@given(
    seed=SEEDS, name=st.one_of(LOSSES, st.just("automatic")), share=st.sampled_from([0, 1, 1.99])
)
def test_cost_never_rises_on_a_fixed_window(seed, name, share):
    rng = np.random.default_rng(seed)
    rows = rng.standard_t(2, (200, 3)) * 3
    loss = losses.Huber() if name == "automatic" else make_loss(name, 3, rng)
    model = GradientClustering(4, loss, init=rows[:4] + 5, step_size=share / loss.L or None, seed=0)
    model.learn_many(rows, w=rng.exponential(size=200))
    model.flush()
    costs = []
    for _ in range(25):
        costs.append(model.cost)
        model.step()
    assert (np.diff(costs) <= 1e-12 * costs[0]).all()
    assert costs[-1] < costs[0]


@settings(max_examples=40)
@given(seed=SEEDS, name=LOSSES)
def test_converge_reaches_the_papers_fixed_point(seed, name):
    rng = np.random.default_rng(seed)
    rows, _ = blobs(rng.normal(size=(3, 2)) * 5, 150, seed)
    loss, weights = make_loss(name, 2, rng), rng.uniform(0.5, 2, 150)
    model = GradientClustering(3, loss, init=rows[:3], relocate=False)
    model.learn_many(rows, weights)
    assert 1 < model.converge(tol=1e-12, max_steps=5000) < 5000
    p = weights / weights.sum()
    assert abs(gradient_sums(loss, model.cluster_centers_, rows, p).gradient).max() < 1e-9
    assert model.cost == pytest.approx(
        p @ loss.f(model.cluster_centers_, rows[:, None]).min(axis=1)
    )


def test_automatic_delta_is_the_median_distance_plus_three_deviations():
    rows = blobs([[0.0] * 4], 256)[0]
    rows[:10] += 100
    model = fitted(rows, 1, init=[[0.0] * 4], relocate=False)
    r = np.linalg.norm(rows - model.cluster_centers_, axis=1)
    delta = np.median(r) + 3 * 1.4826 * np.median(abs(r - np.median(r)))
    assert model.cost == pytest.approx(losses.Huber(delta).phi(r).mean(), rel=0.02)


def test_a_general_loss_is_called_on_blocks_and_spared_most_distances():
    calls = []

    class Counted(LogCosh):
        def g(self, x, y):
            calls.append(np.prod(np.broadcast_shapes(x.shape, y.shape)[:-1]))
            return super().g(x, y)

    places = 30 * np.eye(16)
    rows = blobs(places, 4096 + 2560)[0]
    model = fitted(rows[:4096], 16, loss=Counted(), init=places, relocate=False)
    calls.clear()
    model.learn_many(rows[4096:])
    assert len(calls) < 100
    assert sum(calls) < 10 * 4096 * 16 / 4


@pytest.mark.parametrize("loss", [losses.Huber(delta=4.0), LogCosh()])
def test_features_that_appear_late_give_what_columns_of_zeros_would(loss):
    rng, n, d = np.random.default_rng(0), 600, 30
    rows = blobs(rng.normal(size=(3, d)) * 4, n)[0]
    widths = 2 + np.arange(n) // 21
    rows[np.arange(d) >= widths[:, None]] = 0
    options = {"window_size": 100, "batch_size": 10}
    model = GradientClustering(3, loss, init=rows[:3, :2], relocate=False, **options)
    for row, width in zip(rows, widths, strict=True):
        model.learn_one(dict(enumerate(row[:width])))
    *_, expected = plain_run(loss, rows[:3], rows, np.ones(n), np.arange(n), **options)
    np.testing.assert_allclose(model.cluster_centers_, expected, rtol=0, atol=1e-9)
