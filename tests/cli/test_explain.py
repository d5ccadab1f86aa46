"""`--explain`, and the most unusual rows of a file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import streamgc, table
from tests.report.browsing import unpacked

N = 6000
ODD = [700, 3000, 5999]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal([20, 50], 1, (N, 2)).round(2), columns=["=temp", "load"])
TABLE.loc[ODD, "=temp"] = [90, 70, -20]
TABLE = TABLE.assign(order_id=[f"o-{i}" for i in range(N)], site="north")
CSV = TABLE.to_csv(index=False)
WAYS = [["fit", "--window-size", 500], ["run"], ["fit", "--by", "site"], ["run", "--by", "site"]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("way", WAYS)
def test_outliers_alone_are_explained_in_every_format(way):
    TABLE.to_parquet("in.parquet")
    for kind in ("csv", "jsonl", "parquet"):
        streamgc(*way, "in.parquet", "-k", 1, "--explain", "-o", f"o.{kind}")
    records = list(map(json.loads, Path("o.jsonl").read_text().splitlines()))
    assert all((r["explanation"] is not None) == (r["outlier_score"] > 1) for r in records)
    cells, texts = table(Path("o.csv").read_text()), pd.read_parquet("o.parquet").explanation
    for i in ODD:
        (reason,) = records[i]["explanation"]
        assert (reason["feature"], reason["value"]) == ("=temp", TABLE["=temp"][i])
        assert (reason["usual"], reason["share"]) == pytest.approx((20, 1), rel=0.1)
        assert texts[i].startswith(f"=temp {reason['value']:g} (usually ")
        assert cells[i]["explanation"] == f"'{texts[i]}"
    assert [bool(row["explanation"]) for row in cells] == texts.notna().tolist()
    plain = table(streamgc(*way, "in.parquet", "-k", 1).stdout)
    assert [{name: row[name] for name in plain[0]} for row in cells] == plain


def test_an_earlier_explanation_is_kept_and_is_no_feature():
    first = streamgc("fit", "-", "-k", 1, "--explain", stdin=CSV).stdout
    again = streamgc("fit", "-", "-k", 1, "--explain", stdin=first)
    assert "Features (3)" in again.stderr
    assert table(again.stdout)[ODD[0]]["streamgc_explanation"]


@pytest.mark.parametrize("way", WAYS)
def test_the_most_unusual_rows_are_those_of_the_whole_file(way):
    options = "-k", 1, "--report", "r.html", "--show-field", "order_id"
    result = streamgc(*way, "-", *options, stdin=CSV)
    page = unpacked(Path("r.html").read_text())
    listed = page.get("keys", page.get("content"))["unusual"][:3]
    assert {(row["place"], row["text"]) for row in listed} == {
        (f"line {i + 2:,}", f"o-{i}") for i in ODD
    }
    unpaged = streamgc(*way, "-", "-k", 1, stdin=CSV).stderr
    for row in listed:
        assert row["reason"].startswith("=temp")
        assert f"{row['text']}”; {row['reason']}" in result.stderr
        assert row["place"] in unpaged
        assert row["reason"] in unpaged
