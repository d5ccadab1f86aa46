import gzip
import json
import os
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamgc import GradientClustering
from tests.cli.running import as_csv, blobs, streamgc, table

VALUES, TRUTH = blobs()
RECORDS = [{"x": x, "y": y} for x, y in VALUES.tolist()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(as_csv(VALUES))


def run(text, *options, status=0):
    return streamgc("run", "-", "-k", 2, *options, stdin=text, status=status)


def centers(path):
    return GradientClustering.load(path).cluster_centers_.tolist()


def test_a_plain_run_finds_the_clusters_and_explains_them():
    result = streamgc("run", "in.csv", "-k", 3)
    rows = table(result.stdout)
    assert list(rows[0]) == ["x", "y", "cluster", "generation", "outlier_score"]
    pairs = {(row["cluster"], truth) for row, truth in zip(rows, TRUTH, strict=True)}
    assert len(pairs) == len({cluster for cluster, _ in pairs}) == 3
    for words in ("Features (2): 'x', 'y'", "high x", "high y", "600 labelled, 0 rejected"):
        assert words in result.stderr


def test_the_model_is_the_one_that_python_would_learn():
    weights, times = np.arange(600) % 3, np.arange(600) * 60.0
    text = as_csv(np.column_stack([VALUES, weights, times]), "x,y,w,t")
    options = ("--weight-field", "W", "--time-field", "t", "--halflife", 900, "--scale")
    run(text, *options, "--seed", 4, "--save", "m")
    model = GradientClustering(2, halflife=900, scale=True, missing="impute", seed=4)
    model.learn_many(VALUES, w=weights, t=times)
    assert centers("m") == model.cluster_centers_.tolist()


def test_the_format_changes_neither_the_model_nor_the_labels():
    Path("in.jsonl").write_text("".join(json.dumps(record) + "\n" for record in RECORDS))
    Path("in.json").write_text(json.dumps(RECORDS, indent=1))
    german = as_csv(VALUES).replace(",", ";").replace(".", ",")
    Path("in.csv.gz").write_bytes(gzip.compress(german.encode("utf-16")))
    pq.write_table(pa.Table.from_pylist(RECORDS), "in.parquet", row_group_size=77)
    Path("in.txt").write_text(as_csv(VALUES).replace(",", "   "))
    np.save("in.npy", VALUES)
    pd.DataFrame(RECORDS).to_excel("in.xlsx", index=False)
    results = []
    for name in sorted(os.listdir()):
        streamgc("run", name, "-k", 3, "-o", "out.json", "--save", "m")
        rows = json.loads(Path("out.json").read_text())
        results.append((centers("m"), [(row["cluster"], row["outlier_score"]) for row in rows]))
    assert results == [results[0]] * 8


def test_cells_come_out_as_they_went_in():
    lines = ['007; 1,50 ;"a;""b""\r\nc"', "008;-2,25;é"]
    output = run("\n".join(["id;x;note", *lines]), "--ignore", "id").stdout_bytes.decode()
    assert all(f"\n{line};" in output for line in lines)


def test_a_table_with_decimal_commas_gets_its_scores_and_its_mark_in_kind():
    german = as_csv(VALUES).replace(",", ";").replace(".", ",")
    run(german.encode("utf-16"), "-o", "out.csv")
    text = Path("out.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeffx;y;cluster")
    scores = [row["outlier_score"] for row in table(text, delimiter=";")]
    plain = [row["outlier_score"] for row in table(run(as_csv(VALUES)).stdout)]
    assert scores == [score.replace(".", ",") for score in plain]


def test_a_small_parquet_file_that_repeats_a_huge_cell_is_refused():
    text = pa.DictionaryArray.from_arrays(np.zeros(5000, np.int32), ["a" * 5_000_000])
    table = pa.table({"x": np.arange(5000) % 3, "text": text})
    pq.write_table(table, "in.parquet", compression="zstd", store_schema=False)
    result = streamgc("run", "in.parquet", "-o", "out.parquet", status=1)
    assert "2,000 times its size" in result.stderr


def test_a_parquet_row_past_the_limit_is_refused_before_it_is_unpacked():
    pq.write_table(pa.table({"x": [np.zeros(200_000, np.int8)]}), "in.parquet")
    assert "larger than the limit" in streamgc("run", "in.parquet", status=1).stderr


def test_a_column_of_ours_gives_way_to_theirs():
    (row, _) = table(run("x,Cluster,streamgc_cluster\n1,a,b\n2,c,d\n").stdout)
    assert (row["Cluster"], row["streamgc_cluster"], row["streamgc_cluster_2"]) == ("a", "b", "0")


@pytest.mark.parametrize("quote", ["", '"'])
def test_formulas_stay_text_and_negative_numbers_stay_numbers(quote):
    notes = ["=1+1", "@SUM(A1)", "-2+3", " +cmd", "-5", "-", "a=b"]
    text = "x,=name\n" + "".join(f"-1.5,{quote}{note}{quote}\n" for note in notes)
    rows = table(run(text).stdout)
    assert [row["'=name"] for row in rows] == [f"'{note}" for note in notes[:4]] + notes[4:]
    assert {row["x"] for row in rows} == {"-1.5"}
    assert [row["=name"] for row in table(run(text, "--no-escape-formulas").stdout)] == notes


def test_json_becomes_a_table_without_changing_a_number():
    run('{"p":{"x":1.10},"ok":true,"s":"=a"}\n{"p":{"x":2}}\n', "-o", "out.csv")
    rows = table(Path("out.csv").read_text())
    assert [(r["p.x"], r["ok"], r["s"]) for r in rows] == [("1.10", "true", "'=a"), ("2", "", "")]


@pytest.mark.parametrize("delimiter", ",\t;")
def test_whole_numbers_of_a_table_are_numbers_in_json(delimiter):
    run("x,y\n1,2\n3,4\n".replace(",", delimiter), "-o", "out.json")
    assert [row["x"] for row in json.loads(Path("out.json").read_text())] == [1, 3]


def test_parquet_keeps_its_types():
    moment = datetime(2026, 1, 1, tzinfo=UTC)
    columns = {
        "price": [Decimal("1.50"), None, Decimal("3.25")],
        "v": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.float32())),
        "at": pa.array([moment, moment, None], pa.timestamp("ns", "Europe/Paris")),
    }
    pq.write_table(pa.table(columns), "in.parquet")
    result = streamgc("run", "in.parquet", "-k", 1, "--time-field", "at", "-o", "out.parquet")
    assert "'price', 'v.0', 'v.1'" in result.stderr
    assert "rejected row 3: time 'at' is missing" in result.stderr
    assert pq.read_table("out.parquet").select(list(columns)) == pq.read_table("in.parquet")[:2]


def test_a_damaged_parquet_file_is_refused():
    pq.write_table(pa.Table.from_pylist(RECORDS), "in.parquet")
    os.truncate("in.parquet", 500)
    assert "Parquet file is damaged" in streamgc("run", "in.parquet", status=1).stderr


DIRTY = "Title\nx,y\n1,2\n\n3,NA\n=4,5\n6\n7,8\n"


def test_every_row_is_accounted_for_and_rejects_are_kept():
    result = run(DIRTY, "--rejects", "bad.jsonl")
    assert "rejected line 6: feature 'x' is '=4'" in result.stderr
    assert (
        "Read 5 rows: 3 labelled, 2 rejected. Skipped 1 title line and 1 empty row. "
        "Imputed 1 gap in 1 row."
    ) in result.stderr
    kept = [json.loads(line) for line in Path("bad.jsonl").read_text().splitlines()]
    assert [(entry["line"], entry["record"]) for entry in kept] == [(6, "=4,5"), (7, "6")]


def test_strict_stops_at_the_first_bad_row_and_replaces_nothing():
    assert len(table(run(DIRTY, "--strict", status=1).stdout)) == 2
    Path("out.csv").write_text("old")
    options = ("--strict", "-o", "out.csv", "--save", "m", "--rejects", "bad.csv")
    assert "line 6: feature 'x'" in run(DIRTY, *options, status=1).stderr
    assert Path("out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["bad.csv", "in.csv", "out.csv"]
    assert [row["record"] for row in table(Path("bad.csv").read_text())] == ["'=4,5"]


def test_a_run_that_can_use_no_row_fails():
    assert "no row could be used" in run("x,y\na,1\n2,b\n", status=1).stderr


def test_a_model_that_cannot_fit_the_input_stops_the_run():
    result = run("x,y\n" + "-1,2\n" * 2000, "--loss", "jensen_shannon", status=1)
    assert "the model refuses every row" in result.stderr


@pytest.mark.parametrize("flag", ["-o", "--save", "--rejects"])
@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_no_output_can_destroy_the_input(flag, link):
    if link:
        link("in.csv", "other.csv")
    result = streamgc("run", "in.csv", flag, "other.csv" if link else "./in.csv", status=1)
    assert "same file as the input" in result.stderr
    assert Path("in.csv").read_text() == as_csv(VALUES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--save", "nowhere/m"], "does not exist"),
        (["-o", "same", "--save", "same"], "same file"),
        (["-o", "out.xlsx"], "streamgc writes .csv"),
        (["--loss", "hubber"], "hubber"),
        (["--encoding", "klingon"], "--encoding"),
        (["--resume", "absent"], "absent: No such file"),
    ],
)
def test_a_mistake_is_named_before_any_row_is_written(options, cause):
    result = streamgc("run", "in.csv", *options, status=1)
    assert (cause in result.stderr, result.stdout) == (True, "")


def test_with_no_flags_each_choice_is_made_and_said_with_the_flag_that_undoes_it():
    n = np.arange(600)
    text = as_csv(np.column_stack([n, 1.77e9 + n, VALUES * [1, 1000]]), "row,at,x,y")
    said = streamgc("run", "-", stdin=text).stderr
    for words in ("--keep row", "--keep at", "Features (2)", "--no-scale", "Chose 3 clusters"):
        assert words in said
    undone = streamgc("run", "-", "--keep", "row,at", "--no-scale", "-k", 2, stdin=text).stderr
    assert "Features (4)" in undone
    assert not any(words in undone for words in ("Left out", "one scale", "Chose", "--ignore"))


def test_digits_with_leading_zeros_look_like_an_id():
    assert "Left out 'area', which looks like an id" in run("area,x\n01234,1\n98765,2\n").stderr


def test_a_row_of_totals_is_pointed_out():
    assert "sum of the others" in run(as_csv(np.vstack([VALUES, VALUES.sum(axis=0)]))).stderr


def test_names_reach_stderr_as_plain_text():
    result = run(as_csv(VALUES, "[/red]x,\x1b[2Jy") + "\x07,1\n")
    assert "high [/red]x" in result.stderr or "low [/red]x" in result.stderr
    assert not {"\x1b", "\x07"}.intersection(result.stderr)


def test_a_resumed_run_ends_where_one_run_would():
    rows = np.column_stack([VALUES, np.arange(600) % 3])
    run(as_csv(rows, "x,y,w"), "--weight-field", "w", "--save", "whole")
    run(as_csv(rows[:333], "x,y,w"), "--weight-field", "w", "--save", "m")
    run(as_csv(rows[333:, ::-1], "W,Y,X"), "--resume", "m", "--save", "m")
    assert centers("m") == centers("whole")


@pytest.mark.parametrize(
    "option",
    [["-k", 4], ["--scale"], ["--loss", "squared"], ["--features", "x"], ["--ignore", "y"]],
)
def test_a_resume_that_contradicts_its_snapshot_is_refused(option):
    streamgc("run", "in.csv", "-k", 3, "--save", "m")
    streamgc("run", "in.csv", "--resume", "m", "-k", 3, "--loss", "huber", "--features", "Y,x")
    assert (
        "contradict m: --" in streamgc("run", "in.csv", "--resume", "m", *option, status=1).stderr
    )


def test_no_learn_gives_the_labels_of_the_saved_model():
    model = GradientClustering(3, seed=1)
    model.learn_many(VALUES[:300] + 1)
    model.save("m")
    rows = table(streamgc("run", "in.csv", "--model", "m", "--no-learn", "--save", "after").stdout)
    assert [int(row["cluster"]) for row in rows] == model.predict_many(VALUES).tolist()
    scores = [float(row["outlier_score"]) for row in rows]
    assert scores == pytest.approx(model.score_many(VALUES), rel=1e-5)
    assert GradientClustering.load("after").n_learned == 300


def test_an_input_without_a_feature_of_the_model_is_refused():
    run(as_csv(VALUES), "--save", "m")
    assert "no field 'y'" in run("x,z\n1,2\n", "--model", "m", "--no-learn", status=1).stderr


def test_fit_is_named_only_when_many_labels_differ_from_the_final_models():
    rng = np.random.default_rng(0)
    rows = np.repeat(100 * rng.normal(size=(8, 2)), 400, axis=0) + rng.normal(size=(3200, 2))
    assert "streamgc fit" in run(as_csv(rows), "-k", 8, "--window-size", 512, "--save", "m").stderr
    assert "streamgc fit" not in run(as_csv(rng.permutation(rows)), "-k", 8).stderr
    assert "streamgc fit" not in run(as_csv(rows), "-k", 8, "--model", "m", "--no-learn").stderr


def test_a_mark_for_a_gap_is_pointed_out_and_once_named_stays_with_the_model():
    rows = VALUES.copy()
    rows[::5, 1] = -200
    assert "-200 fills 20% of 'y'" in run(as_csv(rows)).stderr
    result = run(as_csv(rows), "--na-values", "-200", "--save", "m")
    assert ("warning" in result.stderr, table(result.stdout)[0]["y"]) == (False, "-200.0")
    assert np.min(centers("m")) > -5
    assert "Imputed 120 gaps" in run(as_csv(rows), "--model", "m", "--no-learn").stderr


def test_a_formula_that_marks_a_gap_stays_text():
    assert "'=NA()" in run("x,y\n1,2\n3,4\n5,=NA()\n", "--na-values", "=NA()").stdout


def test_a_table_of_spaces_is_written_with_tabs_and_its_rejects_as_they_came():
    result = run("x  y\n1.5  2\n 3  oops\n4  5\n6  7\n", "--rejects", "bad.jsonl")
    assert result.stdout.startswith("x\ty\tcluster\tgeneration\toutlier_score\n1.5\t2\t")
    assert json.loads(Path("bad.jsonl").read_text())["record"] == " 3  oops"


def test_typed_columns_become_a_table_without_changing_a_value():
    columns = {
        "x": [0.1, float("nan")],
        "n": [2**60 + 1, None],
        "s": ["=a,b", None],
        "v": [[1], [2]],
    }
    pq.write_table(pa.table(columns), "in.parquet")
    rows = table(run(Path("in.parquet").read_bytes()).stdout)
    assert [[row[name] for name in columns] for row in rows] == [
        ["0.1", str(2**60 + 1), "'=a,b", "[1]"],
        ["nan", "", "", "[2]"],
    ]
