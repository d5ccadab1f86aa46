"""Each change of the clusters has its event, and a label always means the same cluster."""

import numpy as np
import pytest

from streamgc._core import history
from streamgc._internal import counted_events, model_of
from tests.support import blobs, fitted, phases

A, B, C, D = [0.0, 0], [30.0, 0], [0.0, 30], [30.0, 30]
SMALL = {"window_size": 512, "batch_size": 64}


def changes(model, since=1024):
    later = (event for event in model.events() if event["n_learned"] > since)
    return [(event["kind"], event["label"], event["other"]) for event in later]


def labels(model, *places):
    return model.predict_many(np.array(places)).tolist()


def moving_apart(n, first, last):
    """Return rows of B, and of two clusters around A whose distance goes from first to last."""
    rows, truth = blobs([A, A, B], n)
    gaps = np.interp(np.arange(n), [n / 4, 3 * n / 4], [first, last])
    rows[:, 1] += gaps * np.array([-0.5, 0.5, 0])[truth]
    return rows


def test_a_new_cluster_is_a_birth_with_the_next_label():
    model = fitted(phases([A, B], [A, B, C]), "auto", **SMALL)
    assert changes(model) == [("birth", 2, None)]
    assert labels(model, C) == [2]
    birth = model.events()[-1]
    assert birth["n_learned"] <= 1024 + 2 * model.batch_size
    assert birth["rows"] > 0


def test_a_cluster_with_no_rows_left_ends_and_the_others_keep_their_labels():
    model = fitted(phases([A, B, C]), "auto", **SMALL)
    a, b, c = labels(model, A, B, C)
    model.learn_many(phases([B, C]))
    assert changes(model) == [("end", a, None)]
    assert labels(model, B, C) == [b, c]
    assert model.cluster_labels_.tolist() == list(model.centers) == list(model.clusters())
    assert set(model.centers) == {b, c}


@pytest.mark.slow
def test_a_cluster_that_comes_apart_splits():
    rows = moving_apart(16384, 0, 10)
    model = fitted(rows[:4096], "auto", window_size=2048)
    (parent,) = labels(model, A)
    model.learn_many(rows[4096:])
    assert changes(model, 4096) == [("split", 2, parent)]
    assert set(labels(model, [0, -5], [0, 5])) == {parent, 2}


def test_clusters_that_come_together_merge():
    rows = moving_apart(16384, 10, 0)
    model = fitted(rows[:4096], "auto", window_size=2048)
    pair = set(labels(model, [0, -5], [0, 5]))
    model.learn_many(rows[4096:])
    ((kind, merged, heir),) = changes(model, 4096)
    assert (kind, {merged, heir}) == ("merge", pair)
    assert labels(model, A) == [heir]


@pytest.mark.parametrize("sooner", range(0, 2048, 256))
def test_they_merge_even_if_the_stream_settles_while_they_are_close(sooner):
    rows = np.concatenate([moving_apart(16384, 10, 0)[sooner:], blobs([A, A, B], 4096, 1)[0]])
    assert len(fitted(rows, "auto", window_size=2048).centers) == 2


def test_with_k_given_a_relocation_is_an_event():
    model = fitted(phases([A, B], [B, C]), 2, **SMALL)
    assert changes(model) == [("relocation", *labels(model, C), None)]


def test_a_cluster_that_comes_back_gets_its_label_and_no_other_does():
    model = fitted(phases([A, B]), "auto", **SMALL)
    (a,) = labels(model, A)
    model.learn_many(phases([B], [B, C], [A, B, C]))
    assert changes(model) == [("end", a, None), ("birth", 2, None), ("birth", a, None)]
    assert labels(model, A, C) == [a, 2]


@pytest.mark.slow
def test_the_memory_of_ended_clusters_and_of_events_is_bounded(monkeypatch):
    monkeypatch.setattr(history, "MOST_EVENTS", 8)
    visitors = [[30.0 * i, 40] for i in range(8)]
    rows = phases(*([A, B, visitor] for visitor in visitors), n=768)
    model = fitted(rows, "auto", max_clusters=4, **SMALL)
    count, events = counted_events(model)
    assert (count, len(events)) == (10 + 7, 8)
    assert [event["n_learned"] for event in events] == sorted(e["n_learned"] for e in events)
    assert len(model_of(model).state.engine.history.ended_labels) == 4
    model.learn_many(phases([A, B, visitors[0]]))
    assert labels(model, visitors[0]) == [10]  # forgotten, so its label is a new one


@pytest.mark.parametrize("read", ["predict_one", "distances_one"])
def test_single_rows_get_labels_and_not_positions(read):
    model = fitted(phases([A], [A, B, C], [B, C, D]), "auto", **SMALL)
    for place in (B, C, D, B):
        answer = getattr(model, read)(dict(enumerate(place)))
        label = answer if read == "predict_one" else min(answer, key=answer.get)
        assert list(model.centers[label].values()) == pytest.approx(place, abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_cluster_that_dwindles_away_ends_and_nothing_else_happens(seed):
    rows, truth = blobs([A, [10.0, 0], C], 32768, seed)
    odds = np.interp(np.arange(len(rows)), [2048, 2458, 8192, 8193], [1, 0.005, 0.004, 0])
    rows = rows[(truth != 0) | (np.random.default_rng(seed).random(len(rows)) < odds)]
    model = fitted(rows[:2048], "auto", window_size=2048, seed=seed)
    (a,) = labels(model, A)
    model.learn_many(rows[2048:])
    assert changes(model, 2048) == [("end", a, None)]
