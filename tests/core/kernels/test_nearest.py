import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc import GradientClustering
from streamgc._core.kernels.nearest import LABELS_ONLY, nearest
from streamgc._core.rows import Points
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
