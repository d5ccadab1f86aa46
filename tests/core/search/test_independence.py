"""Evidence counts independent rows: repeats, weights and dependence in time add none."""

import numpy as np
import pytest

from benchmarks import feeds
from benchmarks.feeds import sites
from benchmarks.streams import agreement
from streamgc.sklearn import GradientClusterer
from tests.support import SEEDS, LogCosh, assert_steady, blobs, fitted, misses


@pytest.mark.parametrize(("k", "d"), [(1, 40), (6, 5)])
def test_held_readings_make_no_clusters_of_their_own(k, d):
    places = 1.5 * sites(k, d, 0)
    assert_steady(fitted(blobs(places, 6144)[0].repeat(4, axis=0), "auto"), places, within=1)


def test_it_holds_with_gaps_and_under_a_plugin_loss():
    places = 1.5 * sites(6, 5, 0)
    rows = blobs(places, 4096)[0]
    rows[::10, 0] = np.nan
    assert_steady(
        fitted(rows.repeat(4, axis=0), "auto", loss=LogCosh(), missing="impute"), places, within=1
    )


def test_a_held_newcomer_is_born_once():
    places = 30 * np.eye(8)[:3]
    rows = np.concatenate([blobs(places[:2], 2048)[0], blobs(places, 2048, 1)[0]])
    model = fitted(rows.repeat(4, axis=0), "auto")
    assert [event["kind"] for event in model.events() if event["n_learned"] > 4096] == ["birth"]
    assert misses(model, places) < 1


@pytest.mark.parametrize(
    "states", [np.arange(5).repeat(512), np.random.default_rng(0).integers(5, size=999).repeat(4)]
)
def test_states_that_stay_long_or_come_back_are_clusters(states):
    places = sites(states.max() + 1, 3, 0)
    assert_steady(fitted(places[states], "auto"), places, within=1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "feed", [*feeds.DEPENDENT, *feeds.ROUNDED, feeds.few, feeds.stays], ids=lambda f: f.__name__
)
def test_feeds_of_dependent_or_rounded_rows_get_their_true_clusters(feed, seed):
    rows, truth = feed(seed)
    model = fitted(rows, "auto", seed=seed)
    model.flush()
    assert len(model.centers) == len(set(truth))
    assert agreement(truth[-4096:], model.predict_many(rows[-4096:])) >= 0.95


@pytest.mark.parametrize("d", [3, 30])
def test_a_cloud_that_wanders_is_one_cluster_in_any_number_of_features(d):
    assert len(fitted(feeds.wandering(d=d).rows, "auto").centers) == 1


@pytest.mark.parametrize("form", ["weight 5", "weight 5.0001", "counts", "copies"])
def test_weights_and_copies_are_no_evidence_in_a_fit(form):
    rows, truth = blobs(30 * np.eye(3), 300)
    counts = np.random.default_rng(0).integers(1, 11, len(rows))
    weights = {"weight 5": 5, "weight 5.0001": 5.0001, "counts": counts}.get(form)
    given = rows.repeat(5, axis=0) if form == "copies" else rows
    model = GradientClusterer("auto", random_state=0).fit(given, sample_weight=weights)
    assert len(model.cluster_labels_) == 3
    assert agreement(truth, model.predict(rows)) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_two_independent_even_ratings_are_one_cluster(seed):
    rows = np.random.default_rng(seed).integers(1, 6, (6000, 2)).astype(float)
    assert len(fitted(rows, "auto", seed=seed).centers) == 1
    assert len(GradientClusterer("auto", random_state=seed).fit(rows).cluster_labels_) == 1
