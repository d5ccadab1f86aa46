"""With no k given, noise among the clusters founds none, and wide or small clusters are kept."""

import numpy as np
import pytest

from benchmarks.streams import Labelled, noisy, stream
from tests.support import LogCosh, blobs, fitted, misses

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))]
CORNERS = np.array([[0.0, 0], [30, 0], [0, 30], [30, 30]])


def middles(data):
    return [data.rows[data.labels == c].mean(axis=0) for c in range(data.labels.max() + 1)]


def later_events(model, since=4096):
    return [event for event in model.events() if event["n_learned"] > since]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("d", "share"), [(2, 0.2), (4, 0.2), (8, 0.3), (16, 0.3), (32, 0.3)])
def test_noise_among_the_clusters_founds_none(d, share, seed):
    data = noisy(stream("clean", seed, d=d), share, seed)
    model = fitted(data.rows, "auto", seed=seed)
    assert len(model.centers) == 8
    assert len(later_events(model)) <= (5 if d == 2 else 0)  # as on any steady feed
    assert misses(model, middles(data)) < max(3, d**0.5)


@pytest.mark.parametrize(("d", "most_astray"), [(2, 6), (8, 0)])
def test_one_gaussian_in_noise_is_one_cluster(d, most_astray):
    """On a plane this noise is so dense that about one run in three has a passing cluster in it."""
    astray = 0
    for seed in range(12):
        rng, (rows, _) = np.random.default_rng(seed + 1), blobs(np.zeros((1, d)), 20480, seed)
        rows[::4] = rng.uniform(-10, 10, rows[::4].shape)
        model = fitted(rows, "auto", seed=seed)
        assert len(model.centers) == 1
        astray += bool(later_events(model))
    assert astray <= most_astray


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_that_sets_in_late_founds_no_cluster(seed):
    clean = stream("clean", seed, d=16)
    rows = np.concatenate([clean.rows[:8192], noisy(clean, 0.3, seed).rows[8192:]])
    assert later_events(fitted(rows, "auto", seed=seed)) == []


def test_it_holds_for_a_loss_that_is_not_radial():
    rows = noisy(stream("clean", 0, d=4, n=12288), 0.25, 0).rows
    assert len(fitted(rows, "auto", loss=LogCosh()).centers) == 8


def test_a_given_center_that_sits_on_noise_ends():
    rows = noisy(Labelled(*blobs(CORNERS, 8192)), 0.25, 1).rows
    model = fitted(rows, "auto", init=[*CORNERS, [15, 15]])
    assert model.cluster_labels_.tolist() == [0, 1, 2, 3]
    assert [(event["kind"], event["label"]) for event in model.events()] == [("end", 4)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("d", "gap"), [(2, 16), (8, 16), (32, 36)])
def test_a_wide_cluster_among_tight_ones_is_one_cluster(d, gap, seed):
    places = np.pad(
        gap * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]), [(0, 0), (0, d - 2)]
    )
    rows, truth = blobs(places, 12288, seed)
    rows[truth == 0] *= 4
    model = fitted(rows, "auto", seed=seed)
    assert len(model.centers) == 5
    assert misses(model, places) < 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("d", "share", "times"), [(2, 0.1, 7), (8, 0.25, 20)])
def test_clusters_that_are_many_times_smaller_than_others_are_found_in_noise(d, share, times, seed):
    places = np.pad([*CORNERS, *(CORNERS * 8 / 15 + 7)], [(0, 0), (0, d - 2)])
    rows = blobs(np.repeat(places, [times] * 4 + [1] * 4, axis=0), 20480, seed)
    model = fitted(noisy(Labelled(*rows), share, seed + 1).rows, "auto", seed=seed)
    assert len(model.centers) in (8, 9)  # chance may have cut one of some fifty rows in two
    assert misses(model, places) < 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("times", "width"), [(1, 1), (2, 0.5)])
def test_many_small_clusters_around_one_with_most_of_the_rows_are_no_noise(times, width, seed):
    places = 6.0 * (np.argwhere(np.ones((5, 5))) - 2)
    rows, truth = blobs([*places, *np.zeros((24 * times, 2))], 16384, seed)
    rows[truth >= 25] *= width
    model = fitted(rows, "auto", seed=seed)
    assert len(model.centers) == 25
    assert misses(model, places) < 1
