"""`--by`, and the snapshots that it writes."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering, KeyedClustering
from streamgc._whole import keyed as whole
from streamgc.cli._fit import keys as fitted_keys
from tests.cli.running import streamgc, table
from tests.keyed.fleets import facts, fleet, keyed
from tests.report.browsing import unpacked

OURS = ["cluster", "generation", "outlier_score"]
TABLE = fleet((400, 300, 40, 1)).round(3)
FAULTS = TABLE.index[TABLE.device == "pump-1"][[270, 280, 290]]
TABLE.loc[FAULTS, "temp"] += [300, -400, 500]
CSV = TABLE.to_csv(index=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_device(command, *options, text=CSV, status=0):
    return streamgc(command, "-", "--by", "Device", "-k", 2, *options, stdin=text, status=status)


def frame(result):
    return pd.read_csv(io.StringIO(result.stdout))


def test_run_gives_what_a_loop_in_python_does():
    found, model, expected = frame(by_device("run", "--save", "m")), keyed(), []
    for row in TABLE.to_dict("records"):
        expected.append((model.predict_one(row), model.score_one(row)))
        model.learn_one(row)
    np.testing.assert_allclose(found[["cluster", "outlier_score"]], expected, rtol=1e-5)
    saved = KeyedClustering.load("m")
    assert (saved.by, facts(saved)) == ("device", facts(model))


@pytest.mark.parametrize("held", [2**23, 1500])
def test_fit_gives_each_key_what_its_rows_alone_would_get(held, monkeypatch):
    monkeypatch.setattr(whole, "_HELD_VALUES", held)
    n = len(TABLE)
    rows = TABLE.assign(
        w=1 + np.arange(n) % 2, t=np.arange(n), plan=np.where(TABLE.load > 50, 7, 8)
    )
    options = "--weight-field", "w", "--time-field", "t", "--categories", "plan", "--max-age", 50
    found = frame(by_device("fit", *options, "--save", "m", text=rows.to_csv(index=False)))
    model = KeyedClustering.load("m")
    assert list(model) == list(rows.device.drop_duplicates(keep="last"))
    for key in ("pump-0", "pump-1", "pump-2"):
        own = rows[rows.device == key].drop(columns="device").to_csv(index=False)
        alone = frame(streamgc("fit", "-", "-k", 2, *options, "--save", "one", stdin=own))
        np.testing.assert_allclose(found[rows.device == key][OURS], alone[OURS], rtol=1e-5)
        assert (model[key].centers, model[key].max_age) == (
            GradientClustering.load("one").centers,
            50,
        )


def test_two_runs_joined_by_a_snapshot_are_one_run():
    whole_run = by_device("run", "--save", "whole")
    first = by_device("run", "--save", "m", text=TABLE[:500].to_csv(index=False))
    rest = TABLE[500:].iloc[:, ::-1].to_csv(index=False)
    second = streamgc("run", "-", "--resume", "m", "--save", "m", stdin=rest)
    joined = pd.concat([frame(first), frame(second)], ignore_index=True)
    pd.testing.assert_frame_equal(joined, frame(whole_run))
    assert (
        streamgc("inspect", "m", "--json").stdout == streamgc("inspect", "whole", "--json").stdout
    )


def test_a_snapshot_from_python_labels_a_file_and_unknown_keys_are_counted():
    model = keyed()
    model.learn_many(known := TABLE[TABLE.device != "pump-2"])
    model.save("m")
    result = streamgc("run", "-", "--model", "m", "--no-learn", stdin=CSV)
    np.testing.assert_array_equal(frame(result).cluster[known.index], model.predict_many(known))
    assert "has not learned the key of 40 rows" in result.stderr
    assert json.loads(streamgc("inspect", "m", "--json").stdout)["keys"][0]["key"] == "pump-1"


@pytest.mark.parametrize("command", ["fit", "run"])
def test_dropped_keys_are_counted_and_logged(command):
    text = TABLE.sort_values("device", kind="stable").to_csv(index=False)
    result = by_device(command, "--max-keys", 2, "--save", "m", text=text)
    assert "idle longest is dropped" in result.stderr
    assert "Dropped 2 idle keys" in result.stderr
    assert list(KeyedClustering.load("m")) == ["pump-2", "pump-3"]
    assert result.stdout == by_device(command, text=text).stdout


def test_fit_stops_at_more_keys_than_it_may_hold(monkeypatch):
    monkeypatch.setattr(fitted_keys, "_HELD_KEYS", 2)
    assert "over 3 keys" in by_device("fit", "--max-keys", 3, status=1).stderr


@pytest.mark.parametrize("command", ["fit", "run"])
def test_keys_stay_text_and_a_row_without_one_is_rejected(command):
    keys = ["007", "7", "=1+1", "\x1b[2J[bold]", "NA", "9007199254740993", "9007199254740992"]
    text = "device,x\n" + "".join(f"{key},{i}.5\n" for i, key in enumerate([*keys * 3, ""]))
    result = by_device(command, "--save", "m", text=text)
    assert "line 23: the key 'device' is missing" in result.stderr
    assert list(KeyedClustering.load("m")) == keys
    assert table(result.stdout)[2]["device"] == "'=1+1"
    for shown in (result.stderr, streamgc("inspect", "m").stdout):
        assert r"\x1b[2J[bold]" in shown
    assert table(by_device(command, text=text).stdout)[0]["device"] == "007"
    by_device(command, "-o", "o.jsonl", text=text)
    assert [
        json.loads(line)["device"] for line in Path("o.jsonl").read_text().splitlines()
    ] == keys * 3


@pytest.mark.parametrize("command", ["fit", "run"])
def test_every_format_has_the_same_keys(command):
    rows = TABLE.assign(device=2**60 + TABLE.device.str[-1].astype(int), site="north")
    rows.to_csv("in.csv", index=False)
    rows.to_json("in.jsonl", orient="records", lines=True)
    rows.to_parquet("in.parquet")
    for kind in ("csv", "jsonl", "parquet"):
        streamgc(
            command, f"in.{kind}", "--by", "site,device", "-o", f"o.{kind}", "--save", "m", "-k", 2
        )
        assert sorted(KeyedClustering.load("m")) == [("north", str(2**60 + i)) for i in range(4)]
    expected = pd.read_csv("o.csv")
    pd.testing.assert_frame_equal(pd.read_parquet("o.parquet"), expected, rtol=1e-5)
    np.testing.assert_allclose(pd.read_json("o.jsonl", lines=True)[OURS], expected[OURS])
    for key in (["north", "--key", 2**60], [f"north,{2**60}"]):
        assert (
            json.loads(streamgc("inspect", "m", "--json", "--key", *key).stdout)["n_learned"] == 400
        )


@pytest.mark.parametrize("command", ["fit", "run"])
def test_the_key_with_most_outliers_comes_first_everywhere(command):
    result = by_device(command, "--save", "m", "--report", "r.html")
    flagged = frame(result).query("outlier_score > 1").device.value_counts()
    listed = json.loads(streamgc("inspect", "m", "--json").stdout)["keys"]
    assert listed[0] == {"key": "pump-1", "outliers": flagged.iloc[0], "n_learned": 300}
    for text in (result.stderr, streamgc("inspect", "m").stdout):
        assert text.index("pump-1") < text.index("pump-0")
    assert f"line {FAULTS[2] + 2}, pump-1, score" in result.stderr
    page = unpacked(Path("r.html").read_text())["keys"]
    assert page["listed"][0]["name"] == "pump-1"
    assert {f"line {i + 2}" for i in FAULTS} <= {row["place"] for row in page["unusual"]}
    assert "Drawing pump-1" in streamgc("plot", "m", "-o", "a.svg").stderr
    streamgc("plot", "m", "--key", "pump-0", "-o", "b.svg")
    assert "pump-0" in Path("b.svg").read_text()
    assert "40 rows" in streamgc("inspect", "m", "--key", "pump-2").stdout


def test_a_mistake_says_what_to_do():
    by_device("run", "--save", "keyed")
    streamgc("run", "-", "-k", 2, "--ignore", "device", "--save", "one", stdin=CSV)
    for arguments, cause in [
        (("run", "-", "--by", "devise"), "did you mean 'device'"),
        (("fit", "-", "--max-keys", 5), "name their field with --by"),
        (("run", "-", "--resume", "keyed", "--by", "temp"), "--by is 'temp', but was 'device'"),
        (("run", "-", "--resume", "one", "--by", "device"), "but was not set"),
        (("inspect", "keyed", "--key", "pump1"), "did you mean 'pump-1'"),
        (("inspect", "one", "--key", "pump-1"), "the model has no keys"),
    ]:
        assert cause in streamgc(*arguments, stdin=CSV, status=1).stderr


def test_the_example_in_the_docs_runs():
    page, names = (Path(__file__).parents[2] / "docs/fleet.md").read_text(), {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["fleet"].score_one(names["reading"]) > 1
    assert names["fleet"].explain_one(names["reading"])["temp"] > 0.95
