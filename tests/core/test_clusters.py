"""A rare cluster outlasts a chance gap, and any cluster that has really stopped ends."""

import pickle

import numpy as np
import pytest

from streamgc import GradientClustering
from tests.support import blobs, fitted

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


def changes(model):
    """Return each event after the first window, and the window that it came in."""
    later = (event for event in model.events() if event["n_learned"] > WINDOW)
    return [(event["kind"], (event["n_learned"] - 1) // WINDOW) for event in later]


def test_a_rare_cluster_outlasts_two_windows_with_none_of_its_rows():
    model = learned(64, 5, 5, 5, 5, 0, 0, 5)
    assert (len(model.centers), changes(model)) == (3, [])


def test_a_rare_cluster_that_has_stopped_ends_after_eight_windows_at_most():
    assert changes(learned(64, *[5] * 11, *[0] * 12)) == [("end", 20)]


@pytest.mark.parametrize("count", [32, 256])
def test_a_cluster_with_plenty_of_rows_ends_as_they_leave_the_window(count):
    assert changes(learned(*[count] * 12, 0, 0)) == [("end", 12)]


def test_a_missing_rare_cluster_does_not_keep_a_new_one_out():
    model = learned(64, 5, 5, 5, 5, 0, max_clusters=3)
    model.learn_many(windows(256, place=LATE))
    assert [kind for kind, _ in changes(model)] == ["end", "birth"]


@pytest.mark.parametrize("form", ["snapshot", "pickle"])
def test_the_wait_goes_on_in_a_stored_model(form, tmp_path):
    model = learned(64, 5, 5, 5, 0)
    model.save(tmp_path / "model")
    twin = GradientClustering.load(tmp_path / "model")
    twin = twin if form == "snapshot" else pickle.loads(pickle.dumps(model))
    for each in (model, twin):
        each.learn_many(windows(*[0] * 10))
    ((kind, window),) = changes(twin)
    assert (kind, twin.events()) == ("end", model.events())
    assert window > 6
