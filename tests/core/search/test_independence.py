"""With no k given, a reading that is held for a few rows is no cluster, but a state is."""

import numpy as np
import pytest

from benchmarks.feeds import sites
from tests.support import LogCosh, assert_steady, blobs, fitted, misses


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
    "states", [np.arange(20).repeat(128), np.random.default_rng(0).integers(5, size=999).repeat(4)]
)
def test_states_that_stay_long_or_come_back_are_clusters(states):
    places = sites(states.max() + 1, 3, 0)
    assert_steady(fitted(places[states], "auto"), places, within=1)
