import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc import GradientClustering
from tests.cli.running import as_csv, blobs, streamgc, table

VALUES, TRUTH = blobs()
N = np.arange(600)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(text, *options, status=0):
    return streamgc("fit", "-", *options, stdin=text, status=status)


def labels(result):
    return [int(row["cluster"]) for row in table(result.stdout)]


def test_a_sorted_file_is_clustered_as_a_whole_and_labelled_by_the_final_model():
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(12), 500)
    rows = (20 * np.column_stack(np.divmod(truth, 4)) + rng.normal(size=(6000, 2))).round(3)
    result = fit(as_csv(rows), "-k", 12, "--save", "m")
    assert adjusted_rand_score(truth, labels(result)) == 1
    assert (
        result.stdout
        == streamgc("run", "-", "--model", "m", "--no-learn", stdin=as_csv(rows)).stdout
    )
    assert not any(words in result.stderr for words in ("Chose", "one scale", "Left out", "sample"))


def test_with_no_flags_each_choice_is_made_and_said_with_the_flag_that_undoes_it():
    rows = np.column_stack([N + 1, 1.77e9 + N, VALUES * [1, 1000], TRUTH])
    text = as_csv(rows, "Customer ID,seen,x,y,class")
    result = fit(text)
    assert adjusted_rand_score(TRUTH, labels(result)) == 1
    flags = ("--keep 'Customer ID'", "--keep seen", "--keep class", "--no-scale", "-k N")
    for words in (*flags, "Features (2): 'x', 'y'", "Chose 3 clusters", "high x", "high y"):
        assert words in result.stderr
    assert "warning" not in result.stderr
    undone = fit(text, "--keep", "customer id,seen", "--no-scale", "-k", 2, "--save", "m")
    model = GradientClustering.load("m")
    assert (model.feature_names_in_, model.scale) == (["Customer ID", "seen", "x", "y"], False)
    assert set(labels(undone)) == {0, 1}
    assert "Left out" not in fit(text, "--features", "x,class", "-k", 2).stderr


def test_an_id_without_a_name_is_left_out_by_fit_and_by_run():
    ids = np.random.default_rng(0).choice(np.arange(100_000, 999_999), 600, replace=False)
    text = "".join(f"{i},{x},{y}\n" for i, (x, y) in zip(ids, VALUES, strict=True))
    result = fit(text, "-k", 3)
    assert adjusted_rand_score(TRUTH, labels(result)) == 1
    assert "Left out 'column_1', which looks like an id" in result.stderr
    assert result.stderr.count("no header found") == 1
    assert "Left out 'column_1'" in streamgc("run", "-", stdin=text).stderr


def test_the_only_feature_is_never_left_out():
    assert "Features (1): 'id'" in fit("id\n1\n2\n30\n", "-k", 2).stderr


def test_a_row_is_not_lost_to_a_field_that_is_left_out():
    result = fit(
        as_csv(np.column_stack([N, VALUES]), "id,x,y") + "A7,1,1\n9,oops,1\n", "--save", "m"
    )
    assert result.stderr.count("rejected line 603: feature 'x' is 'oops'") == 1
    assert len(labels(result)) == GradientClustering.load("m").n_learned == 601


def test_a_row_that_the_loss_refuses_is_rejected_alone():
    text = as_csv(np.abs(VALUES)) + "-1,2\n"
    fit(text, "-k", 2, "--loss", "jensen_shannon", "--rejects", "bad.jsonl")
    assert json.loads(Path("bad.jsonl").read_text())["line"] == 602


def test_weights_count():
    fit(
        "x,w\n0,3\n10,1\n99,0\n", "-k", 1, "--loss", "squared", "--weight-field", "w", "--save", "m"
    )
    assert GradientClustering.load("m").cluster_centers_[0, 0] == pytest.approx(2.5)


def test_a_sample_is_announced_and_every_row_is_labelled():
    result = fit(as_csv(VALUES), "-k", 3, "--window-size", 200)
    assert "a sample of 200 of the 600 rows" in result.stderr
    assert adjusted_rand_score(TRUTH, labels(result)) == 1


def test_the_snapshot_goes_on_as_a_stream_that_ages_from_the_end_of_the_file():
    options = ("--time-field", "t", "--max-age", 100, "--save", "m")
    before = labels(fit(as_csv(np.column_stack([VALUES, N]), "x,y,t"), "-k", 3, *options))
    later = as_csv(np.column_stack([VALUES + 1, N + 600]), "x,y,t")
    assert labels(streamgc("run", "-", "--resume", "m", *options, stdin=later)) == before
    model = GradientClustering.load("m")
    assert (model.n_learned, model.max_age) == (1200, 100)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x,y\na,1\n2,b\n", [], "no row could be used; line 2: feature 'x' is 'a'"),
        ("x,y\na,1\n", ["--features", "x"], "if it is a category, pass --categories x"),
        ("x,y\n-1,2\n", ["--loss", "jensen_shannon"], "the model refuses every row"),
        ("x,y\n1,2\n3,4\n", ["--keep", "z"], "--keep: there is no field 'z'"),
        ("x,y\n1,2\n3,4\n", ["-k", 3], "-k is 3, but only 2 rows"),
        ("x,y\n1,2\n3,4\n5,a\n", ["--strict"], "line 4: feature 'y'"),
    ],
)
def test_a_failure_is_named_and_writes_nothing(text, options, cause):
    assert cause in fit(text, *options, "-o", "out.csv", "--save", "m", status=1).stderr
    assert os.listdir() == []


@pytest.mark.slow
def test_a_pipe_is_spooled_and_leaves_no_file(tmp_path):
    Path("in.csv").write_text(as_csv(VALUES))
    os.mkdir("spool")
    piped = subprocess.run(
        [sys.executable, "-c", "from streamgc.cli import main; main()", "fit", "-"],
        input=as_csv(VALUES),
        env=os.environ | {"TMPDIR": str(tmp_path / "spool")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert (piped.stdout, os.listdir("spool")) == (streamgc("fit", "in.csv").stdout, [])


@pytest.mark.slow
def test_sigterm_ends_a_fit_and_leaves_no_file():
    command = [sys.executable, "-c", "from streamgc.cli import main; main()", "fit", "-", "-o", "o"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdin.write(b"1,2\n" * 2**20)  # more than a pipe holds, so it is being read
        child.terminate()
        assert (child.wait(), child.stderr.read()) == (143, b"Interrupted.\n")
    assert os.listdir() == []


def test_fewer_distinct_rows_than_k_are_warned_of_once():
    text = as_csv(np.resize(VALUES[:4], (400, 2)))
    said = fit(text, "-k", 8).stderr
    assert said.count("distinct") == 1
    assert "warning: 8 clusters were asked for, but the data has only 4 distinct rows" in said
    assert "distinct" not in fit(text, "-k", 4).stderr
