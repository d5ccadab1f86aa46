import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from streamgc._whole import sampling
from streamgc._whole.routine import fit_whole
from streamgc._whole.rows import Spool, Weighted, in_memory

CENTERS = np.array([[0.0, 0], [30, 5], [10, 40]])
FAR = np.array([150.0, -90])


def blobs(n, rare=0, scattered=0):
    """Return rows sorted by cluster, then any of a far cluster, then any outliers."""
    rng = np.random.default_rng(0)
    middles = np.vstack([np.repeat(CENTERS, n // 3, axis=0), np.tile(FAR, (rare, 1))])
    outliers = rng.uniform(-1000, 1000, (scattered, 2))
    return np.vstack([middles + rng.normal(size=middles.shape), outliers])


def fit(rows, weights=None, **settings):
    weights = np.ones(rows.shape[0]) if weights is None else weights
    return fit_whole({"n_clusters": 3, "seed": 0} | settings, in_memory(Weighted(rows, weights)))


def misses(model, centers):
    return np.linalg.norm(model.cluster_centers_[:, None] - centers, axis=2).min(axis=0)


def test_the_order_of_rows_that_fit_in_the_window_changes_nothing():
    rows = blobs(900)
    models = (fit(each, n_clusters=7).model for each in (rows, rows[::-1]))
    np.testing.assert_array_equal(*(model.cluster_centers_ for model in models))


def test_sparse_and_dense_rows_are_put_in_one_order():
    rows = np.random.default_rng(0).integers(3, size=(50, 9)).astype(float)
    orders = (sampling.scrambling(Weighted(x, np.ones(50))) for x in (rows, sparse.csr_array(rows)))
    np.testing.assert_array_equal(*orders)


def test_a_sample_keeps_heavy_rows_and_estimates_any_sum():
    weights = np.append(np.ones(50_000), 5000)
    parts = (Weighted(np.arange(50_001.0)[i::9, None], weights[i::9]) for i in range(9))
    rows, drawn = sampling.draw(parts, 2000, np.random.default_rng(0))
    assert (len(rows), drawn[rows[:, 0] == 50_000].tolist()) == (2000, [5000])
    assert drawn[rows[:, 0] < 25_000].sum() == pytest.approx(25_000, rel=0.1)


@pytest.mark.parametrize("scattered", [0, 300])
@pytest.mark.parametrize("n_clusters", [4, "auto"])
def test_a_rare_cluster_survives_the_sampling_with_its_true_share(n_clusters, scattered):
    model, n_rows, n_sampled = fit(
        blobs(90_000, 20, scattered), n_clusters=n_clusters, window_size=2000
    )
    assert (n_rows, len(model.centers)) == (90_020 + scattered, 4)
    assert n_sampled <= 2000
    assert misses(model, [*CENTERS, FAR]).max() < 0.7
    assert model.clusters()[model.predict_many([FAR])[0]]["weight"] < 0.005


def test_a_rare_cluster_is_found_among_many_times_as_many_outliers():
    model = fit(blobs(90_000, 100, 5000), n_clusters=4, window_size=8000).model
    assert misses(model, [*CENTERS, FAR]).max() < 0.7


def test_a_rare_cluster_takes_no_center_that_a_large_one_needs():
    assert misses(fit(blobs(30_000, rare=20), window_size=2000).model, CENTERS).max() < 0.3


def test_scattered_outliers_are_not_made_into_rare_clusters():
    model = fit(blobs(30_000, scattered=1500), n_clusters="auto", window_size=4000).model
    assert len(model.centers) == 3


def test_a_loss_that_counts_far_rows_in_full_sees_them_all():
    rows = blobs(30_000, rare=20)
    model = fit(rows, n_clusters=4, loss="squared", window_size=1000).model
    assert misses(model, [*CENTERS, FAR]).max() < 1.5


def test_a_stream_can_go_on_from_a_sample_and_outweigh_it():
    model = fit(blobs(30_000), window_size=1000, track_drift=False).model
    labels = model.predict_many(CENTERS)
    model.learn_many(np.random.default_rng(1).permutation(blobs(501)) + 1)
    model.converge()
    np.testing.assert_allclose(model.cluster_centers_[labels], CENTERS + 0.5, atol=0.2)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    def peak(repeats):
        rows, spool = blobs(300_000), Spool(2)
        tracemalloc.start()
        for _ in range(repeats):
            spool.add(rows, np.ones(len(rows)))
        assert fit_whole({"n_clusters": 3, "seed": 0}, spool.parts).n_rows == repeats * len(rows)
        spool.close()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)  # loads kernels
    assert peak(30) < 1.2 * peak(5)
