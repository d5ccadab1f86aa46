import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamgc import GradientClustering
from streamgc._core.kernels.nearest import LABELS_ONLY, distances, nearest, squares
from streamgc._core.rows import NO_VALUES, Points, SparseRows
from tests.support import dicts


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    k=st.integers(1, 50),
    d=st.integers(1, 40),
    n=st.integers(1, 60),
    unit=st.sampled_from([1e-100, 1e-6, 1.0, 1e100]),
    offset=st.sampled_from([0.0, 1e9]),
    stray=st.sampled_from([1.0, 1e6, 1e40]),
)
def test_assignment_is_exact_and_its_bound_is_safe(seed, k, d, n, unit, offset, stray):
    rng = np.random.default_rng(seed)
    centers, rows = rng.normal(size=(k, d)), rng.normal(size=(n, d))
    # Some rows are a hair from half way between two centers, which float32 cannot resolve.
    rows[::2] = (centers[0] + centers[-1]) / 2 + 1e-6 * rows[::2]
    centers[k // 2] *= stray
    centers, rows = (centers + offset) * unit, (rows + offset) * unit
    labels, first, second = nearest(centers, Points(rows))
    assert np.array_equal(nearest(centers, Points(rows), LABELS_ONLY).labels, labels)

    distances = np.linalg.norm(rows[:, None] - centers, axis=-1)
    np.testing.assert_allclose(distances[np.arange(n), labels], distances.min(axis=1), rtol=1e-14)
    np.testing.assert_allclose(first, distances.min(axis=1), rtol=1e-14)
    if k > 1:
        next_ = np.sort(distances, axis=1)[:, 1]
        assert (second <= next_ * (1 + 1e-14)).all()
        assert (second >= first).all()


@pytest.mark.parametrize("d", [1, 16])
def test_float32_rows_at_a_large_offset_get_the_truly_nearest_center(d):
    model = GradientClustering(2, init=[[1e5] * d, [1e5 + 1] * d])
    rows = (1e5 + np.linspace(0, 1, 64)[:, None] * np.ones(d)).astype(np.float32)
    expected = [0] * 32 + [1] * 32
    assert model.predict_many(rows).tolist() == expected
    assert [model.predict_one(x) for x in dicts(rows)] == expected


@settings(max_examples=200)
@example(
    seed=6, shape=(13, 16, 33), store="float32", unit=1e-42, offset=1e4, stray=1.0, scaled=False
)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from([(1, 1, 1), (2, 3, 17), (13, 16, 33), (40, 70, 50), (9, 1000, 20)]),
    store=st.sampled_from(["float32", "float64", "sparse"]),
    unit=st.sampled_from([1e-140, 1e-42, 1e-30, 1.0, 1e19, 1e30, 1e140]),
    offset=st.sampled_from([0.0, 1e4]),
    stray=st.sampled_from([1.0, 1e6]),
    scaled=st.booleans(),
)
def test_in_any_store_labels_are_exact_bounds_safe_and_estimates_close(
    seed, shape, store, unit, offset, stray, scaled
):
    rng, (k, d, n) = np.random.default_rng(seed), shape
    centers = rng.normal(size=(k, d)) + offset
    rows = centers[rng.integers(k, size=n)] + rng.normal(size=(n, d)) * rng.choice(
        [1e-4, 1], (n, 1)
    )
    rows[::3] = (centers[0] + centers[-1]) / 2 + 1e-6 * rng.normal(size=d)
    rows[-1] *= stray * 1e-3
    centers[k // 2] *= stray
    if store == "float32":
        rows = (rows * min(max(unit, 1e-42), 1e27)).astype(np.float32)
    else:
        rows *= unit
    scales = NO_VALUES
    if scaled:  # as under the cosine loss
        lengths = np.linalg.norm(rows.astype(float), axis=1)
        scales = 1 / np.where(lengths > 0, lengths, np.inf)
        centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    else:
        centers *= unit
    points = Points(SparseRows.of(rows) if store == "sparse" else rows, scales)
    exact = np.linalg.norm(points.matrix()[:, None] - centers, axis=-1)
    ranked = np.sort(exact, axis=1)
    # A scaled row is rounded before its difference is taken, and sparse squares are expanded.
    rtol, atol = 1e-6 if store == "sparse" else 1e-13, 1e-15 * scaled

    for exact_from in (LABELS_ONLY, 0.0, np.inf):
        labels, first, second = nearest(centers, points, exact_from)
        np.testing.assert_allclose(exact[np.arange(n), labels], ranked[:, 0], rtol, atol)
        if exact_from == exact_from:
            assert (first >= ranked[:, 0] * (1 - rtol) - atol).all()
            assert (first <= ranked[:, 0] * (1.002 if exact_from else 1 + rtol) + atol).all()
            assert k == 1 or (second <= ranked[:, 1] * (1 + rtol) + atol).all()
    np.testing.assert_allclose(distances(centers, points).T, exact, 0.002, atol)
    order, radius = np.arange(n)[::-1].copy(), np.median(exact) or 1.0
    table, in_radii = squares(centers, points, order, radius), np.minimum(exact / radius, 1e15)
    np.testing.assert_allclose(
        np.sqrt(table[:, :n].T), in_radii[order], 0.002, 1e-6 + atol / radius
    )
    assert np.isnan(table[:, n:]).all()
