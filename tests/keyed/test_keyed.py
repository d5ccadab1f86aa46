import copy
import logging
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import anomaly, compose

from streamgc import GradientClustering, KeyedClustering, SnapshotError
from streamgc._keyed import arrivals
from streamgc._model.categories import Coded
from tests.keyed.fleets import FEATURES, facts, fleet, keyed, single

SETTINGS = [
    {},
    {"n_clusters": "auto"},
    {"loss": "cosine"},
    {"loss": "tukey"},
    {"scale": True, "window_size": 128, "batch_size": 32},
    {"outlier_rate": 0.05},
]


def by_row(model, table):
    verdicts = []
    for x in table.to_dict("records"):
        verdicts.append((model.predict_one(x), model.score_one(x)))
        model.learn_one(x)
    return np.array(verdicts)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_each_key_gets_what_a_model_of_its_own_would_give(settings):
    table, model = fleet(), keyed(**settings)
    verdicts = by_row(model, table)
    for key, rows in table.groupby("device"):
        own = single(**settings)
        np.testing.assert_array_equal(verdicts[rows.index], by_row(own, rows[FEATURES]))
        assert model[key].centers == own.centers


def with_gaps(table):
    return table.assign(load=table.load.mask(np.arange(len(table)) % 29 == 7))


def with_category(table):
    return table.assign(mode=np.where(table.temp > 50, "hot", "cold"))


@pytest.mark.parametrize("max_keys", [100, 3])
@pytest.mark.parametrize("size", [7, 200, 2000])
@pytest.mark.parametrize("change", [pd.DataFrame.copy, with_gaps, with_category])
def test_frames_of_mixed_keys_give_the_model_that_rows_do(change, size, max_keys):
    table = change(fleet())
    rows, frames = keyed(max_keys=max_keys), keyed(max_keys=max_keys)
    for x in table.to_dict("records"):
        rows.learn_one(x)
    for start in range(0, len(table), size):
        frames.learn_many(table[start : start + size])
    assert facts(frames) == facts(rows)
    assert (rows.n_dropped > 0) == (max_keys == 3)


def test_weights_and_times_go_to_their_own_rows():
    table, rng = fleet(), np.random.default_rng(0)
    w, t = rng.uniform(0, 3, len(table)), np.arange(len(table)) * 2.0
    rows, frames = keyed(halflife=300), keyed(halflife=300)
    for x, weight, time in zip(table.to_dict("records"), w, t, strict=True):
        rows.learn_one(x, weight, time)
    for part in np.array_split(np.arange(len(table)), 9):
        frames.learn_many(table.iloc[part], w[part], t[part])
    assert facts(frames) == facts(rows)


@pytest.mark.parametrize("form", [pd.DataFrame.copy, pl.DataFrame, lambda t: t.to_dict("records")])
@pytest.mark.parametrize("change", [pd.DataFrame.copy, with_gaps, with_category])
def test_answers_for_a_table_are_those_for_its_rows(form, change):
    model, table = keyed(), change(fleet((300, 300, 40, 5, 1, 20)))
    model.learn_many(form(table[table.device != "pump-5"]))
    rows = table.to_dict("records")
    assert list(model.predict_many(form(table))) == list(map(model.predict_one, rows))
    np.testing.assert_allclose(model.score_many(form(table)), list(map(model.score_one, rows)))
    assert "pump-5" not in model


def test_a_series_of_answers_has_the_frames_index():
    table = fleet().set_index(np.arange(1046)[::-1])
    assert keyed().score_many(table).index.equals(table.index)


def test_sparse_dicts_keep_their_words():
    rng = np.random.default_rng(0)
    texts = [
        {f"w{j}": 1.0 for j in rng.integers(900, size=5)} | {"site": i % 2} for i in range(700)
    ]
    rows, many = keyed("site", loss="cosine"), keyed("site", loss="cosine")
    for x in texts:
        rows.learn_one(x)
    many.learn_many(texts)
    assert facts(many) == facts(rows)


def test_a_number_and_its_text_are_one_key():
    model = keyed("id")
    for cell in (7, 7.0, "7", np.int32(7), np.float32(7), "007", 2**70):
        model.learn_one({"id": cell, "x": 1.0})
    assert [(key, model[key].n_learned) for key in model] == [("7", 5), ("007", 1), (str(2**70), 1)]
    assert model[7] is model["7"]


def test_several_fields_make_one_key_and_are_not_run_together():
    model = keyed(["site", "line"])
    model.learn_one({"site": "a_b", "line": "c", "x": 1.0})
    model.learn_many(pd.DataFrame({"site": ["a"], "line": ["b_c"], "x": [2.0]}))
    assert list(model) == [("a_b", "c"), ("a", "b_c")]
    assert model["a", "b_c"].feature_names_in_ == ["x"]
    assert "a" not in model
    with pytest.raises(KeyError):
        model["a", "c"]


@pytest.mark.parametrize("cell", [None, np.nan, "", " ", pd.NA, pd.NaT, [1], "x" * 1001])
def test_a_row_with_no_usable_key_is_refused_by_name(cell):
    model = keyed()
    rows = [{"device": "a", "x": 1.0}, {"device": cell, "x": 1.0}]
    for method in (model.learn_one, model.predict_one, model.score_one):
        with pytest.raises(ValueError, match="the key 'device' is"):
            method(rows[1])
    with pytest.raises(ValueError, match="row 1: the key 'device' is"):
        model.learn_many(rows)
    assert not len(model)


def test_a_table_without_the_key_is_refused_by_name():
    for table in (fleet()[FEATURES], np.ones((3, 3)), [{"x": 1}]):
        with pytest.raises(ValueError, match="'device'"):
            keyed().learn_many(table)


def test_a_refused_row_makes_no_key_and_drops_none():
    model = keyed(max_keys=1)
    model.learn_one({"device": "a", "x": 1.0})
    with pytest.raises(ValueError, match="infinity"):
        model.learn_one({"device": "b", "x": np.inf})
    assert (list(model), model.n_dropped) == (["a"], 0)


def test_no_key_learns_from_a_table_that_one_of_them_refuses():
    model = keyed(halflife=10)
    model.learn_one({"device": "timed", "x": 1.0}, t=5)
    before = facts(model)
    with pytest.raises(ValueError, match="timestamp"):
        model.learn_many(pd.DataFrame({"device": ["new", "timed"], "x": [1.0, 2.0]}))
    assert facts(model) == before


def test_the_key_that_has_been_idle_longest_is_dropped_counted_and_logged(caplog):
    model = keyed(max_keys=2)
    with caplog.at_level(logging.WARNING, "streamgc"):
        for key in ("first", "second", "first", "third"):
            model.learn_one({"device": key, "x": 1.0})
            model.score_one({"device": "second", "x": 1.0})
    assert (list(model), model.n_dropped, model.n_learned) == (["first", "third"], 1, 4)
    assert "idle longest is dropped" in caplog.text
    assert "second" not in caplog.text


def test_the_given_model_and_rows_are_left_alone():
    given, x = single(), {"device": "a", "x": 1.0}
    model = KeyedClustering(given, "device")
    model.learn_one(x)
    assert (given.n_learned, model.model.n_learned, x) == (0, 0, {"device": "a", "x": 1.0})
    assert not len(model.clone())


def test_a_change_of_parameter_reaches_old_keys_and_new():
    model = keyed()
    model.learn_one({"device": "old", "x": 1.0})
    model.mutate({"model": {"halflife": 50}})
    model.learn_one({"device": "new", "x": 1.0})
    assert [model[key].halflife for key in model] == [50, 50]


def test_it_ends_a_pipeline_and_serves_a_filter():
    pipeline = compose.Select("device", *FEATURES) | keyed()
    alarm = anomaly.ThresholdFilter(keyed(), threshold=1)
    plain, table = keyed(), fleet()
    for x in table.to_dict("records"):
        pipeline.learn_one(x | {"note": "left out"})
        alarm.learn_one(x)
        plain.learn_one(x)
    assert facts(pipeline[-1]) == facts(plain)
    odd = {"device": "pump-0", "temp": 900, "load": 0, "vibration": 0}
    assert pipeline.score_one(odd) == plain.score_one(odd) > 1
    assert alarm.classify(alarm.score_one(odd))


def saved(model, folder):
    model.save(folder / "fleet.sgc")
    return KeyedClustering.load(folder / "fleet.sgc")


@pytest.mark.parametrize(
    "store", [saved, lambda m, _: pickle.loads(pickle.dumps(m)), lambda m, _: copy.copy(m)]
)
@pytest.mark.parametrize("by", ["device", ["device", "mode"]], ids=str)
def test_a_stored_model_goes_on_exactly(store, by, tmp_path):
    table = with_category(fleet()).replace("pump-1", '=cmd|"<b>\né')
    model = keyed(by, max_keys=4, seed=None)
    model.learn_many(table[:700])
    stored = store(model, tmp_path)
    np.testing.assert_array_equal(by_row(stored, table[700:]), by_row(model, table[700:]))
    assert (facts(stored), stored.by) == (facts(model), by)


def test_each_kind_of_snapshot_names_the_class_that_opens_it(tmp_path):
    keyed().save(tmp_path / "many")
    single().save(tmp_path / "one")
    with pytest.raises(SnapshotError, match=r"KeyedClustering\.load"):
        GradientClustering.load(tmp_path / "many")
    with pytest.raises(SnapshotError, match=r"GradientClustering\.load"):
        KeyedClustering.load(tmp_path / "one")


@pytest.mark.parametrize("max_keys", [100, 3])
@pytest.mark.parametrize("size", [5, 2000])
def test_arrivals_get_the_verdicts_of_a_loop_over_rows(size, max_keys):
    table, model = fleet(), keyed(max_keys=max_keys)
    table.loc[900, "temp"] = 1e4
    codes, words = pd.factorize(table.device)
    cells = table.assign(device=codes).to_numpy()
    found, flagged = [], []
    for start in range(0, len(table), size):
        part = Coded(tuple(table), cells[start : start + size], ["device"], dict(enumerate(words)))
        verdicts, reasons, explanations = arrivals.label(
            model._keyed, ("device",), part, None, None, learn=True, explain_above=1
        )
        flagged += [start + i for i, why in explanations.items() if why]
        assert not reasons
        found.append(np.column_stack([verdicts.cluster, verdicts.outlier_score]))
    expected = by_row(loop := keyed(max_keys=max_keys), table)
    np.testing.assert_allclose(np.concatenate(found), expected)
    assert sorted(flagged) == np.flatnonzero(expected[:, 1] > 1).tolist() != []
    assert facts(model) == facts(loop)
