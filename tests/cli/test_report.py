import itertools
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.cli.running import CENTERS, as_csv, blobs, streamgc, table
from tests.report.browsing import unpacked

KINDS = np.array(["pump", "oven", "press"])


@pytest.fixture
def data(tmp_path):
    values, truth = blobs(3000)
    lines = [
        f"{x},{y},{kind},secret{i}"
        for i, ((x, y), kind) in enumerate(zip(values, KINDS[truth], strict=True))
    ]
    lines[700::400] = ["1,oops,pump,s"] * len(lines[700::400])
    (tmp_path / "in.csv").write_text("\n".join(["x,y,Kind,note", *lines]))
    return tmp_path / "in.csv"


def reported(data, command, *options):
    path = data.with_name("report.html")
    result = streamgc(command, data, *options, "--report", path)
    assert result.stderr.splitlines()[-1] == f"Wrote the report to {path}."
    assert path.stat().st_size < 6e6
    return result, unpacked(path.read_text())


@pytest.mark.parametrize("command", ["fit", "run"])
def test_a_report_changes_no_label_and_agrees_with_them(data, command):
    options = "-k", 3, "--window-size", 1024, "--batch-size", 100
    result, page = reported(data, command, *options, "--show-field", "kind")
    assert result.stdout == streamgc(command, data, *options).stdout
    rows, content = table(result.stdout), page["content"]
    assert page["counts"] == {"labelled": len(rows), "rejected": 6}

    (chart,) = content["charts"]
    counts = np.array(chart["shares"]) @ np.diff(chart["edges"])
    given = [-1 if float(row["outlier_score"]) > 1 else int(row["cluster"]) for row in rows]
    assert counts == pytest.approx([given.count(label) for label in chart["labels"]], abs=0.5)
    kinds = {int(row["cluster"]): row["Kind"] for row in rows[-100:]}
    assert {c["label"]: c["terms"][0][0] for c in content["clusters"]} == kinds
    assert content["dots"]["text"] == [kinds[c] for c in content["dots"]["cluster"]]
    assert "secret" not in json.dumps(page)


def test_without_learning_the_report_is_of_the_new_rows(data, tmp_path):
    streamgc("run", data, "-k", 3, "--ignore", "kind", "--save", tmp_path / "model")
    rows = CENTERS[1] + np.random.default_rng(0).normal(size=(200, 2))
    data.write_text(as_csv(rows))
    content = reported(data, "run", "--model", tmp_path / "model", "--no-learn")[1]["content"]
    assert content["n_rows"] == 200
    assert sorted(c["share"] for c in content["clusters"]) == pytest.approx([0, 0, 1])


def test_a_resumed_run_marks_only_its_own_changes(data, tmp_path):
    streamgc("run", data, "--ignore", "kind", "--save", tmp_path / "model")
    data.write_text(as_csv(np.random.default_rng(0).normal(200, 1, (1000, 2))))
    content = reported(data, "run", "--resume", tmp_path / "model")[1]["content"]
    assert content["charts"][0]["edges"][0] == 2994
    marked = {event["n_learned"] > 2994: event["at"] is not None for event in content["events"]}
    assert marked == {False: False, True: True}


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "run"])
def test_a_table_of_word_counts_is_described_by_its_words(tmp_path, command):
    words = ["".join(letters) for letters in itertools.product("klmnopqrstu", repeat=3)]
    rng, counts = np.random.default_rng(0), np.zeros((400, len(words)), int)
    for i, row in enumerate(counts):
        row[rng.integers(len(words), size=3)], row[i % 2 : 8 : 2] = 1, 2
    lines = [
        ",".join([*map(str, row), f"post {i % 2}-{i}"]) for i, row in enumerate(counts.tolist())
    ]
    (tmp_path / "in.csv").write_text("\n".join([",".join([*words, "title"]), *lines]))
    options = "-k", 2, "--loss", "cosine", "--missing", "raise", "--show-field", "title"
    clusters = reported(tmp_path / "in.csv", command, *options)[1]["content"]["clusters"]
    found = {c["typical"]["rows"][0][0][:6]: sorted(t[0] for t in c["terms"][:4]) for c in clusters}
    assert found == {"post 0": words[0:8:2], "post 1": words[1:8:2]}


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "json"])
def test_the_shown_field_is_read_from_any_format(data, kind):
    import pandas as pd

    values, truth = blobs(300)
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(kind=KINDS[truth])
    path = data.with_suffix(f".{kind}")
    if kind == "json":
        frame.to_json(path, orient="records")
    else:
        (frame.to_excel if kind == "xlsx" else frame.to_parquet)(path, index=False)
    content = reported(path, "fit", "-k", 3, "--show-field", "kind")[1]["content"]
    assert sorted(c["terms"][0][:2] for c in content["clusters"]) == [[k, 1] for k in sorted(KINDS)]


@pytest.mark.parametrize("command", ["fit", "run"])
@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--show-field", "kind"], 2, "needs a --report"),
        (["--report", "report.csv"], 2, "ends in .html"),
        (["--report", "none/report.html"], 1, "does not exist"),
        (["--report", "a.html", "--save", "a.html"], 1, "same file"),
        (["--report", "a.html", "--show-field", "kin"], 1, "no field 'kin'; the input has 'x'"),
    ],
)
def test_a_mistake_is_refused_before_any_work(data, monkeypatch, command, options, status, cause):
    monkeypatch.chdir(data.parent)
    result = streamgc(command, data, *options, status=status)
    assert cause in result.stderr
    assert (result.stdout, list(data.parent.iterdir())) == ("", [data])


@pytest.mark.slow
def test_a_live_feed_is_reported_when_it_is_stopped(tmp_path):
    command = [sys.executable, "-c", "from streamgc.cli import main; main()", "run", "-", "-k", "3"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--report", tmp_path / "live.html"], **pipes) as process:
        process.stdin.write(as_csv(blobs(300)[0]))
        process.stdin.flush()
        for _ in range(301):
            assert process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait(180) == 143
    assert unpacked((tmp_path / "live.html").read_text())["counts"]["labelled"] == 300
