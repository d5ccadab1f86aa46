"""Text in dicts and frames is a category."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc import GradientClustering
from streamgc._model.categories import MOST_VALUES
from streamgc._model.notices import InputWarning
from streamgc.sklearn import GradientClusterer
from tests.support import LogCosh, blobs, fitted


def customers(n=1500, seed=0):
    """Return three segments, with two categories that have nothing to do with them."""
    rng = np.random.default_rng(seed)
    rows, truth = blobs([[8, 8], [16, 24], [24, 8]], n, seed)
    frame = pd.DataFrame(rows * [3, 4000], columns=["age", "income"])
    regions = rng.choice(["north", "south", "west"], n)
    return frame.assign(region=regions, plan=rng.choice(["free", "pro"], n)), truth


def answers(n=900, seed=0):
    """Return three kinds of people who each mostly give their own answer to eight questions."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(3, size=n)
    given = np.where(rng.random((n, 8)) < 0.85, truth[:, None], rng.integers(3, size=(n, 8)))
    return pd.DataFrame(np.array(["yes", "no", "maybe"])[given]).add_prefix("q"), truth


@pytest.mark.parametrize("k", [3, "auto"])
@pytest.mark.parametrize("table", [customers, answers])
def test_categories_that_agree_part_clusters_and_unrelated_ones_do_not(table, k):
    frame, truth = table()
    model = fitted(frame, k)
    assert len(model.centers) == 3
    assert adjusted_rand_score(truth, model.predict_many(frame)) > 0.95


@pytest.mark.parametrize("loss", [LogCosh(), "huber:matrix=auto"])
def test_it_holds_under_other_losses(loss):
    frame, truth = customers(600)
    assert adjusted_rand_score(truth, fitted(frame, 3, loss=loss).predict_many(frame)) > 0.95


def test_a_less_common_value_makes_no_outlier_however_tight_the_numbers():
    rows, _ = blobs([[0], [1000]], 3000)
    frame = pd.DataFrame({"x": rows[:, 0], "plan": ["pro", "free", "free", "free"] * 750})
    model = fitted(frame, 2)
    assert model.cluster_centers_[:, 1] == pytest.approx([0.25, 0.25], abs=0.05)
    assert model.score_many(frame).max() < 1


def test_dicts_and_any_frame_give_the_same_model_however_they_are_split():
    frame = customers(700)[0]
    frame.loc[400:, "region"] = frame.region[400:].replace("west", "east")
    rows = frame.to_dict("records")
    one_by_one = GradientClustering(3, seed=0)
    for row in rows:
        one_by_one.predict_one(row)
        one_by_one.learn_one(row)
    in_parts = GradientClustering(3, seed=0)
    for start in range(0, len(rows), 97):
        in_parts.learn_many(frame[start : start + 97])
    typed = frame.astype({"region": "category"})
    for other in (in_parts, *(fitted(X, 3) for X in (rows, typed, pl.DataFrame(rows)))):
        assert other.feature_names_in_ == one_by_one.feature_names_in_
        assert np.array_equal(other.cluster_centers_, one_by_one.cluster_centers_)
    assert [one_by_one.predict_one(row) for row in rows] == in_parts.predict_many(frame).tolist()
    scores = [one_by_one.score_one(row) for row in rows]
    assert scores == pytest.approx(in_parts.score_many(frame).tolist())


def test_a_center_has_each_fields_commonest_value_and_can_start_a_model():
    frame, _ = answers()
    model = fitted(frame, 3)
    assert sorted(center["q0"] for center in model.centers.values()) == ["maybe", "no", "yes"]
    assert all(list(center) == list(frame) for center in model.centers.values())
    again = GradientClustering(3, init=model.centers)
    assert again.predict_many(frame).tolist() == model.predict_many(frame).tolist()


def test_a_model_with_categories_goes_on_from_a_snapshot_or_a_pickle(tmp_path):
    frame = customers()[0].assign(id=[f"c{i}" for i in range(1500)])
    with pytest.warns(InputWarning, match="'id' had over 100 different values"):
        model = fitted(frame[:700], "auto")
    model.save(tmp_path / "model")
    copies = GradientClustering.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    for each in (model, *copies):
        each.learn_many(frame[700:])
    assert [each.centers for each in copies] == [model.centers] * 2


@pytest.mark.parametrize("batch_size", [16, 256])
def test_a_field_with_too_many_values_is_left_out_by_name(batch_size):
    frame, truth = customers(600)
    rows = frame.assign(id=[f"c{i}" for i in range(600)]).to_dict("records")
    model = GradientClustering(3, seed=0, batch_size=batch_size)
    with pytest.warns(InputWarning, match="'id'") as caught:
        list(map(model.learn_one, rows))
    assert len(caught) == 1
    assert len(model.feature_names_in_) == 2 + 3 + 2
    assert adjusted_rand_score(truth, model.predict_many(rows)) > 0.95


def test_values_that_come_and_go_take_bounded_room():
    frame, truth = customers(20_000)
    frame["version"] = [f"v{i // 40}" for i in range(len(frame))]
    model = fitted(frame, 3, window_size=1024)
    assert "version" in model.centers[0]
    assert len(model.feature_names_in_) < MOST_VALUES + 20
    assert adjusted_rand_score(truth[-1024:], model.predict_many(frame[-1024:])) > 0.95


@pytest.mark.parametrize("cell", [None, np.nan, "", "never seen"])
def test_a_gap_or_an_unknown_value_leaves_the_other_fields_to_decide(cell):
    frame, _ = customers()
    model = fitted(frame, 3)
    rows = frame[:50].to_dict("records")
    labels = [model.predict_one(row | {"region": cell}) for row in rows]
    assert labels == model.predict_many(rows).tolist()


def test_a_field_that_has_had_only_gaps_may_turn_out_to_be_a_category():
    frame, truth = customers(900)
    rows = [
        row | {"plan": None} if i < 300 else row for i, row in enumerate(frame.to_dict("records"))
    ]
    model = GradientClustering(3, seed=0)
    for row in rows:
        model.predict_one(row)
        model.learn_one(row)
    assert model.centers[0]["plan"] in ("free", "pro")
    assert "plan" not in model.feature_names_in_
    assert adjusted_rand_score(truth, model.predict_many(rows)) > 0.95


@pytest.mark.parametrize(
    ("row", "words"),
    [({"age": "n/a"}, "'age' is text, 'n/a'"), ({"new": "3.5"}, "'new' is text, '3.5'")],
)
def test_text_in_a_number_and_a_number_as_text_are_refused(row, words):
    frame, _ = customers(300)
    model = fitted(frame, 3)
    before = pickle.dumps(model)
    for call in (model.learn_one, model.predict_one):
        with pytest.raises(ValueError, match=words):
            call(frame.to_dict("records")[0] | row)
    assert pickle.dumps(model) == before


def test_where_gaps_are_refused_so_is_an_empty_category():
    model = fitted(customers(300)[0], 3, missing="raise")
    with pytest.raises(ValueError, match="'plan' is None"):
        model.learn_one({"age": 1.0, "income": 1.0, "region": "north", "plan": None})


def test_the_scikit_learn_estimator_takes_text_columns():
    frame, truth = customers()
    clusterer = GradientClusterer("auto", random_state=0).fit(frame)
    assert adjusted_rand_score(truth, clusterer.labels_) > 0.95
    assert clusterer.feature_names_in_.tolist() == list(frame)
    assert clusterer.transform(frame).shape == (len(frame), 3)
    assert clusterer.score(frame) < 0
    later = customers(seed=1)
    assert adjusted_rand_score(later[1], clusterer.partial_fit(later[0]).labels_) > 0.95
