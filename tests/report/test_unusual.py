"""The rows and the keys that a report lists."""

import json

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering, KeyedClustering
from streamgc._report.page import static, unusual
from streamgc._report.page.document import document
from streamgc._report.page.unusual import LEAST_LISTED, MOST_LISTED, UnusualRow, UnusualRows
from tests.cli.running import as_csv, blobs, streamgc, table
from tests.report.browsing import report, unpacked


def row(score, key=None, at=None):
    return UnusualRow(f"line {score}", key, {"x": 1.0}, score, "", at=at)


def collected(rows):
    found = UnusualRows()
    for one in rows:
        found.add(one)
    return found


def test_the_highest_scores_are_kept_and_few_outliers_are_joined_by_the_next():
    scores = np.random.default_rng(0).permutation(1000) / 10
    assert [r.score for r in collected(map(row, scores)).ranked()] == sorted(scores)[:-101:-1]
    assert len(collected(map(row, scores / 99.5)).ranked()) == LEAST_LISTED


def test_rows_with_a_time_give_way_to_later_ones_and_are_still_ranked_by_score():
    found = collected(row(1000.0 - at, at=at) for at in range(1, 501))
    assert [r.at for r in found.ranked()] == list(range(501 - MOST_LISTED, 501))


def test_a_flood_in_some_keys_leaves_a_quiet_key_its_row_and_memory_is_bounded():
    found = collected([row(1.5, "quiet"), *(row(9.0 + i, f"k{i % 200}") for i in range(20_000))])
    assert [r.score for r in found.ranked("quiet")] == [1.5]
    assert found.ranked("k199")[0].score == 9 + 19_999
    for i in range(20_000):
        found.add(row(2.0 + i, f"new{i}"))
    keys = [f"new{i}" for i in range(20_000)] + [f"k{i}" for i in range(200)]
    assert sum(len(found.ranked(key)) for key in keys) <= unusual._MOST_ROWS
    assert found.ranked("new19999")


@pytest.mark.parametrize("command", ["fit", "run"])
def test_the_list_covers_the_whole_file_and_has_no_field_but_those_named(tmp_path, command):
    values, _ = blobs(12_000)
    odd = {1500: 900, 4000: 700, 7001: 500}
    values[list(odd), 1] = list(odd.values())
    lines = [f"c{i},{x},{y},secret{i}" for i, (x, y) in enumerate(values)]
    lines[3000] = "c3000,oops,1,secret"
    options = "-k", 3, "--window-size", 1024, "--features", "x,y", "--show-field", "id"
    out = "-o", tmp_path / "out.csv"
    path = report(tmp_path, "in.csv", "\n".join(["id,x,y,note", *lines]), command, *options, *out)
    page = unpacked(path.read_text())
    listed = page["content"]["unusual"]
    given = {one["id"]: float(one["outlier_score"]) for one in table(out[1].read_text())}
    assert [one["text"] for one in listed] == sorted(given, key=given.get)[::-1][: len(listed)]
    for one, (i, y) in zip(listed, odd.items(), strict=False):
        assert (one["place"], one["values"][1]) == (f"line {i + 2:,}", ["y", str(y)])
        assert one["reason"].startswith(f"y {y} (usually ")
    assert [y for _, y in page["content"]["maps"][0]["unusual"][:3]] == [1000] * 3
    assert "secret" not in json.dumps(page)


def test_a_listed_row_of_the_window_is_ringed_where_its_dot_is_in_every_map():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 12))[rng.integers(60, size=1500)] + rng.normal(0, 0.4, (1500, 12))
    frame = (
        pd.DataFrame(rows).add_prefix("f").assign(plan=rng.choice(["1", "a", "b", "c", None], 1500))
    )
    frame.loc[::100, "f0"] = np.nan
    model = GradientClustering(60, missing="impute", seed=0)
    model.learn_many(frame)
    content = static.page_of(model, "")["content"]
    places = [int(one["place"].split()[-1].replace(",", "")) - 1 for one in content["unusual"]]
    assert [dict(one["values"])["plan"] for one in content["unusual"]] == [
        plan if isinstance(plan, str) else "–" for plan in frame["plan"][places]
    ]
    assert len(content["maps"]) == 2
    for drawn in content["maps"]:
        dots = np.column_stack([drawn["x"], drawn["y"]])[places]
        assert np.array(drawn["unusual"]) == pytest.approx(dots, abs=0.2)


def test_the_map_widens_for_outliers_nearby_and_not_for_wild_ones():
    def heights(far):
        rows = np.random.default_rng(0).normal(size=(1000, 2))
        rows[1::2, 1] += 30
        rows[-3:, 1] = far
        model = GradientClustering(2, seed=0, scale=False)
        model.learn_many(rows)
        (drawn,) = static.page_of(model, "")["content"]["maps"]
        return [y for _, y in drawn["unusual"][:3]]

    assert len(set(heights([50, 55, 60]))) == 3
    assert heights([500, 550, 600]) == [1000] * 3


def test_a_page_of_many_keys_is_bounded_and_counts_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(static, "_MOST_LISTED", 30)
    monkeypatch.setattr(static, "_MOST_BYTES", 20_000)
    rng, keyed = np.random.default_rng(0), KeyedClustering(GradientClustering(1), ["site", "pump"])
    frame = pd.DataFrame(rng.normal(size=(12_000, 2)), columns=["x", "y"])
    frame.loc[11_000::40, "x"] = 90
    keyed.learn_many(frame.assign(site="north", pump=np.arange(12_000) % 40))
    page = unpacked(document(static.page_of(keyed, "")))
    keys = page["keys"]
    assert (keys["n"], len(keys["listed"]), keys["n_left_out"]) == (40, 30, 10)
    assert (keys["listed"][0]["name"], keys["listed"][0]["outliers"]) == ("north / 0", 25)
    assert 0 < keys["n_drawn"] == sum("maps" in own for own in page["contents"].values()) < 10


def test_plot_writes_the_page_of_a_snapshot_with_the_outliers_that_its_run_flagged(tmp_path):
    values, _ = blobs(1800)
    values[[1000, 1003], 1] = 900
    rows = np.column_stack([values, np.arange(1800) % 3])
    (tmp_path / "in.csv").write_text(as_csv(rows, "x,y,pump"))
    saved, path = tmp_path / "model.sgc", tmp_path / "page.html"
    streamgc("run", tmp_path / "in.csv", "-k", 3, "--by", "pump", "--save", saved)
    streamgc("plot", saved, "-o", path)
    page = unpacked(path.read_text())
    flagged = json.loads(streamgc("inspect", saved, "--json").stdout)["keys"][0]["outliers"]
    assert page["keys"]["listed"][0]["outliers"] == flagged >= 2
    assert page["keys"]["n"] == page["keys"]["n_drawn"] == 3
    assert [one["key"]["name"] for one in page["keys"]["unusual"][:2]] == ["1.0", "1.0"]
    streamgc("plot", saved, "-o", path, "--key", "1.0")
    assert unpacked(path.read_text())["content"]["n_learned"] == 600
