"""Input that has names is read by them, and names that do not match draw one warning."""

import collections
import contextlib
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import feature_extraction, preprocessing

from streamgc import GradientClustering
from tests.model.streams import documents
from tests.support import blobs, fitted

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = pd.DataFrame(blobs([[0, 20], [20, 0]], 600)[0], columns=["a", "b"])


@pytest.fixture
def model():
    return fitted(FRAME, 2)


def from_sqlite(frame):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("t", database, index=False)
        database.row_factory = sqlite3.Row
        return database.execute("select * from t").fetchall()


NAMED = {
    "pandas": lambda f: f,
    "pandas, sparse": lambda f: f.astype(pd.SparseDtype(float, 0.0)),
    "pandas, on Arrow": lambda f: f.astype("float64[pyarrow]"),
    "polars": pl.from_pandas,
    "Arrow table": pa.Table.from_pandas,
    "Arrow record batch": pa.RecordBatch.from_pandas,
    "record array": lambda f: f.to_records(index=False),
    "structured array": lambda f: np.asarray(f.to_records(index=False)),
    "masked structured array": lambda f: np.ma.masked_array(np.asarray(f.to_records(index=False))),
    "records": lambda f: list(f.to_records(index=False)),
    "dicts": lambda f: f.to_dict("records"),
    "series of dicts": lambda f: pd.Series(f.to_dict("records")),
    "named tuples": lambda f: list(f.itertuples(index=False)),
    "deque of series": lambda f: collections.deque(row for _, row in f.iterrows()),
    "database rows": from_sqlite,
}


@pytest.mark.parametrize("kind", NAMED)
def test_named_input_is_read_by_name(model, kind):
    swapped, twin = NAMED[kind](FRAME[["b", "a"]][:200]), fitted(FRAME, 2)
    assert np.array_equal(model.predict_many(swapped), model.predict_many(FRAME[:200]))
    model.learn_many(swapped)
    twin.learn_many(FRAME[:200])
    assert model.centers == twin.centers


@pytest.mark.parametrize(
    "make",
    [
        lambda f: pa.RecordBatch.from_pandas(f).to_struct_array(),
        lambda f: pa.Table.from_pandas(f).to_reader(),
        lambda f: pl.from_pandas(f).to_struct(),
        lambda f: pl.from_pandas(f).lazy(),
        lambda f: f.itertuples(index=False),
        lambda f: f.to_dict("list"),
        lambda f: [{"a": 1, "b": 2}, [1, 2]],
    ],
)
def test_named_input_that_cannot_be_read_by_name_is_refused(model, make):
    with pytest.raises(ValueError, match=r"data frame|collect it|no feature names"):
        model.predict_many(make(FRAME[["b", "a"]]))


def test_a_name_that_a_row_gives_twice_is_refused(model):
    row = pd.Series([1.0, 2.0], ["a", "a"])
    for call in (lambda: model.learn_one(row), lambda: model.learn_many([row])):
        with pytest.raises(ValueError, match="'a' names more than one column"):
            call()


def test_a_sparse_frame_keeps_its_columns_and_their_order():
    frame = pd.DataFrame({"a": [0.0, 2], "none": 0.0, "b": [4.0, 0]})
    model = fitted(frame.astype(pd.SparseDtype(float, 0.0)), 1, loss="squared")
    assert model.feature_names_in_ == ["a", "none", "b"]
    assert model.cluster_centers_.tolist() == [[1, 0, 2]]


@pytest.mark.parametrize("options", [{}, {"loss": "cosine"}, {"scale": True}], ids=str)
def test_one_more_column_of_large_values_changes_no_label(options):
    model, more = fitted(FRAME, 2, **options), FRAME.assign(time=1.7e9)
    expected = model.predict_many(FRAME).tolist()
    with pytest.warns(UserWarning, match="has 'time', left out"):
        assert model.predict_many(more).tolist() == expected
    assert [model.predict_one(x) for x in more.to_dict("records")] == expected


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME.rename(columns=str.upper), "lacks 'a', 'b', read as a gap; it has 'A', 'B'"),
        (FRAME[["a"]], "lacks 'b', read as a gap"),
    ],
)
def test_names_that_do_not_match_draw_one_warning_at_the_callers_line(model, frame, words):
    with pytest.warns(UserWarning, match=words) as caught:
        labels = [model.predict_many(frame).tolist() for _ in range(3)]
    assert [warning.filename for warning in caught] == [__file__]
    assert labels[0] == model.predict_many(frame.reindex(columns=["a", "b"])).tolist()


@pytest.mark.parametrize("method", ["learn_one", "predict_one", "score_one"])
def test_a_misspelt_key_draws_one_warning(model, method):
    with pytest.warns(UserWarning, match="lacks 'b'.* has 'B'") as caught:
        _ = [getattr(model, method)({"a": 1.5, "B": 20.0}) for _ in range(3)]
    assert len(caught) == 1


def test_ordinary_sparse_dicts_draw_no_warning():
    model = GradientClustering(3, window_size=64, seed=0)
    for x in documents(200)[0]:
        model.predict_one(x), model.score_one(x), model.learn_one(x)
    assert model.n_learned == 200


@pytest.mark.parametrize("drop_zeros", [False, True])
def test_one_hot_rows_draw_no_warning_though_they_come_sorted(drop_zeros):
    pipeline = preprocessing.OneHotEncoder(drop_zeros=drop_zeros) | GradientClustering(3, seed=0)
    for kind in "a" * 50 + "b" * 50 + "c" * 50:
        pipeline.predict_one({"kind": kind}), pipeline.learn_one({"kind": kind})
    assert len({pipeline.predict_one({"kind": kind}) for kind in "abc"}) == 3


@pytest.mark.parametrize("batched", [False, True])
def test_texts_draw_no_warning(batched):
    texts = pd.Series([" ".join(f"w{word}" for word in x) for x in documents(200, fresh=2)[0]])
    words = feature_extraction.BagOfWords() if batched else feature_extraction.TFIDF()
    model = GradientClustering(3, "cosine", window_size=64, seed=0)
    pipeline = words | model
    for start in range(0, 200, 40) if batched else ():
        pipeline.learn_many(texts[start : start + 40]), pipeline.predict_many(texts[:9])
    for text in () if batched else texts:
        pipeline.predict_one(text), pipeline.learn_one(text)
    assert model.n_learned == 200


def test_one_hot_batches_draw_no_warning():
    model = GradientClustering(3, seed=0)
    pipeline = preprocessing.OneHotEncoder() | model
    for kinds in ("ab", "bc", "cd"):
        frame = pd.DataFrame({"kind": list(kinds * 20)})
        pipeline.predict_many(frame), pipeline.learn_many(frame)
    assert len(model.feature_names_in_) == 4
