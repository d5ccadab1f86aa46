import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.streams import stream
from streamgc import GradientClustering
from tests.support import blobs, dicts, fitted

OPTIONS = st.sampled_from(
    [{}, {"scale": True}, {"halflife": 40, "max_age": 300}, {"loss": "pseudo_huber"}]
)


@pytest.mark.filterwarnings("ignore:the features differ")
@settings(max_examples=30)
@given(cuts=st.lists(st.integers(0, 900), max_size=8), options=OPTIONS, timed=st.booleans())
def test_how_rows_are_split_into_calls_and_read_between_does_not_matter(cuts, options, timed):
    rows = stream("jump", k=3, d=2, n=900).rows
    w, t = np.random.default_rng(0).exponential(size=900), np.arange(900) * 0.7
    whole, split = (
        GradientClustering(3, window_size=200, batch_size=48, seed=1, **options) for _ in range(2)
    )
    whole.learn_many(rows, w, t if timed else None)
    for turn, part in enumerate(np.split(np.arange(900), sorted(cuts))):
        if turn % 2:
            split.learn_many(rows[part], w[part], t[part] if timed else None)
        else:
            for i, x in zip(part, dicts(rows[part]), strict=True):
                split.learn_one(x, w[i], t[i] if timed else None)
        _ = split.predict_one({0: 1.0, "new": 2.0}), split.cost, split.clusters()
    assert split.centers == whole.centers
    assert split.clusters() == whole.clusters()


@pytest.mark.parametrize("n", [0, 5, 100, 300])
def test_reading_changes_nothing(n):
    rows = blobs([[0, 0], [9, 9]], 300)[0]
    model = fitted(rows[:n], 2)
    before = pickle.dumps(model)
    model.predict_one({0: 1, 1: 1, "other": 4})
    model.score_many(rows)
    model.centers[0][0] = model.cluster_centers_[:] = 99
    _ = model.cost, model.clusters()
    assert pickle.dumps(model) == before


def test_early_centers_do_not_depend_on_when_they_were_read():
    rows = blobs([[0, 0], [9, 9]], 80)[0]
    model = GradientClustering(2, seed=0)
    for n, x in enumerate(dicts(rows), 1):
        model.learn_one(x)
        assert model.centers == fitted(rows[:n], 2).centers


def test_the_label_is_always_the_nearest_of_centers():
    model = GradientClustering(4, window_size=128, batch_size=32, seed=0)
    for x in dicts(stream("jump", k=4, d=2, n=600).rows):
        model.learn_one(x)
        apart = {c: sum((x[j] - at[j]) ** 2 for j in x) for c, at in model.centers.items()}
        assert model.predict_one(x) == min(apart, key=apart.get)


def test_before_any_learning_everything_can_be_read():
    model = GradientClustering(3)
    assert model.predict_one({"a": 1.0}) == model.score_one({"a": 1.0}) == 0
    assert model.predict_many(np.ones((2, 7))).tolist() == [0, 0]
    assert model.centers == {0: {}, 1: {}, 2: {}}
    assert model.clusters()[2] == {"weight": 0, "radius": 0, "generation": 0}
    assert (model.cost, model.n_learned, model.converge()) == (0, 0, 1)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_gives_a_series_of_its_own_kind(library):
    rows = blobs([[0, 0], [9, 9]], 300)[0]
    frame = library.DataFrame({"a": rows[:, 0], "b": rows[:, 1]})
    model, plain = fitted(frame, 2), fitted(rows, 2)
    labels, scores = model.predict_many(frame[["b", "a"]]), model.score_many(frame)
    assert isinstance(labels, library.Series)
    assert list(labels) == plain.predict_many(rows).tolist()
    assert list(scores) == plain.score_many(rows).tolist()
    assert list(model.feature_names_in_) == ["a", "b"]


def test_a_pandas_index_is_kept():
    frame = pd.DataFrame({"a": [1.0, 9.0]}, index=["x", "y"])
    assert fitted(frame, 2).predict_many(frame).to_dict() == {"x": 0, "y": 1}


def test_a_step_runs_every_batch_size_rows_or_on_flush():
    model = GradientClustering(1, "squared", init=[[0.0]], batch_size=3)
    seen = []
    for value in (3, 6, 9, 22):
        model.learn_one({"a": value})
        seen.append(model.centers[0]["a"])
    assert seen == [0, 0, 6, 6]
    assert model.cost == pytest.approx((9 + 0 + 9 + 256) / 8)
    model.flush()
    assert (model.centers[0]["a"], model.n_learned) == (10, 4)


def test_scores_and_clusters_describe_the_window():
    rows, labels = blobs([[0] * 3] * 3 + [[30] * 3], 4096)
    rows[::50] = np.random.default_rng(0).uniform(100, 1000, (82, 3))
    model = fitted(rows, 2)
    assert np.flatnonzero(model.score_many(rows) > 1).tolist() == list(range(0, 4096, 50))
    large = model.clusters()[model.predict_one({})]
    assert large["weight"] == pytest.approx((labels < 3).mean(), abs=0.02)
    assert large["radius"] == pytest.approx(1.538, abs=0.05)  # the median of χ with 3 degrees


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("n", [10, 700])
def test_a_copy_continues_as_the_original_does(duplicate, n):
    rows = dicts(stream("jump", k=3, d=2, n=2000).rows)
    model = GradientClustering(3, window_size=512, scale=True)
    for x in rows[:n]:
        model.learn_one(x)
    twin = duplicate(model)
    for x in rows[n:]:
        model.learn_one(x)
        twin.learn_one(x)
    assert twin.centers == model.centers


def test_init_takes_the_centers_of_another_model():
    teacher = fitted(pd.DataFrame(blobs([[0, 0], [9, 9]], 300)[0], columns=["a", "b"]), 2)
    pupil = GradientClustering(2, init=teacher.centers)
    assert pupil.centers == teacher.centers
    assert pupil.predict_one({"b": 9, "a": 9}) == teacher.predict_one({"a": 9, "b": 9})


def test_the_callers_arrays_are_neither_changed_nor_kept():
    rows, init = blobs([[0, 0], [9, 9]], 300)[0], np.array([[1.0, 1.0], [8.0, 8.0]])
    expected = fitted(rows.copy(), 2, init=init.copy())
    rows.flags.writeable = False
    model = fitted(rows, 2, init=init)
    rows.flags.writeable = True
    assert init.tolist() == [[1, 1], [8, 8]]
    rows[:] = init[:] = 0
    model.converge()
    expected.converge()
    assert model.centers == expected.centers


def test_memory_is_set_by_the_window():
    rows = blobs([[0, 0], [9, 9]], 2048)[0]
    model = fitted(rows, 2, window_size=512)
    early = len(pickle.dumps(model))
    for _ in range(50):
        model.learn_many(rows)
    assert len(pickle.dumps(model)) < early + 100


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("loss", ["huber", "cosine"])
def test_many_wide_rows_get_their_plain_distances_even_on_top_of_a_center(loss, offset):
    rng = np.random.default_rng(0)
    model = GradientClustering(12, loss, init=offset + 50 * rng.normal(size=(12, 300)))
    centers = model.cluster_centers_
    rows = np.vstack([offset + rng.normal(size=(2000, 300)), centers * (1 + 1e-9)])
    points = rows / np.linalg.norm(rows, axis=1)[:, None] if loss == "cosine" else rows
    expected = np.linalg.norm(points[:, None] - centers, axis=2)
    np.testing.assert_allclose(model.distances_many(rows), expected, rtol=1e-9, atol=1e-14)
