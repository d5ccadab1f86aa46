"""With no k given, a settled stream is left alone until it changes."""

from unittest import mock

import numpy as np
import pytest
from sklearn.datasets import load_digits

from benchmarks.streams import stream
from streamgc import GradientClustering
from streamgc._core.search import survey
from tests.support import SEEDS, blobs, fitted, misses

PLACES = np.array([[0.0, 0], [30, 0], [0, 30], [30, 30]])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scenario", ["clean", "outliers", "unbalanced"])
def test_a_steady_stream_has_no_events_once_settled(scenario, seed):
    model = fitted(stream(scenario, seed).rows, "auto", seed=seed)
    assert [event for event in model.events() if event["n_learned"] > model.window_size] == []


@pytest.mark.slow
def test_chance_seldom_splits_or_merges_close_pairs_once_they_have_settled():
    places = (20 * np.argwhere(np.ones((5, 5)))[:, None] + [[0, 0], [4, 0]]).reshape(-1, 2)
    models = (fitted(blobs(places, 64 * 4096, seed)[0], "auto", seed=seed) for seed in range(8))
    assert sum(event["n_learned"] > 8 * 4096 for model in models for event in model.events()) <= 12


@pytest.mark.parametrize(("first", "last", "kind"), [(0, 6, "split"), (6, 0, "merge")])
def test_a_settled_stream_still_shows_a_change_that_takes_many_windows(first, last, kind):
    rows, truth = blobs([[0, 0], [0, 0], [30, 0], [0, 30]], 60 * 4096)
    gaps = np.interp(np.arange(len(rows)) / 4096, [10, 40], [first, last])
    rows[:, 0] += gaps / 2 * ((truth == 1) * 1.0 - (truth == 0))
    events = fitted(rows, "auto").events()
    assert [event["kind"] for event in events if event["n_learned"] > 4096] == [kind]


def test_a_small_cluster_that_grows_slowly_beside_a_settled_one_is_found_among_outliers():
    rng, (rows, truth) = np.random.default_rng(1), blobs(PLACES, 60 * 4096)
    share = np.interp(np.arange(len(rows)) / 4096, [10, 40], [0, 0.08])
    rows[(truth == 0) & (rng.random(len(rows)) < share), 0] -= 6
    dirty = rng.random(len(rows)) < 0.05
    rows[dirty] = rng.uniform(-600, 600, (dirty.sum(), 2))
    model = fitted(rows, "auto")
    assert len(model.centers) == 5
    assert misses(model, [*PLACES, [-6, 0]]) < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_cluster_that_begins_among_a_settled_streams_outliers_is_born(seed):
    rng, places = np.random.default_rng(seed + 1), 30 * np.eye(32)[:5]
    rows, truth = blobs(places[:4], 10 * 4096, seed)
    late = (rng.random(len(rows)) < 0.015) & (np.arange(len(rows)) > 6 * 4096)
    rows[late] += places[4] - places[truth[late]]
    rows[::10] = rng.uniform(-600, 600, rows[::10].shape)
    model = fitted(rows, "auto", seed=seed)
    assert [event["kind"] for event in model.events() if event["n_learned"] > 4096] == ["birth"]
    assert misses(model, places) < 2


@pytest.mark.slow
def test_a_steady_stream_of_overlapping_topics_has_at_most_five_events_after_eight_windows():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        topics = rng.normal(size=(12, 64)).repeat(8, axis=0) + 0.7 * rng.normal(size=(96, 64))
        odds = rng.permutation(1 / np.arange(1, 97) ** 1.2)
        rows = rng.choice(topics, 32 * 4096, p=odds / odds.sum())
        model = fitted(rows + rng.normal(size=rows.shape), "auto", loss="cosine", seed=seed)
        assert sum(event["n_learned"] > 8 * 4096 for event in model.events()) <= 5


def overlapping(n_windows, seed):
    """Return noisy images of digits in 12 components, which can be cut in many ways."""
    digits, rng = load_digits().data, np.random.default_rng(seed)
    digits = digits @ np.linalg.eigh(np.cov(digits.T))[1][:, -12:]
    return rng.choice(digits, n_windows * 4096) + rng.normal(size=(n_windows * 4096, 12))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_stream_of_overlapping_clusters_has_at_most_five_events_after_eight_windows(seed):
    events = fitted(overlapping(40, seed), "auto", seed=seed).events()
    assert sum(event["n_learned"] > 8 * 4096 for event in events) <= 5


def test_a_steady_stream_is_not_surveyed_after_eight_windows():
    rows = stream("outliers", n=24 * 4096).rows
    model = fitted(rows[: 8 * 4096], "auto")
    with mock.patch.object(survey, "survey", side_effect=survey.survey) as spy:
        model.learn_many(rows[8 * 4096 :])
    assert spy.call_count == 0


def test_a_settled_stream_stays_so_through_a_snapshot_and_a_new_feature(tmp_path):
    rows = overlapping(32, 0)
    model = fitted(rows[: 10 * 4096], "auto")
    model.save(tmp_path / "model")
    loaded, later = GradientClustering.load(tmp_path / "model"), rows[10 * 4096 :]
    loaded.learn_one(dict(enumerate([*later[0].tolist(), 0.0])))
    loaded.learn_many(np.pad(later[1:], [(0, 0), (0, 1)]))
    assert loaded.n_learned == len(rows)
    assert loaded.events() == model.events()


def test_clusters_that_only_move_have_no_event_until_one_of_them_parts():
    rows, truth = blobs([*PLACES, PLACES[0]], 30 * 4096)
    windows = np.arange(len(rows)) / 4096
    rows[:, 0] += windows / 2
    rows[:, 1] -= np.interp(windows, [20, 26], [0, 8]) * (truth == 4)
    model = fitted(rows, "auto")
    assert [event["kind"] for event in model.events() if event["n_learned"] > 4096] == ["split"]
