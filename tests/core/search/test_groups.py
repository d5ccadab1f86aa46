"""With no k given, clusters of any shape are found, and as many as there are."""

import numpy as np
import pytest

from benchmarks import feeds
from benchmarks.feeds import grid
from benchmarks.streams import agreement
from streamgc.sklearn import GradientClusterer
from tests.model.streams import Fair
from tests.support import LogCosh, blobs, fitted


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("side", "gap", "n"), [(10, 5.5, 5120), (14, 15, 8192), (14, 7, 20480)])
def test_a_grid_of_many_clusters_is_not_taken_for_a_flat_cloud(side, gap, n, seed):
    places = grid(side, gap)
    model = fitted(blobs(places, n, seed)[0], "auto", seed=seed)
    assert abs(len(model.centers) - len(places)) <= len(places) // 50
    off = np.linalg.norm(model.cluster_centers_[:, None] - places, axis=2).min(axis=0)
    assert np.mean(off < 1) > 0.97


def is_right(model, rows, truth):
    return (
        len(model.centers) == len(set(truth)) and agreement(truth, model.predict_many(rows)) > 0.95
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["stream", "fit"])
@pytest.mark.parametrize("feed", feeds.SHAPES, ids=lambda feed: feed.__name__)
def test_curved_clusters_are_found_whole_in_most_runs(feed, how):
    def run(seed):
        rows, truth = feed(seed)
        if how == "stream":
            return is_right(fitted(rows, "auto", seed=seed), rows, truth)
        return is_right(GradientClusterer("auto", random_state=seed).fit(rows).model_, rows, truth)

    assert sum(map(run, range(10))) > 5


@pytest.mark.parametrize("loss", [Fair(), LogCosh()], ids=["radial", "general"])
def test_curved_clusters_are_found_under_a_plugin_loss(loss):
    rows, truth = feeds.moons(n=2048)
    assert is_right(fitted(rows, "auto", loss=loss), rows, truth)


@pytest.mark.parametrize("seed", range(3))
def test_labels_hold_from_the_first_few_dozen_rows_into_the_first_step(seed):
    rows = blobs(30 * np.eye(3), 300, seed)[0]
    found = [fitted(rows[:n], "auto").predict_many(rows).tolist() for n in (32, 64, 128, 192, 300)]
    assert found == [found[0]] * 5
