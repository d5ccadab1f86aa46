"""Bad input is refused by name, at the call that brought it, and changes nothing."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc import GradientClustering, LossError, losses
from tests.support import LogCosh, blobs, dicts, fitted


@pytest.fixture
def model():
    """A model in mid-batch, with its quick paths open, which the test must leave as it was."""
    model = GradientClustering(2, batch_size=16, seed=0, missing="raise")
    for a, b in blobs([[0, 0], [9, 9]], 40)[0].tolist():
        model.learn_one({"a": a, "b": b}, t=1.0)
    model.predict_one({"a": 0, "b": 0})
    before = pickle.dumps(model)
    yield model
    assert pickle.dumps(model) == before


BAD_VALUES = [
    (np.nan, "is NaN; pass missing"),
    (None, "is None; pass missing"),
    (np.inf, "is inf"),
    (-np.inf, "is -inf"),
    ("1.5", "is text, '1.5'"),
    (1e200, "too large"),
    (10**400, "too large"),
    (1j, "is a complex"),
    (datetime.date(2026, 1, 1), "is a date"),
]


@pytest.mark.parametrize(("value", "cause"), [*BAD_VALUES, ([1.0], "is a list")])
@pytest.mark.parametrize("method", ["learn_one", "predict_one", "score_one"])
def test_a_bad_value_in_a_dict(model, method, value, cause):
    options = {"t": 2.0} if method == "learn_one" else {}
    for x in ({"a": 1.0, "b": value}, {"new": 1.0, "b": value}):
        with pytest.raises(ValueError, match=f"feature 'b' .*{cause}"):
            getattr(model, method)(x, **options)


@pytest.mark.parametrize(("value", "cause"), BAD_VALUES)
@pytest.mark.parametrize("method", ["learn_many", "predict_many"])
def test_a_bad_value_late_in_a_table(model, method, value, cause):
    cells = [[1.0, 2.0]] * 99 + [[1.0, value]]
    with pytest.raises(ValueError, match=f"feature 1 in row 99 .*{cause}"):
        getattr(model, method)(cells)
    with pytest.raises(ValueError, match=f"feature 'new' in row 99 .*{cause}"):
        getattr(model, method)(pd.DataFrame(cells, columns=["a", "new"], dtype=object))


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("value", ["7", datetime.datetime(2026, 1, 1)])
def test_a_column_that_is_not_numeric(model, library, value):
    with pytest.raises(ValueError, match=r"feature 'b' in row 0 is (text|a )"):
        model.learn_many(library.DataFrame({"a": [1.0], "b": [value]}))


@pytest.mark.parametrize("w", [-1, np.nan, np.inf, "2", None])
def test_a_bad_weight(model, w):
    with pytest.raises(ValueError, match="weight w is"):
        model.learn_one({"a": 1.0, "b": 1.0}, w=w, t=2.0)
    with pytest.raises(ValueError, match="weight w of row 49 is"):
        model.learn_many(np.ones((50, 2)), w=[1] * 49 + [w])


@pytest.mark.parametrize("t", [np.nan, np.inf, "noon", pd.NaT, np.datetime64("NaT")])
def test_a_bad_time(model, t):
    with pytest.raises(ValueError, match="time t is"):
        model.learn_one({"a": 1.0, "b": 1.0}, t=t)
    with pytest.raises(ValueError, match="time t of row 0 is"):
        model.learn_many(np.ones((1, 2)), t=[t])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([np.ones((20, 3))], "X has 3 columns, but the model has 2 features"),
        ([np.ones(2)], r"2-D array.*shape \(2,\)"),
        ([[[1, 2], [3]]], "rows of one width"),
        ([{"a": 1}], "is a dict"),
        ([np.ones((2, 2)), [1, 2, 3]], r"w has shape \(3,\), but X has 2 rows"),
        ([pd.DataFrame([[1, 2]], columns=["a", "a"])], "'a' names more than one column"),
    ],
)
def test_a_table_of_the_wrong_shape(model, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        model.learn_many(*arguments)


def test_a_row_that_is_not_a_dict(model):
    with pytest.raises(ValueError, match="x must be a dict"):
        model.learn_one([1.0, 2.0])


def test_a_row_of_the_wrong_width_for_a_matrix():
    model = fitted(np.eye(2), 2, loss=losses.Mahalanobis(np.eye(2)))
    with pytest.raises(ValueError, match="matrix is 2 × 2, but rows have 3 features"):
        model.learn_one({"new": 1})
    assert (model.n_learned, list(model.feature_names_in_)) == (2, [0, 1])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_clusters", value) for value in (0, 2.5, "3", True, 10**12)],
        *[("window_size", value) for value in (0, None, 10**12)],
        *[("batch_size", value) for value in (0, 4097)],
        *[("halflife", value) for value in (-1, 0, np.nan, "1h")],
        *[("step_size", value) for value in (0, 2, 2.5)],
        *[("init", value) for value in ([[1]], [[np.nan]] * 5, [["a"]] * 5, "random", [{}] * 5)],
        ("max_age", -1),
        ("loss", "hubber"),
        ("loss", 3),
        ("relocate", "no"),
        ("scale", None),
        ("missing", "drop"),
        ("seed", 1.5),
    ],
)
def test_a_bad_parameter(name, value):
    with pytest.raises(ValueError, match=name):
        GradientClustering(**{name: value})


@settings(max_examples=100)
@given(
    cells=st.lists(
        st.sampled_from([0.0, 1.0, 2.5, 1e-300, -1e150, 1e150, 3e38]), min_size=2, max_size=120
    ),
    w=st.sampled_from([1.0, 1e308, 5e-324]),
    loss=st.sampled_from(["squared", "huber", "pseudo_huber", losses.Mahalanobis(1e9 * np.eye(2))]),
    scale=st.booleans(),
)
def test_no_accepted_value_makes_a_center_nan(cells, w, loss, scale):
    rows = np.reshape(cells[: len(cells) // 2 * 2], (-1, 2))
    model = GradientClustering(3, loss, window_size=16, batch_size=4, scale=scale, seed=0)
    for i, x in enumerate(dicts(rows)):
        model.learn_one(x, w=w if i % 3 else 1.0)
        assert np.isfinite(model.cluster_centers_).all()
    assert not np.isnan(model.score_many(rows)).any()


class Fragile(LogCosh):
    def grad_f(self, x, y):
        return np.where(y > 900, np.nan, super().grad_f(x, y))


def test_a_loss_that_fails_on_the_row_that_ends_a_batch_leaves_no_trace_of_it():
    rows = dicts(blobs([[0, 0], [9, 9]], 64)[0])
    model, spared = (GradientClustering(2, Fragile(), batch_size=16, seed=0) for _ in "ab")
    for i, x in enumerate(rows):
        if i == 31:
            with pytest.raises(LossError, match="Fragile"):
                model.learn_one({0: 1000.0, 1: 0.0}, w=5.0, t=99.0)
        model.learn_one(x, t=i)
        spared.learn_one(x, t=i)
    assert (model.centers, model.n_learned) == (spared.centers, 64)


def test_a_loss_that_fails_late_in_a_call_undoes_the_whole_call():
    rows = blobs([[0, 0], [9, 9]], 500)[0]
    model, spared = (
        fitted(rows[:100], 2, loss=Fragile(), window_size=64, batch_size=16) for _ in "ab"
    )
    with pytest.raises(LossError, match=r"Fragile.*grad_f returned NaN"):
        model.learn_many([*dicts(rows[100:300]), {"new": 1000.0}, *dicts(rows[:20])])
    model.learn_many(rows[100:])
    spared.learn_many(rows[100:])
    assert (model.centers, model.n_learned) == (spared.centers, 500)


@pytest.mark.parametrize("value", [1j, np.complex128(1), np.complex64(1), np.timedelta64(1, "s")])
@pytest.mark.parametrize("n_before", [0, 1, 40])
def test_what_is_refused_in_the_first_dict_is_refused_in_any(value, n_before):
    model = GradientClustering(2, batch_size=16)
    for i in range(n_before):
        model.learn_one({"a": float(i)})
        model.predict_one({"a": 1.0})
    for method in (model.learn_one, model.predict_one, model.score_one):
        with pytest.raises(ValueError, match="feature 'a' is a"):
            method({"a": value})
    assert model.n_learned == n_before


@pytest.mark.parametrize("loss", ["huber", "cosine"])
@pytest.mark.parametrize(
    ("dtype", "cell", "words"),
    [
        (np.float32, np.nan, "is NaN"),
        (np.float32, -np.inf, "is -inf"),
        (np.float64, np.nan, "is NaN"),
        (np.float64, np.inf, "is inf"),
        (np.float64, 2e150, "too large"),
        (np.float64, -1e300, "too large"),
    ],
)
def test_one_bad_cell_of_a_large_wide_array_is_named(loss, dtype, cell, words):
    rows = np.random.default_rng(0).normal(size=(4096, 40)).astype(dtype)
    rows[5] = 0
    model = GradientClustering(3, loss, seed=0, missing="raise")
    model.learn_many(rows[:512])
    in_parts = np.concatenate([model.predict_many(part) for part in np.split(rows, 16)])
    assert np.array_equal(model.predict_many(rows), in_parts)
    assert np.array_equal(model.predict_many(rows[6:]), in_parts[6:])

    rows[3006, 37] = cell
    with pytest.raises(ValueError, match=f"feature 37 in row 3000 .*{words}"):
        model.predict_many(rows[6:])
