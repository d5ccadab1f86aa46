"""A stream that has fewer distinct rows than the clusters that were asked for."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from streamgc import GradientClustering
from streamgc._model import notices
from tests.support import dicts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FOUR = np.resize([[0.0, 0], [0, 9], [9, 0], [9, 9]], (2048, 2))
WAYS = {
    "at once": lambda model: model.learn_many(FOUR),
    "in batches": lambda model: [model.learn_many(part) for part in np.split(FOUR, 8)],
    "one by one": lambda model: [model.learn_one(x) for x in dicts(FOUR)],
    "float32": lambda model: model.learn_many(FOUR.astype(np.float32)),
    "sparse": lambda model: model.learn_many(sparse.csr_array(np.pad(FOUR, [(0, 0), (0, 5000)]))),
    "flushed": lambda model: (model.learn_many(FOUR[:40]), model.flush()),
}


@pytest.mark.parametrize("way", WAYS)
def test_it_is_warned_of_once(way):
    model = GradientClustering(8, seed=0)
    with pytest.warns(notices.InputWarning, match="8 clusters .* only 4 distinct rows") as caught:
        WAYS[way](model)
    assert [warning.filename for warning in caught] == [__file__]
    WAYS[way](model)
    WAYS[way](pickle.loads(pickle.dumps(model)))


def test_it_is_warned_of_when_telling_takes_several_batches():
    with pytest.warns(notices.InputWarning, match="100 clusters"):
        WAYS["in batches"](GradientClustering(100, seed=0))


@pytest.mark.parametrize("k", [1, 4, "auto"])
def test_enough_distinct_rows_draw_no_warning(k):
    GradientClustering(k, seed=0).learn_many(FOUR)


def test_a_stream_that_has_only_begun_draws_no_warning():
    model = GradientClustering(8, seed=0)
    for row in np.vstack([FOUR[:12], np.random.default_rng(0).normal(size=(40, 2))]):
        model.learn_many(row[None])
        model.flush()


def test_rows_without_weight_do_not_count():
    rows = np.vstack([FOUR[:200], np.random.default_rng(0).normal(size=(56, 2))])
    with pytest.warns(notices.InputWarning, match="only 4 distinct"):
        GradientClustering(8, seed=0).learn_many(rows, w=(np.arange(256) < 200).astype(float))


def test_later_rows_are_not_hashed(monkeypatch):
    model = GradientClustering(4, seed=0)
    model.learn_many(FOUR[:256])
    monkeypatch.delattr(notices, "row_hashes")
    WAYS["in batches"](model)
    WAYS["one by one"](model)
