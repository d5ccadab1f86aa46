"""With no k given, clusters are found that outnumber a survey's usual cells."""

import numpy as np
import pytest

from benchmarks.feeds import grid
from tests.support import blobs, fitted


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("side", "gap", "n"), [(10, 5.5, 5120), (14, 15, 8192), (14, 7, 20480)])
def test_a_grid_of_many_clusters_is_not_taken_for_a_flat_cloud(side, gap, n, seed):
    places = grid(side, gap)
    model = fitted(blobs(places, n, seed)[0], "auto", seed=seed)
    assert abs(len(model.centers) - len(places)) <= len(places) // 50
    off = np.linalg.norm(model.cluster_centers_[:, None] - places, axis=2).min(axis=0)
    assert np.mean(off < 1) > 0.97
