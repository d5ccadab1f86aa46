import collections
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

from streamgc import GradientClustering
from streamgc._model.stores import MAX_DENSE_FEATURES as MAX_FEATURES
from tests.support import blobs, fitted, misses


def mean_of(rows, **options):
    model = GradientClustering(1, "squared", **options)
    for x in rows:
        model.learn_one(x)
    model.flush()
    return model.centers[0]


@pytest.mark.parametrize("batch_size", [1, 2, 256])
def test_where_gaps_are_refused_an_absent_feature_is_zero(batch_size):
    center = mean_of([{1: 1, 2: 2}, {1: 1}, {1: 1, "a": 3}], batch_size=batch_size, missing="raise")
    assert center == pytest.approx({1: 1, 2: 2 / 3, "a": 1})


@pytest.mark.parametrize("batch_size", [1, 256])
def test_the_empty_dict_is_the_origin(batch_size):
    assert mean_of([{}], batch_size=batch_size) == {}
    assert mean_of([{}, {"a": 6}, {}], batch_size=batch_size) == pytest.approx({"a": 2})
    assert GradientClustering(2, init=[{"a": 9}, {"a": 1}]).predict_one({}) == 1


def test_order_of_keys_does_not_matter():
    assert mean_of([{"a": 1, "b": 10}] * 3 + [{"b": 10, "a": 1}]) == {"a": 1, "b": 10}


def test_a_mapping_with_defaults_is_read_as_it_is():
    row = collections.defaultdict(float, c=4.0, b=0.0)
    assert mean_of([{"a": 4, "b": 0}] * 3 + [row]) == {"a": 4, "b": 0, "c": 1}
    assert set(row) == {"b", "c"}


def test_any_kind_of_number_will_do():
    kinds = [True, 1, np.float32(1), np.int8(1), np.True_, decimal.Decimal(1)]
    assert mean_of([{"a": value} for value in kinds]) == {"a": 1}
    frames = [
        pd.DataFrame({"a": [True], "b": pd.array([2], "Int64"), "c": pd.arrays.SparseArray([3.0])}),
        pl.DataFrame({"a": [True], "b": [2], "c": [decimal.Decimal(3)]}),
        scipy.sparse.csr_array([[1, 2, 3]]),
        [[1, 2, 3]],
        np.asfortranarray([[1, 2, 3]] * 2, ">f4"),
    ]
    for frame in frames:
        assert fitted(frame, 1).cluster_centers_.tolist() == [[1, 2, 3]]


def test_an_unseen_feature_counts_in_the_score_but_is_not_learned():
    model = fitted(blobs([[0], [20]], 512)[0], 2)
    assert model.predict_one({0: 20, "new": 100}) == model.predict_one({0: 20})
    assert model.score_one({0: 20, "new": 100}) > 1 > model.score_one({0: 20})
    assert list(model.feature_names_in_) == [0]


def test_the_first_rows_name_the_columns_of_an_array_init():
    model = GradientClustering(2, init=[[0, 0], [5, 9]])
    assert model.predict_one({"a": 5, "b": 9}) == 1
    with pytest.raises(ValueError, match="init has 2 columns without names"):
        model.learn_one({"a": 5})
    model.learn_one({"a": 5, "b": 9})
    assert model.centers[1] == {"a": 5, "b": 9}


@pytest.mark.parametrize("kind", [float, pd.SparseDtype(float, 0)])
def test_named_columns_after_arrays_are_refused_not_read_as_zeros(kind):
    with pytest.raises(ValueError, match="learned from arrays"):
        fitted(np.eye(2), 2).predict_many(pd.DataFrame({"a": [1], "b": [0]}).astype(kind))


def test_wide_embeddings_and_a_large_vocabulary_are_accepted():
    places = np.random.default_rng(0).normal(size=(3, 4096))
    assert misses(fitted(blobs(places, 256, spread=0.1)[0], 3), places) < 1
    center = mean_of([{f"word{i}": 1.0 for i in range(n, 20_000, 4)} for n in range(4)])
    assert len(center) == 20_000
    assert set(center.values()) == {0.25}


def test_where_rows_must_be_dense_ever_new_tokens_end_in_a_clear_refusal():
    model = GradientClustering(2, window_size=8, batch_size=8, scale=True)
    model.learn_one(dict.fromkeys(range(MAX_FEATURES - 20), 1.0))
    for token in range(20):
        model.learn_one({f"token{token}": 1.0})
    with pytest.raises(ValueError, match="65,537 features are over the limit of 65,536"):
        model.learn_one({"one too many": 1.0})
    model.learn_one({"token0": 1.0})
    assert (model.n_learned, len(model.feature_names_in_)) == (22, MAX_FEATURES)


def test_a_window_too_large_for_its_rows_is_refused():
    model = GradientClustering(window_size=1_000_000)
    with pytest.raises(ValueError, match=r"window_size=1,000,000 .* 4,096 features need .* MiB"):
        model.learn_many(np.zeros((1, 4096)))
    assert model.n_learned == 0
