"""What `describe` says of each cluster."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering
from streamgc._describe.fields import Field
from streamgc._describe.traits import Group, figures
from tests.report.test_page import MODELS

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def learned(rows, k=2, w=None, **settings):
    model = GradientClustering(k, seed=0, **settings)
    model.learn_many(rows, w)
    model.flush()
    return model


def traits(cluster):
    return {trait["feature"]: trait for trait in cluster["set_apart_by"]}


@pytest.mark.parametrize("make", [*MODELS.values(), GradientClustering], ids=[*MODELS, "empty"])
def test_any_model_is_described_in_plain_values_and_left_alone(make):
    model = make()
    before, described = pickle.dumps(model), model.describe()
    assert pickle.dumps(model) == before
    json.dumps(described, allow_nan=False)
    weights = {label: cluster["weight"] for label, cluster in model.clusters().items()}
    assert {label: one["share"] for label, one in described.items()} == pytest.approx(weights)
    assert all(0 < len(one["typical"]) <= 5 for one in described.values() if one["share"] > 0.5)
    assert model.describe(typical=0) == {c: one | {"typical": []} for c, one in described.items()}


def test_figures_are_the_medians_and_shares_of_a_cluster_and_of_all_other_rows():
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=3000)
    table = pd.DataFrame(
        {
            "load": rng.normal(50 * kind, 3),
            "temp": rng.normal(30 * (kind == 1), 3),
            "plan": np.where(rng.random(3000) < 0.2 + 0.35 * kind, "pro", "free"),
        }
    )
    model = learned(table, 3)
    labels = model.predict_many(table)
    for label, cluster in model.describe().items():
        own, others = table[labels == label], table[labels != label]
        assert cluster["rows"] == len(own)
        found = traits(cluster) | {one["feature"]: one for one in cluster["other_features"]}
        for name in ("load", "temp"):
            figures = [found[name][part] for part in ("low", "median", "high", "others")]
            expected = [
                *np.quantile(own[name], [0.05, 0.5, 0.95], method="inverted_cdf"),
                np.quantile(others[name], 0.5, method="inverted_cdf"),
            ]
            assert figures == pytest.approx(expected)
        shares = [rows["plan"].isin(found["plan"]["values"]).mean() for rows in (own, others)]
        assert [found["plan"]["share"], found["plan"]["others"]] == pytest.approx(shares)
        typical = pd.DataFrame(cluster["typical"])
        assert len(typical.merge(own)) == len(typical) == 5


def test_a_row_with_a_weight_counts_as_so_many():
    rng = np.random.default_rng(0)
    rows = np.append(rng.uniform(0, 10, 200), rng.uniform(100, 110, 200))[:, None]
    w = np.where(rows[:, 0] % 100 > 8, 20, 1)
    weighed, repeated = (
        sorted(traits(one)[0]["median"] for one in model.describe().values())
        for model in (learned(rows, w=w), learned(rng.permutation(rows.repeat(w, axis=0))))
    )
    assert weighed == repeated


def test_where_two_medians_are_alike_the_shares_within_a_range_are_given():
    region = np.append(np.full(400, 3.0), np.tile([1, 2, 3, 3, 3], 80))
    own, others = (Group(part[:, None], np.full(400, 1 / 400)) for part in np.split(region, 2))
    (found,) = figures([Field("region", [0], [])], own, others, 1)
    assert found.line == "high region: 3 or more (100% vs 60%)"


def test_segments_that_overlap_are_still_told_apart():
    rows = np.random.default_rng(0).normal(size=(2000, 6))
    rows[::2] += 1.2
    described = learned(rows).describe().values()
    levels = [{trait["level"] for trait in one["set_apart_by"]} for one in described]
    assert sorted(levels, key=str) == [{"high"}, {"low"}]


def test_a_cluster_of_rows_that_lack_a_category_is_described_by_that():
    table = pd.DataFrame({"x": [0.0, 50] * 200, "hail": [None, "yes", None, "no"] * 100})
    model = learned(table)
    hail = traits(model.describe()[model.predict_one({"x": 0.0})])["hail"]
    assert (hail["values"], hail["text"]) == ([None], "hail: missing 100% vs 0%")


def test_a_cluster_is_growing_if_it_has_plainly_more_of_the_newer_rows():
    rng = np.random.default_rng(0)
    kinds = [rng.choice(3, 2048, p=p) for p in ([0.5, 0.4, 0.1], [0.3, 0.4, 0.3])]
    model = learned(rng.normal(30 * np.concatenate(kinds))[:, None], 3, init=[[0], [30], [60]])
    assert [one["trend"] for one in model.describe().values()] == ["shrinking", "steady", "growing"]


@pytest.mark.parametrize("field", ["a", "plan"])
def test_complete_rows_are_the_typical_ones(field):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1000, 3)), columns=list("abc"))
    table["plan"] = rng.choice(list("uvwxyz"), 1000)
    table[field] = table[field].mask(rng.random(1000) < 0.3)
    (cluster,) = learned(table, 1).describe(typical=20).values()
    assert len(cluster["typical"]) == 20
    assert not any(None in row.values() for row in cluster["typical"])


def baskets(names, amounts):
    """Each row has two of its kind's three names, and one of any."""
    rng = np.random.default_rng(0)
    return [
        {
            name: amounts(rng)
            for name in [*rng.choice(names[i % 2 : 6 : 2], 2, False), rng.choice(names)]
        }
        for i in range(1000)
    ]


NAMES = np.array([a + b + c for a in "klmnopq" for b in "aeiouyw" for c in "rstvxzb"], object)


@pytest.mark.parametrize("n_names", [14, 300])
@pytest.mark.parametrize("framed", [False, True])
def test_columns_of_spend_that_are_mostly_zero_are_told_as_amounts(n_names, framed):
    rows = baskets(NAMES[:n_names], lambda rng: round(rng.uniform(40, 60), 2))
    model = learned(pd.DataFrame(rows).fillna(0) if framed else rows, scale=False)
    for cluster in model.describe().values():
        assert cluster["words"] == []
        assert any(40 < trait["median"] < 60 for trait in cluster["set_apart_by"])


@pytest.mark.parametrize("n_names", [14, 300])
def test_texts_get_their_top_words(n_names):
    described = learned(baskets(NAMES[:n_names], lambda rng: 1), loss="cosine").describe().values()
    found = sorted(sorted(word["text"] for word in one["words"][:3]) for one in described)
    assert found == [sorted(NAMES[0:6:2]), sorted(NAMES[1:6:2])]
    assert all(2 <= len(row) <= 3 for one in described for row in one["typical"])


def test_a_wrong_number_of_typical_rows_is_refused():
    with pytest.raises(ValueError, match="typical"):
        GradientClustering().describe(typical=-1)


def test_the_examples_of_the_python_page_run(capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert "high proline" in capsys.readouterr().out
