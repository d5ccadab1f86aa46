"""A cluster that has really stopped ends, and a state that returns has its old label."""

import pickle

import numpy as np
import pytest

from benchmarks import feeds
from benchmarks.streams import agreement
from streamgc import GradientClustering
from tests.support import SEEDS, blobs, fitted

COMMON, RARE, LATE = [[0.0, 0], [30, 0]], [0.0, 40], [40.0, 40]
WINDOW = 1024


def windows(*counts, place=RARE):
    """Return a window of rows for each count, with that many at one more place."""
    rows = blobs(COMMON, len(counts) * WINDOW)[0].reshape(len(counts), WINDOW, 2)
    for i, count in enumerate(counts):
        at = np.linspace(0, WINDOW, count, endpoint=False).astype(int)
        rows[i, at] = blobs([place], count, i)[0]
    return rows.reshape(-1, 2)


def learned(*counts, **options):
    return fitted(windows(*counts), "auto", window_size=WINDOW, batch_size=64, **options)


def changes(model, label=None):
    """Return each event after the first window, and the window that it came in."""
    later = (event for event in model.events() if event["n_learned"] > WINDOW)
    return [
        (event["kind"], (event["n_learned"] - 1) // WINDOW)
        for event in later
        if label in (None, event["label"])
    ]


def test_a_cluster_lasts_on_a_few_rows_a_window():
    model = learned(64, *[5] * 11)
    assert (len(model.centers), changes(model)) == (3, [])


@pytest.mark.parametrize("count", [32, 256])
def test_a_cluster_ends_as_its_rows_leave_the_window(count):
    assert changes(learned(*[count] * 12, 0, 0)) == [("end", 12)]


def test_a_cluster_that_has_come_back_may_be_missing_for_twice_as_long():
    model = learned(256, 0, 0, 0, 256, 0, 0, 0, 256, *[0] * 8)
    rare = next(event["label"] for event in model.events() if event["kind"] == "end")
    assert changes(model, rare) == [("end", 1), ("birth", 4), ("end", 14)]


def test_a_missing_cluster_does_not_keep_a_new_one_out():
    model = learned(256, 0, 0, 0, 256, 0, 0, max_clusters=3)
    model.learn_many(windows(256, place=LATE))
    assert [kind for kind, _ in changes(model)] == ["end", "birth", "end", "birth"]


@pytest.mark.parametrize("form", ["snapshot", "pickle"])
def test_the_wait_goes_on_in_a_stored_model(form, tmp_path):
    model = learned(256, 0, 0, 0, 256, 0, 0)
    model.save(tmp_path / "model")
    twin = GradientClustering.load(tmp_path / "model")
    twin = twin if form == "snapshot" else pickle.loads(pickle.dumps(model))
    for each in (model, twin):
        each.learn_many(windows(*[0] * 8))
    assert twin.events() == model.events()
    assert changes(twin)[-1] == ("end", 10)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("k", [3, "auto"])
def test_a_state_that_returns_after_longer_than_the_window_has_its_old_label(k, seed):
    (rows, truth), model, found = feeds.shifts(seed), GradientClustering(k, seed=seed), []
    half = len(rows) // 2
    model.learn_many(rows[:half])
    for batch in np.array_split(rows[half:], half // 16):
        found.append(model.predict_many(batch))
        model.learn_many(batch)
    assert agreement(truth[half:], np.concatenate(found)) >= 0.95
