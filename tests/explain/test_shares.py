"""Each feature's share of a row's outlier score."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from streamgc_periodic import Periodic

from streamgc import GradientClustering, KeyedClustering, Loss

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

RNG = np.random.default_rng(0)
ROWS = RNG.normal([50, 60, 70, 80], 1, (1024, 4))
TABLE = pd.DataFrame(ROWS, columns=list("abcd"))
USUAL = {"a": 50.0, "b": 60.0, "c": 70.0, "d": 80.0}


def learned(rows, k=1, **settings):
    model = GradientClustering(k, seed=0, **settings)
    model.learn_many(rows)
    return model


class Manhattan(Loss):
    L = 1.0

    def g(self, x, y):
        return np.abs(x - y).sum(axis=-1)

    def f(self, x, y):
        return 0.5 * np.square(x - y).sum(axis=-1)

    def grad_f(self, x, y):
        return x - y


@pytest.mark.parametrize(
    "loss",
    ["huber", "squared", "cauchy", "cosine", "jensen_shannon", "huber:matrix=auto", Periodic(360)],
    ids=str,
)
@pytest.mark.parametrize("gap", [False, True])
def test_the_feature_that_is_off_has_most_of_the_score_under_any_loss(loss, gap):
    model = learned(TABLE, 2, loss=loss)
    before = pickle.dumps(model)
    for name in "abc":
        x = USUAL | {name: USUAL[name] / 5} | ({"d": None} if gap else {})
        shares = model.explain_one(x)
        assert model.score_one(x) > 1
        assert (next(iter(shares)), sorted(shares)) == (name, list("abcd"))
        assert shares[name] > 0.5
        assert (shares["d"] == 0) >= gap
        assert sum(shares.values()) == pytest.approx(1)
    many = model.explain_many(ROWS[:200])
    assert many.min() >= 0
    np.testing.assert_allclose(many.sum(axis=1), 1)
    assert list(map(model.explain_one(dict(TABLE.iloc[7])).get, "abcd")) == pytest.approx(many[7])
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(("loss", "expected"), [("huber", [9, 16]), (Manhattan(), [3, 4])])
@pytest.mark.parametrize("d", [2, 50])
def test_shares_are_what_each_feature_adds_to_the_distance(loss, expected, d):
    model, row = learned(RNG.normal(0, 1e-4, (512, d)), loss=loss), np.zeros((1, d))
    row[0, :2] = 3, 4
    shares = model.explain_many(row)[0]
    assert shares[:2] == pytest.approx(np.divide(expected, sum(expected)), abs=1e-3)


def test_a_matrix_weighs_the_features():
    model = learned(RNG.normal(0, 1e-4, (512, 2)), loss="huber:matrix=[[4,0],[0,1]]")
    assert model.explain_many(np.ones((1, 2)))[0] == pytest.approx([0.8, 0.2], abs=1e-3)


def test_a_feature_is_not_blamed_for_its_correlated_neighbour():
    common = RNG.normal(size=(1024, 1))
    model = learned(common + RNG.normal(0, 0.05, (1024, 3)), loss="huber:matrix=auto")
    assert model.explain_many(np.array([[0, 9.0, 0]]))[0, 1] > 0.95


def test_an_angle_that_has_only_wrapped_round_is_not_off():
    model = learned(RNG.normal([2, 100], 1, (512, 2)), loss=Periodic(360))
    assert model.explain_many(np.array([[359.0, 140]]))[0, 1] > 0.95


def test_shares_go_by_scaled_units_and_logarithms():
    rows = {"temp": RNG.normal(20, 0.1, 1024), "spend": RNG.lognormal(8, 1.2, 1024)}
    assert learned(pd.DataFrame(rows)).explain_one({"temp": 23, "spend": 40_000})["temp"] > 0.9


def test_a_fault_that_has_won_a_center_is_still_explained_against_what_was_normal():
    model = learned(np.tile(ROWS, (4, 1)), 3)
    model.learn_many(fault := ROWS[:256] + np.array([0, 0, 40, 0]))
    assert model.distances_many(fault).min(axis=1).max() < 10
    assert model.explain_many(fault)[:, 2].min() > 0.95


def test_a_rare_cluster_is_explained_by_what_parts_it_from_the_bulk():
    rows = ROWS.copy()
    rows[::40, 1] += 40
    model = learned(rows, 2)
    assert model.score_many(rows[::40]).max() < 1
    assert model.explain_many(rows[::40])[:, 1].min() > 0.9


def test_a_category_has_one_share_and_a_new_feature_has_its_own():
    model = learned(TABLE.assign(plan=np.where(RNG.random(1024) < 0.02, "trial", "pro")))
    center = model.centers[0]
    for plan in ("trial", "never seen"):
        shares = model.explain_one(center | {"plan": plan})
        assert set(shares) == {*"abcd", "plan"}
        assert shares["plan"] > 10 * model.explain_one(center)["plan"]
    assert model.explain_one(USUAL | {"plan": "pro", "errors": 90})["errors"] > 0.99


def texts(n):
    words = [f"word{i}" for i in range(2000)]
    return [
        {"card": 1, "lost": 1} | dict.fromkeys(RNG.choice(words, 2).tolist(), 1) for _ in range(n)
    ]


def test_a_text_is_explained_by_the_words_that_it_has_and_the_few_that_it_lacks():
    shares = learned(texts(1024), loss="cosine").explain_one({"card": 1, "zebra": 2})
    assert list(shares)[:2] == ["zebra", "lost"]
    assert len(shares) < 20
    assert sum(shares.values()) == pytest.approx(1)


@pytest.mark.parametrize("width", [8, 2**20])
@pytest.mark.parametrize("n", [0, 600])
def test_a_sparse_matrix_gets_a_sparse_matrix(width, n):
    rows = sparse.lil_array((601, width))
    rows[:600, 3], rows[600, width - 1] = RNG.normal(1, 0.01, 600), 3
    rows, model = rows.tocsr(), GradientClustering(1)
    model.learn_many(rows[:n])
    shares = model.explain_many(rows[598:])
    assert (type(shares), shares.shape) == (sparse.csr_array, (3, width))
    assert shares.sum(axis=1) == pytest.approx(1)
    assert shares[2, width - 1] == pytest.approx(0.9 if n else 1, abs=0.01)


def test_a_matrix_has_no_column_for_a_feature_that_came_by_name():
    rows = sparse.random_array((300, 1000), density=0.01, rng=0).tocsr()
    model = learned(rows)
    model.learn_many([{"named": 1.0, 3: 1.0}] * 300)
    for given in (rows[:5], rows[:5].toarray()):
        shares = model.explain_many(given)
        assert (shares.shape, shares.sum(axis=1)) == ((5, 1000), pytest.approx(1))


def test_many_rows_come_back_in_the_form_that_they_had():
    model, odd = learned(TABLE), TABLE[list("dcba")][5:9].assign(b=0.0)
    shares = model.explain_many(odd)
    assert (list(shares.index), list(shares.columns)) == ([5, 6, 7, 8], list("dcba"))
    assert (shares["b"] > 0.99).all()
    assert model.explain_many(pl.from_pandas(odd)).equals(pl.from_pandas(shares))
    assert model.explain_many(odd.to_dict("records")) == shares.to_dict("records")
    assert model.explain_many(odd[:0]).shape == model.explain_many(ROWS[:0]).shape == (0, 4)


@pytest.mark.parametrize("n", [0, 1, 2])
def test_features_share_alike_while_the_score_is_zero(n):
    model = learned(TABLE[:n])
    assert model.explain_one(USUAL) == dict.fromkeys(USUAL, 0.25)
    assert (model.explain_many(ROWS[:3]) == 0.25).all()
    assert model.explain_one({}) == {}


def test_a_young_model_explains_as_soon_as_it_scores():
    assert learned(TABLE[:40]).explain_one(USUAL | {"c": 0})["c"] > 0.99


@pytest.mark.parametrize("size", [1e-140, 1e140])
def test_shares_do_not_depend_on_the_size_of_values(size):
    shares = learned(ROWS * size).explain_many(size * np.array([[50, 0, 70, 80.0]]))
    assert shares[0, 1] > 0.99


def test_bad_input_is_refused_as_by_the_score():
    with pytest.raises(ValueError, match="'a' is text"):
        learned(TABLE).explain_one({"a": "warm"})
    with pytest.raises(ValueError, match="3 columns"):
        learned(ROWS).explain_many(ROWS[:, :3])


def test_each_key_explains_as_its_own_model_does():
    keyed = KeyedClustering(GradientClustering(1, seed=0), by="pump")
    keyed.learn_many(TABLE.assign(pump="north"))
    keyed.learn_many(TABLE.assign(pump="south", a=TABLE["a"] + 40, b=TABLE["b"] + 40))
    rows = [USUAL | {"a": 90.0, "pump": pump} for pump in ("south", "north", "new", "south")]
    shares = keyed.explain_many(pd.DataFrame(rows, index=list("wxyz")))
    assert shares.idxmax(axis=1).to_dict() == {"w": "b", "x": "a", "y": "a", "z": "b"}
    assert list(shares.loc["y"]) == [0.25] * 4
    assert shares.to_dict("records") == keyed.explain_many(rows) == [*map(keyed.explain_one, rows)]
    with pytest.raises(ValueError, match="'pump' is missing"):
        keyed.explain_one(USUAL)
