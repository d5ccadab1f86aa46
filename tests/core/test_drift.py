"""`track_drift`: a model looks back only as far as its clusters hold still."""

import numpy as np
import pytest

from benchmarks.feeds import burst_places, bursts, drifting
from benchmarks.streams import agreement, stream
from streamgc import GradientClustering
from streamgc._internal import model_of, window_table
from tests.support import SEEDS, LogCosh, blobs, convoy, fitted, misses

CORNERS = [[0, 0], [9, 0], [0, 9], [9, 9]]


def scores(model, rows, truth, first, batch, block):
    """Return the agreement in each block from `first` on, with batches predicted, then learned."""
    model.learn_many(rows[:first])
    found = []
    for start in range(first, len(rows), batch):
        found.append(model.predict_many(rows[start : start + batch]))
        model.learn_many(rows[start : start + batch])
    blocks = truth[first:].reshape(-1, block), np.concatenate(found).reshape(-1, block)
    return np.array(list(map(agreement, *blocks)))


def steps_early(model):
    return model_of(model).state.engine.interval < model.batch_size


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("k", [2, "auto"])
def test_a_cluster_that_follows_in_anothers_tracks_is_kept_apart_from_it(k, seed):
    model = GradientClustering(k, seed=seed)
    assert scores(model, *convoy(4096, seed=seed), 2048, 32, 2048) > 0.95
    assert len(model.centers) == 2


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_cluster_keeps_its_label_through_drift(seed):
    rows, _ = drifting(CORNERS, 0.003, seed, odds=[9, 3, 2, 1])
    model = fitted(rows, "auto", seed=seed)
    assert len(model.centers) == 4
    assert [event for event in model.events() if event["n_learned"] > 2048] == []


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_k_drift_is_followed_when_it_begins_after_a_long_calm(seed):
    model = fitted(blobs(CORNERS, 16384, seed=seed)[0], "auto", seed=seed)
    assert scores(model, *drifting(CORNERS, 0.01, seed), 1024, 32, 512).mean() > 0.95


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "options", [{}, {"n_clusters": "auto"}, {"loss": LogCosh()}, {"missing": "impute"}]
)
def test_slow_drift_that_makes_no_outliers_is_noticed_soon_after_a_long_calm(options, seed):
    rows, _ = blobs([[0, 0], [12, 0]], 14336, seed=seed)
    rows[:, 0] += 0.002 * np.maximum(np.arange(len(rows)) - 12288, 0)
    if "missing" in options:
        rows[1024:, 1] = np.nan
    model = GradientClustering(**{"n_clusters": 2, "seed": seed} | options)
    model.learn_many(rows[:12288])
    assert not steps_early(model)
    model.learn_many(rows[12288:])
    assert np.sort(model.cluster_centers_[:, 0]) == pytest.approx([4, 16], abs=1.5)


def test_bursts_that_each_lie_off_center_are_not_followed():
    errors = []
    for seed in range(8):
        model, runs = GradientClustering(len(burst_places(seed)), seed=seed), bursts(seed).rows
        for number, rows in enumerate(np.split(runs, len(runs) // 512)):
            model.learn_many(rows)
            errors += [misses(model, burst_places(seed))] * (number >= 8)
    assert np.mean(errors) < 0.5


def test_light_rows_that_always_lie_loosely_do_not_bring_a_review_with_every_step():
    rows, _ = blobs([[0, 0]], 65536)
    light = np.arange(len(rows)) % 2 == 0
    rows[light] *= 2
    model, reviews = GradientClustering(1, seed=0), set()
    for start in range(0, len(rows), 256):
        model.learn_many(rows[start : start + 256], w=np.where(light[:256], 0.01, 1))
        reviews.add(model_of(model).state.engine.schedule.reviewed_at)
    assert len(reviews) < model_of(model).state.engine.n_steps / 6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drifting_cluster_that_gets_no_more_rows_ends(seed):
    rows, truth = drifting(CORNERS, 0.01, seed)
    model = fitted(rows[(truth < 3) | (np.arange(len(rows)) < 4096)], "auto", seed=seed)
    [ended] = [
        e["n_learned"] for e in model.events() if e["kind"] == "end" and e["n_learned"] > 2048
    ]
    assert 4096 < ended < 4096 + 512


def test_with_it_off_centers_go_by_the_whole_window():
    model = GradientClustering(2, seed=0, track_drift=False)
    assert scores(model, *convoy(4096), 2048, 32, 2048) < 0.5
    assert not steps_early(model)


@pytest.mark.slow
def test_once_clusters_stop_the_whole_window_counts_again():
    model = fitted(convoy(3000)[0], 2)
    assert steps_early(model)
    model.learn_many(blobs([[30, 0], [38, 0]], 24576)[0])
    assert not steps_early(model)
    assert model_of(model).state.engine.n_counted == model.window_size


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scenario", ["jump", "replace"])
def test_it_recovers_from_an_abrupt_change_within_1024_rows(scenario, seed):
    model = GradientClustering(8, seed=seed)
    assert scores(model, *stream(scenario, seed), 10240 + 1024, 256, 256).min() >= 0.97


@pytest.mark.parametrize("seed", SEEDS)
def test_on_steady_data_it_changes_nothing(seed):
    rows = stream("outliers", seed, n=8192).rows
    on, off = (fitted(rows, 8, seed=seed, track_drift=track) for track in (True, False))
    np.testing.assert_allclose(on.cluster_centers_, off.cluster_centers_, atol=0.05)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("k", [8, "auto"])
@pytest.mark.parametrize("offset", [0, 100], ids=["in a cluster", "far off"])
def test_clusters_keep_their_labels_through_a_stuck_sensor(offset, k, seed):
    rows, truth = stream("clean", seed, n=8192)
    places = np.array([rows[truth == c].mean(axis=0) for c in range(8)])
    model = fitted(rows[:6000], k, seed=seed)
    before = model.predict_many(places).tolist()
    for more in (np.tile(rows[6000] + offset, (300, 1)), rows[6000:]):
        model.learn_many(more)
        assert model.predict_many(places).tolist() == before


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("d", [2, 8])
def test_a_sorted_stream_that_fits_the_window_keeps_every_cluster(d, seed):
    rows, truth = stream("clean", seed, d=d, n=4096)
    on, off = (
        agreement(
            truth,
            fitted(rows[np.argsort(truth, kind="stable")], 8, track_drift=track).predict_many(rows),
        )
        for track in (True, False)
    )
    assert on >= off - 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("k", "gap", "d"), [(3, 3, 2), (8, 3, 1), (12, 4, 2), (8, 5, 16)])
def test_sorted_clusters_in_a_row_are_not_taken_for_one_that_moves(k, gap, d):
    places = np.outer(gap * np.arange(k), np.eye(d)[0])
    for seed in range(8):
        rows, truth = blobs(places, 3840, seed)
        model = fitted(rows[np.argsort(truth, kind="stable")], k, seed=seed)
        best = agreement(truth, np.abs(rows[:, :1] - places[:, 0]).argmin(axis=1))
        assert agreement(truth, model.predict_many(rows)) > 0.9 * best


@pytest.mark.slow
def test_many_sorted_clusters_that_touch_each_get_a_center():
    def crowded(seed):
        places = 5.0 * np.random.default_rng(seed).permutation(np.argwhere(np.ones((8, 8))))[:50]
        rows, truth = blobs(places, 4096, seed)
        model = fitted(rows[np.argsort(truth, kind="stable")], 50, seed=seed)
        return 50 - len(set(model.predict_many(places)))

    assert np.mean([crowded(seed) for seed in range(24)]) < 0.15


def test_with_no_k_sorted_clusters_that_touch_are_not_taken_for_drift():
    for seed in range(6):
        rows, truth = blobs(4.5 * np.argwhere(np.ones((6, 6))), 4000, seed)
        model = fitted(rows[np.argsort(truth, kind="stable")], "auto", seed=seed)
        assert agreement(truth, model.predict_many(rows)) > 0.75


def test_cost_clusters_and_steps_go_by_the_declared_window():
    rows = convoy(3072)[0]
    model = fitted(rows, 2, loss="squared")
    model.flush()
    assert steps_early(model)
    assert misses(model, [[30, 0], [38, 0]]) < 2
    np.testing.assert_array_equal(window_table(model).rows, rows)

    r = np.linalg.norm(rows[:, None] - model.cluster_centers_, axis=2)
    plain = fitted(
        rows, 2, loss="squared", init=model.cluster_centers_, relocate=False, batch_size=4096
    )
    assert model.cost == pytest.approx(plain.cost)
    weights = [cluster["weight"] for cluster in model.clusters().values()]
    assert weights == pytest.approx(np.bincount(r.argmin(axis=1)) / len(rows))

    model.step()
    plain.step()
    np.testing.assert_allclose(model.cluster_centers_, plain.cluster_centers_)
    model.converge()
    labels = model.predict_many(rows)
    means = [rows[labels == c].mean(axis=0) for c in range(2)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-6)


CHOICES = [{"relocate": False}, {"halflife": 2000}, {"max_age": 2000}, {"step_size": 0.5}]


@pytest.mark.parametrize("choice", CHOICES, ids=lambda choice: next(iter(choice)))
def test_it_has_no_effect_beside_a_users_own_choice(choice):
    rows = convoy(3072)[0]
    on, off = (fitted(rows, 2, track_drift=track, **choice) for track in (True, False))
    assert on.centers == off.centers


@pytest.mark.parametrize("choice", CHOICES, ids=lambda choice: next(iter(choice)))
def test_such_a_choice_ends_tracking_that_is_under_way(choice):
    model = fitted(convoy(2048)[0], 2)
    assert steps_early(model)
    model.mutate(choice)
    assert not steps_early(model)
