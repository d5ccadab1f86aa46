"""Clusters that the commands describe by `--show-field`."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import streamgc
from tests.report.browsing import unpacked


def reported(table, folder, field, *options, command="fit"):
    """Return what the terminal and the page say, and the labelled rows."""
    table.to_csv(folder / "t.csv", index=False)
    files = folder / "t.csv", "-o", folder / "o.csv", "--report", folder / "r.html"
    said = streamgc(command, *files, "--ignore", field, "--show-field", field, *options).stderr
    clusters = unpacked((folder / "r.html").read_text())["content"]["clusters"]
    return said, clusters, pd.read_csv(folder / "o.csv")


def ratings(n):
    """Few distinct rows. Those who rate low are mostly on the free plan, and the file is sorted."""
    rng = np.random.default_rng(0)
    high = rng.random(n) < 0.5
    plans = np.where(rng.random(n) < 0.9, np.where(high, "pro", "free"), "trial")
    table = pd.DataFrame(1 + 3 * high[:, None] + rng.integers(2, size=(n, 3)), columns=list("abc"))
    return table.assign(plan=plans, region=rng.choice(list("NESW"), n)).sort_values("plan")


@pytest.mark.parametrize(
    ("command", "window", "weighted", "error"),
    [
        ("fit", 8192, False, 0.001),
        ("fit", 8192, True, 0.001),
        ("fit", 2048, False, 0.04),
        ("fit", 2048, True, 0.04),
        ("run", 8192, True, 0.001),
    ],
)
def test_shares_are_true_of_rows_that_repeat(tmp_path, command, window, weighted, error):
    table = ratings(6000).drop(columns="region")
    table["w"] = np.where(table["plan"] == "trial", 3.5, 1) if weighted else 1
    options = "-k", 2, "--weight-field", "w", "--window-size", window
    if command == "run":
        table = table.sample(frac=1, random_state=0)
    said, clusters, rows = reported(table, tmp_path, "plan", *options, command=command)
    for cluster in clusters:
        plan, share, _ = cluster["terms"][0]
        own = rows[(rows["a"] > 3) == (plan == "pro")]
        assert share == pytest.approx(np.average(own["plan"] == plan, weights=own["w"]), abs=error)
        assert f"{share:.0%} vs 0%" in " ".join(said.split())


def test_a_field_that_does_not_tell_clusters_apart_leaves_their_description_alone(tmp_path):
    said, clusters, _ = reported(ratings(2000).drop(columns="plan"), tmp_path, "region", "-k", 2)
    assert [cluster["terms"] for cluster in clusters] == [[], []]
    assert [cluster["features"][0]["level"] for cluster in clusters] in (
        ["low", "high"],
        ["high", "low"],
    )
    assert "region" not in said.partition("set apart by")[2]


def test_many_clusters_of_embeddings_take_a_screen_or_two_of_words(tmp_path):
    rng, topics = np.random.default_rng(0), np.arange(1200) % 120
    vectors = rng.normal(size=(120, 64))[topics] + rng.normal(0, 0.05, (1200, 64))
    texts = [f"about topic{topic} number {i}" for i, topic in enumerate(topics)]
    table = pd.DataFrame(vectors.round(3)).add_prefix("e").assign(text=texts)
    said, clusters, _ = reported(table, tmp_path, "text", "-k", 120, "--loss", "cosine")
    assert all(cluster["terms"][0][0].startswith("topic") for cluster in clusters)
    assert len(said.splitlines()) < 120
    assert "topic" in said
    assert "high e" not in said
