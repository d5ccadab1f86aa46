"""Tables as they are, through `fit` and `run`."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc import GradientClustering
from streamgc._internal import fields_of
from streamgc._model.categories import MOST_VALUES
from tests.cli import tables
from tests.cli.running import as_csv, streamgc, table
from tests.report.browsing import unpacked

BOTH = pytest.mark.parametrize("command", ["fit", "run"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def through(command, frame, *options, status=0):
    return streamgc(command, "-", *options, stdin=frame.to_csv(index=False), status=status)


def labels(result):
    return [int(row["cluster"]) for row in table(result.stdout)]


def fields(path):
    return fields_of(GradientClustering.load(path))


@pytest.mark.parametrize(("command", "start"), [("fit", 0), ("run", 500)])
@pytest.mark.parametrize("make", tables.TABLES)
def test_with_no_flags_the_groups_are_found(make, command, start, rng):
    frame, groups = make(rng)
    assert adjusted_rand_score(groups[start:], labels(through(command, frame))[start:]) >= 0.9


@BOTH
def test_identifiers_and_logarithms_are_said(command, rng):
    said = through(command, tables.identifiers(rng)[0]).stderr
    assert re.findall(r"--keep (\w+)", said) == ["seen", "till_id", "contact", "paid_with"]
    said = through(command, tables.skewed_amounts(rng)[0]).stderr
    assert re.search(r"logarithms of the skewed .*'searches'.*--no-scale", said)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json": lambda frame, path: frame.to_json(path, orient="records", indent=1),
    "parquet": lambda frame, path: frame.astype({"owner": "category"}).to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "npy": lambda frame, path: np.save(
        path, frame.to_records(index=False, column_dtypes={"owner": "U8"})
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_categories(form, rng):
    frame = tables.unrelated_categories(rng)[0][:200].assign(zone=rng.integers(3, size=200))
    WRITERS[form](frame, f"in.{form}")
    streamgc("fit", f"in.{form}", "--categories", "zone", "-k", 4, "--save", "m")
    through("fit", frame, "--categories", "zone", "-k", 4, "--save", "plain")
    assert fields("m") == (["staff", "turnover", "floor"], ["owner", "parking", "zone"])
    centers = [GradientClustering.load(path).cluster_centers_ for path in ("m", "plain")]
    np.testing.assert_array_equal(*centers)


def test_the_nominal_attributes_of_arff_are_categories_but_for_the_last():
    header = "@relation r\n@attribute x real\n@attribute g {1,2}\n@attribute play {y,n}\n@data\n"
    said = streamgc("fit", "-", "--save", "m", stdin=header + "0.5,1,y\n7,2,n\n" * 10).stderr
    assert fields("m") == (["x"], ["g"])
    assert "--keep play" in said


@BOTH
def test_a_category_comes_out_as_it_went_in_and_never_as_a_formula(command):
    text = "x,kind\n" + "1.5, a \n9.5,=1+1\n1.5,7.0\n9.5,b\n" * 10
    rows = table(streamgc(command, "-", "--save", "m", stdin=text).stdout)
    assert fields("m") == (["x"], ["kind"])
    assert [row["kind"] for row in rows[:3]] == [" a ", "'=1+1", "7.0"]
    streamgc(command, "-", "-o", "out.jsonl", stdin=text)
    assert json.loads(Path("out.jsonl").read_text().splitlines()[2])["kind"] == "7.0"


def test_two_runs_joined_give_the_model_of_one_whatever_their_values_and_columns(rng):
    frame = tables.unrelated_categories(rng)[0]
    frame.loc[1200:, "owner"] = "council"
    frame.loc[0, "owner"] = None
    through("run", frame, "--save", "whole")
    through("run", frame[:1024], "--save", "m")
    through("run", frame[1024:].iloc[:, ::-1], "--resume", "m", "--save", "m")
    assert GradientClustering.load("m").centers == GradientClustering.load("whole").centers


def test_a_stored_model_keeps_its_fields(rng):
    frame = tables.unrelated_categories(rng)[0].assign(shop_id=rng.permutation(1600))
    through("run", frame, "--features", "staff,shop_id", "--no-scale", "-k", 2, "--save", "m")
    said = through("run", frame, "--resume", "m", "--save", "m").stderr
    assert fields("m") == (["staff", "shop_id"], [])
    assert "Left out" not in said
    for flag, cause in (
        ("--categories", "adds 'owner'"),
        ("--keep", "adds"),
        ("--text", "not set"),
    ):
        assert cause in through("run", frame, "--resume", "m", flag, "owner", status=1).stderr


@BOTH
def test_a_category_that_turns_out_to_have_ever_new_values_is_left_out_by_name(command, rng):
    frame, groups = tables.shops(rng, 6000)
    frame["batch"] = ["first"] * 1500 + [f"lot{i}" for i in range(4500)]
    result = through(command, frame, "--save", "m")
    assert re.search(rf"'batch'.*\b{MOST_VALUES}\b", result.stderr)
    assert fields("m") == (["staff", "turnover", "floor"], [])
    assert adjusted_rand_score(groups[3000:], labels(result)[3000:]) >= 0.9


@BOTH
def test_showing_a_field_changes_no_label(command, rng):
    frame = tables.only_words(rng, 400)[0].assign(note=[f"row {i} of the file" for i in range(400)])
    plain = through(command, frame).stdout
    for name, text in (("habit0", "weekly"), ("note", "of the file")):
        assert through(command, frame, "--report", "r.html", "--show-field", name).stdout == plain
        assert text in json.dumps(unpacked(Path("r.html").read_text())["content"]["dots"]["text"])


def test_a_rare_cluster_is_found_beside_categories(rng):
    groups = (np.arange(20_000) < 12).astype(int)
    frame = pd.DataFrame(rng.normal(size=(20_000, 2)) + 90 * groups[:, None], columns=["x", "y"])
    frame["side"] = rng.choice(["left", "right"], 20_000)
    found = labels(through("fit", frame, "-k", 2, "--window-size", 500))
    assert adjusted_rand_score(groups, found) == 1


def test_one_cluster_is_said_plainly_with_the_segments_that_each_k_would_give(rng):
    text = as_csv((rng.uniform(size=(900, 2)) * [2, 1]).round(4))
    said = streamgc("fit", "-", stdin=text).stderr
    assert "Found one cluster" in said
    rows = re.findall(r"^(\d) +(0\.\d\d) +(.*%)$", said, re.MULTILINE)
    assert [int(k) for k, _, _ in rows] == list(range(2, 9))
    given = streamgc("fit", "-", "-k", 3, stdin=text)
    shares = sorted(np.bincount(labels(given)) / 900, reverse=True)
    assert rows[1][2].split() == [f"{share:.0%}" for share in shares]
    assert max(rows, key=lambda row: row[1])[0] == "2"  # two squares
    assert "silhouette" not in given.stderr


def test_rows_that_are_all_alike_have_no_segments():
    said = streamgc("fit", "-", stdin="x,y\n" + "1.5,2\n" * 50).stderr
    assert ("Found one cluster" in said, "silhouette" in said) == (True, False)
