"""Finding the right clusters, and keeping them."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

from benchmarks.streams import SCENARIOS, Labelled, agreement, prequential, sites, stream
from streamgc import GradientClustering
from tests.support import LogCosh, blobs, fitted, generations, misses


def score(data, k, **options):
    model = GradientClustering(k, seed=0, **options)
    return prequential(model.learn_many, model.predict_many, data)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("k", "d"), [(8, 8), (4, 2), (24, 2), (6, 200)])
def test_every_scenario_is_clustered_rightly(scenario, k, d):
    worst = min(score(stream(scenario, seed, k, d), k) for seed in range(2))
    assert worst >= (0.92 if scenario == "heavy_tails" else 0.99)


@pytest.mark.parametrize(("unit", "offset"), [(1e-40, 0), (1e40, 0), (1, 1e11), (1e-3, -1e6)])
def test_offset_and_unit_do_not_matter(unit, offset):
    rows, labels = stream("replace")
    assert score(Labelled(rows * unit + offset, labels), 8) >= 0.99


@pytest.mark.parametrize("loss", ["pseudo_huber", "huber:delta=3", LogCosh()])
def test_other_losses_relocate_too(loss):
    assert score(stream("jump", d=4), 8, loss=loss) >= 0.99


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_clusters_are_found_when_most_rows_are_identical(share):
    rows, labels = stream("outliers", k=4, d=3)
    idle = np.random.default_rng(0).random(len(rows)) < share
    rows[idle], labels[idle] = -10.0, 4
    assert score(Labelled(rows, labels), 5) >= 0.99


def test_a_cluster_twenty_times_wider_than_the_rest_is_no_cloud_of_outliers():
    places = sites(np.random.default_rng(0), 4, 8)
    rows, labels = blobs(places, 8192, spread=0.05)
    rows[labels == 0] = blobs(places[:1], (labels == 0).sum())[0]
    model = fitted(rows, 4)
    assert agreement(labels, model.predict_many(rows)) == 1
    assert (model.score_many(rows) > 1).mean() < 0.001


def test_overlapping_real_clusters_cost_about_what_batch_k_means_does():
    rows = load_digits().data
    best = KMeans(10, n_init=10, random_state=0).fit(rows).inertia_ / 2 / len(rows)
    costs = [fitted(rows, 10, loss="squared", seed=seed).cost for seed in range(5)]
    assert np.mean(costs) < 1.025 * best


@pytest.mark.parametrize("k", [3, 5, 8])
def test_a_steady_stream_has_no_relocations_once_settled(k):
    rows = stream("outliers", k=5, d=3, n=80_000).rows
    model = fitted(rows[:16_384], k)
    settled = generations(model)
    model.learn_many(rows[16_384:])
    assert generations(model) == settled


def test_the_center_of_a_cluster_that_ended_is_reused_under_a_new_generation():
    model = fitted(blobs([[0, 0]], 2048)[0], 2, window_size=1024, batch_size=64)
    before = generations(model)
    model.learn_many(blobs([[30, 0], [-30, 10]], 3072)[0])
    assert misses(model, [[30, 0], [-30, 10]]) < 0.5
    assert all(new > old for new, old in zip(generations(model), before, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_a_drifting_cluster_keeps_its_label_while_another_vanishes(seed):
    start = blobs([[0, 0], [0, 40]], 2048, seed)[0]
    model = fitted(start, 2, window_size=1024, batch_size=64, seed=seed)
    label = model.predict_one({0: 0, 1: 0})
    moving = blobs([[0, 0]], 6400, seed)[0] + np.linspace([0, 0], [25, 0], 6400)
    for batch in np.split(moving, 100):
        model.learn_many(batch)
        assert (model.predict_many(batch) == label).all()
    assert generations(model)[label] == 0


def test_idle_centers_return_to_work_in_the_end_when_a_shapeless_cloud_moves_away():
    model = fitted(blobs([[0, 0]], 8192)[0], 5)
    model.learn_many(blobs([[500, 0]], 20 * 4096, seed=1)[0])
    assert min(cluster["weight"] for cluster in model.clusters().values()) > 0.05


@pytest.mark.parametrize("position", [0, 1, 100, 700])
@pytest.mark.parametrize("batch_size", [1, 16, 256])
def test_no_center_goes_to_one_huge_row(position, batch_size):
    places = [[0, 0], [20, 0], [0, 20]]
    rows = blobs(places, 1024)[0]
    rows[position] = 1e12
    assert misses(fitted(rows, 3, batch_size=batch_size), places) < 0.5


def test_outliers_that_outnumber_a_cluster_do_not_carry_its_center_off():
    rows, _ = blobs([[0, 0]] * 19 + [[20, 0]], 8192)
    rows[::8] = np.random.default_rng(0).uniform([500, -5000], [9000, 5000], (1024, 2))
    model = fitted(rows, 2)
    assert misses(model, [[0, 0], [20, 0]]) < 0.5


def test_with_relocation_off_a_center_without_rows_stays():
    model = fitted(blobs([[0], [20]], 2048)[0], 2, init=[[10], [999]], relocate=False)
    assert model.cluster_centers_[1].item() == 999
    assert generations(model) == [0, 0]
    model.mutate({"relocate": True})
    model.learn_many(blobs([[0], [20]], 2048)[0])
    assert misses(model, [[0], [20]]) < 0.5


@pytest.mark.parametrize("seed", range(6))
def test_clusters_that_go_on_keep_their_labels_while_others_are_replaced(seed):
    rows, truth = stream("replace", seed, d=3)
    lasting = np.array([rows[truth == c].mean(axis=0) for c in range(3, 8)])
    model = fitted(rows[:10_240], 8)
    labels = model.predict_many(lasting)
    for batch in np.split(rows[10_240:], 40):
        model.learn_many(batch)
        assert np.array_equal(model.predict_many(lasting), labels)


def test_when_every_cluster_jumps_every_generation_rises():
    rows = stream("jump").rows
    model = fitted(rows[:10_240], 8)
    before = generations(model)
    model.learn_many(rows[10_240:])
    assert (np.array(generations(model)) > before).all()
