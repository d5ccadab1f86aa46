"""Summaries speak of the fields that were given, in their own units."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering
from streamgc._describe.clusters import describe
from streamgc._describe.traits import Share
from streamgc._internal import freeze
from streamgc._report.logarithms import round_amounts
from streamgc._report.page.content import Painter, Past
from streamgc._report.picture import draw, render
from streamgc._report.projection import project
from tests.cli.running import streamgc
from tests.report.browsing import HOSTILE, chromium, column, traces, unpacked, visiting

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

N = 2000


def customers(plans=("free", "pro")):
    """Two ages. The older mostly pay, spend thirty times as much, and seldom leave."""
    rng = np.random.default_rng(0)
    old = rng.random(N) < 0.4
    return pd.DataFrame(
        {
            "age": rng.normal(np.where(old, 70, 25), 2).round(1),
            "spend": (np.where(old, 900, 30) * rng.lognormal(0, 0.5, N)).round(2),
            "plan": np.where(rng.random(N) < np.where(old, 0.96, 0.03), plans[1], plans[0]),
            "region": rng.choice(["north", "south", "east"], N),
            "left": rng.random(N) < np.where(old, 0.1, 0.4),
        }
    )


def learned(table, k=2, **settings):
    model = GradientClustering(k, seed=0, **settings)
    model.learn_many(table)
    model.flush()
    return model


def traits(model):
    return {label: one.traits for label, one in describe(freeze(model)).clusters.items()}


def shown(model):
    return unpacked(model._repr_html_())["content"]


def inspected(model, folder, *options):
    model.save(folder / "m")
    return streamgc("inspect", folder / "m", *options).stdout


TABLE = customers()
OLD = TABLE[TABLE["age"] > 50]
YOUNG = TABLE.drop(OLD.index)


@pytest.fixture(scope="module")
def model():
    return learned(TABLE)


@pytest.fixture(scope="module")
def older(model):
    return int(model.predict_many(OLD).iloc[0])


def test_a_category_sets_a_cluster_apart_by_its_share_and_an_unrelated_one_does_not(model, older):
    found = {trait.feature: trait for trait in traits(model)[older]}
    assert set(found) == {"age", "spend", "plan"}
    plan = found["plan"]
    assert plan.inside == pytest.approx((OLD["plan"] == "pro").mean(), abs=0.02)
    assert plan.outside == pytest.approx((YOUNG["plan"] == "pro").mean(), abs=0.02)
    assert plan.line == f"plan: pro {plan.inside:.0%} vs {plan.outside:.0%}"


def of_two_groups(first, second):
    """Return the traits of the first of two clusters that a number parts, but for that number."""
    table = pd.DataFrame({"x": np.repeat([0.0, 100], len(first)), "answer": [*first, *second]})
    model = learned(table.sample(frac=1, random_state=0), scale=False)
    found = traits(model)[int(model.predict_many(table[:1]).iloc[0])]
    return [trait for trait in found if isinstance(trait, Share)]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([True] * 19 + [False], [False] * 20, "answer: 95% vs 0%"),
        ([0] * 20, [1] * 20, "answer: 0% vs 100%"),
        ([1.0] * 10 + [np.nan] * 10, [0.0] * 20, "answer: 100% vs 0%"),
        (["a"] * 12 + ["b"] * 8, ["c"] * 20, "answer: a or b 100% vs 0%"),
        (list("abcdefghijklmnopqrst"), ["z"] * 20, "answer: z 0% vs 100%"),
    ],
    ids=["true", "never 1", "gaps", "two values", "anything but one"],
)
def test_flags_and_values_are_told_as_shares(first, second, expected):
    assert [trait.line for trait in of_two_groups(first * 10, second * 10)] == [expected]


def test_values_that_fall_unevenly_by_chance_are_not_named():
    values = np.random.default_rng(0).choice([f"v{i}" for i in range(90)], (2, 12))
    assert of_two_groups(*values.tolist()) == []


def test_the_page_lists_fields_and_typical_rows_have_their_values(model, older):
    content = shown(model)
    assert content["n_features"] == len(TABLE.columns)
    assert content["treatment"] == ["scaled features", "logarithms of spend"]
    cluster = content["clusters"][older]
    features = {feature["name"].partition(":")[0]: feature for feature in cluster["features"]}
    assert sorted(features) == sorted(TABLE.columns)
    assert features["plan"]["name"] == "plan: pro"
    expected = [OLD["left"].mean(), YOUNG["left"].mean()]
    assert features["left"]["shares"] == pytest.approx(expected, abs=0.04)
    center = float(features["spend"]["value"].split()[0])
    assert center == pytest.approx(OLD["spend"].median(), rel=0.1)
    typical = pd.DataFrame(cluster["typical"]["rows"], columns=cluster["typical"]["columns"])
    assert set(typical["plan"]) == {"pro"}
    assert set(typical["region"]) <= set(TABLE["region"])
    assert "Level" not in json.dumps(content)


def test_a_projection_is_of_the_clustered_space_and_names_each_field_once(model):
    view = project(model)
    # In the input's units the big spenders would be thirty times as wide as the others.
    widths = [view.points[view.nearest == c, 0].std() for c in range(2)]
    assert max(widths) < 2 * min(widths)
    (flat,) = shown(model)["maps"]
    assert abs(np.corrcoef(flat["x"], view.points[:, 0])[0, 1]) > 0.999
    assert "log spend" in flat["axes"][0]["terms"]
    (flat,) = shown(learned(TABLE[["plan", "region"]]))["maps"]
    named = [
        [term[2:].split(": ")[0] for term in axis["terms"].split(", ")] for axis in flat["axes"]
    ]
    assert named == [["plan"], ["region"]]


def test_a_logged_axis_is_marked_in_the_amounts_own_units():
    model = learned(TABLE[["spend", "age"]])
    (flat,) = shown(model)["maps"]
    axis = flat["axes"][0]
    ticks = dict(zip(axis["texts"], axis["ticks"], strict=True))
    assert axis["title"] == "spend (logarithmic)"
    (axes,) = draw(view := project(model), "m").axes
    drawn = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    for amount in (100, 1000):
        below = TABLE["spend"].to_numpy() < amount
        x, tick = np.array(flat["x"]), 1000 * ticks[f"{amount:,}"]
        assert x[below].max() - 0.1 <= tick <= x[~below].min() + 0.1  # both are rounded
        np.testing.assert_array_equal(view.points[:, 0] < drawn[f"{amount:,}"], below)


@pytest.mark.parametrize(("low", "high"), [(-0.3, 0.4), (7, 7.001), (-9, -2), (0, 340), (-5, 5)])
def test_any_stretch_of_a_logged_axis_has_a_few_marks(low, high):
    places, texts = round_amounts(low, high, 2.5)
    assert 2 <= len(set(texts)) == len(places) <= 7
    assert ((low <= places) & (places <= high)).all()
    amounts = [float(text.replace(",", "")) for text in texts]
    assert amounts == pytest.approx(2.5 * np.sinh(places), rel=1e-5)


def test_a_live_map_is_laid_out_anew_once_amounts_are_logged():
    model, painter = learned(TABLE[["spend", "age"]][:12]), Painter()
    titles = []
    for _ in range(2):
        titles.append(painter.content(freeze(model), Past())["maps"][0]["axes"][0]["title"])
        model.learn_many(TABLE[["spend", "age"]])
    assert titles == ["spend", "spend (logarithmic)"]


def test_a_category_can_be_an_axis_of_a_plot(model):
    view = project(model, ["plan", "age"])
    assert np.array(view.axes[0].values)[view.points[:, 0].round().astype(int)].tolist() == list(
        TABLE["plan"]
    )
    (axes,) = draw(view, "m").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["free", "pro"]


@pytest.mark.parametrize("fields", [["plan"], ["plan", "region"], ["left"], ["spend"]])
def test_a_table_of_one_or_two_fields_of_any_kind_is_shown(fields, tmp_path):
    model = learned(TABLE[fields])
    assert shown(model)["n_features"] == len(fields)
    assert project(model).axes[1].title.startswith(fields[-1])
    render(project(model), "m", io.BytesIO(), "png")
    assert json.loads(inspected(model, tmp_path, "--json"))["features"] == fields


def with_rows(model, *rows):
    for row in rows:
        model.learn_one(row)
    return model


AWKWARD = {
    "one row": lambda: learned(TABLE[:1]),
    "no step yet": lambda: with_rows(GradientClustering(2), *TABLE[:9].to_dict("records")),
    "a field that has just come": lambda: with_rows(learned(TABLE), {"age": 30, "tier": "gold"}),
    "a value that has just come": lambda: with_rows(learned(TABLE), {"age": 30, "plan": "team"}),
    "a field that began with gaps": lambda: with_rows(
        GradientClustering(2), *[{"x": i, "tier": None if i < 300 else "gold"} for i in range(310)]
    ),
    "a field that has just been left out": lambda: with_rows(
        learned(TABLE), *[{"age": 30, "plan": f"p{i}"} for i in range(250)]
    ),
    "gaps": lambda: learned(TABLE.mask(np.random.default_rng(0).random(TABLE.shape) < 0.2)),
    "one value": lambda: learned(pd.DataFrame({"plan": ["pro"] * 300}), 1),
    "cosine": lambda: learned(TABLE, loss="cosine"),
    "a matrix": lambda: learned(TABLE, loss="huber:matrix=auto"),
    "hundreds of values": lambda: learned(
        pd.DataFrame(np.random.default_rng(0).integers(90, size=(600, 14))).add_prefix("q").map(hex)
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", AWKWARD)
def test_every_summary_agrees_with_the_model_on_its_fields(name, tmp_path):
    model = AWKWARD[name]()
    fields = list(next(iter(model.centers.values())))
    assert json.loads(inspected(model, tmp_path, "--json"))["features"] == fields
    assert shown(model)["n_features"] == len(fields)
    titles = [axis.title for axis in project(model).axes]
    assert "Level" not in json.dumps([inspected(model, tmp_path), shown(model), titles])


def test_inspect_speaks_of_fields(model, older, tmp_path):
    facts = json.loads(inspected(model, tmp_path, "--json"))
    assert sorted(facts["features"]) == sorted(TABLE.columns)
    assert sorted(facts["categories"]["plan"]) == ["free", "pro"]
    assert (facts["scaled"], list(facts["logged"]), facts["left_out"]) == (True, ["spend"], [])
    shares, (prototype,) = facts["shares"][str(older)], facts["prototypes"][str(older)]
    assert shares["plan"] == pytest.approx(OLD["plan"].value_counts(True).to_dict())
    assert shares["left"] == pytest.approx(OLD["left"].mean())
    assert prototype["plan"] == pytest.approx(shares["plan"], abs=0.05)
    text = inspected(model, tmp_path)
    assert "scaled features; logarithms of spend" in text
    assert f"pro {shares['plan']['pro']:.0%}" in text.partition("\ncenter")[2]
    assert f" {shares['left']:.0%}" in text.partition("\ncenter")[2]


@pytest.mark.filterwarnings("ignore:.*serial")
def test_a_category_that_is_left_out_is_named_as_such_and_nowhere_else(tmp_path):
    model = learned(TABLE.assign(serial=[f"s{i // 10}" for i in range(N)]))
    content, facts = shown(model), json.loads(inspected(model, tmp_path, "--json"))
    assert content.pop("treatment")[-1].startswith("serial left out")
    assert facts.pop("left_out") == ["serial"]
    assert "serial" not in json.dumps([content, facts])
    assert "serial left out" in inspected(model, tmp_path)


def test_many_categories_and_rare_counts_are_taken_for_neither_words_nor_embeddings():
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=N)
    answers = {f"q{c}": [f"v{i}" for i in 4 * kind + rng.integers(4, size=N)] for c in "abcdefghij"}
    counts = {f"n{c}": rng.poisson(0.1, N) for c in "abcdefghijklmnopqrst"}
    for table in (answers, counts | {"qa": answers["qa"]}):
        content = shown(learned(pd.DataFrame(table)))
        assert (content["terms"], content["embedded"]) == (None, False)
        assert all(cluster["features"] for cluster in content["clusters"])


def test_values_stay_text_in_a_terminal_and_a_plot(tmp_path):
    model = learned(customers(("[bold]$\\x$", "\x1b[2Jpro")))
    text = inspected(model, tmp_path)
    assert "plan: [bold]$\\x$" in text
    assert "\x1b" not in text
    render(project(model, ["plan", "age"]), "m", picture := io.BytesIO(), "svg")
    assert b"[bold]$\\x$" in picture.getvalue()


@pytest.mark.parametrize("command", ["fit", "run"])
def test_a_report_finds_the_texts_of_rows_that_have_categories(command, tmp_path):
    TABLE.assign(note=np.where(TABLE["age"] > 50, "senior", "junior")).to_csv(
        tmp_path / "t.csv", index=False
    )
    options = ["-k", 2, "--ignore", "note", "--show-field", "note", "--report", tmp_path / "r.html"]
    streamgc(command, tmp_path / "t.csv", "-o", tmp_path / "o.csv", *options)
    content = unpacked((tmp_path / "r.html").read_text())["content"]
    assert all(content["dots"]["text"])
    for cluster in content["clusters"]:
        (note, *cells), *_ = cluster["typical"]["rows"]
        assert {"senior": "pro", "junior": "free"}[note] in cells


def test_a_shown_field_that_is_also_clustered_is_in_typical_rows_once(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    options = ["-k", 2, "--show-field", "plan", "--report", tmp_path / "r.html"]
    streamgc("run", tmp_path / "t.csv", "-o", tmp_path / "o.csv", *options)
    typical = unpacked((tmp_path / "r.html").read_text())["content"]["clusters"][0]["typical"]
    assert sorted([typical["text"], *typical["columns"]]) == sorted(TABLE.columns)


def with_a_new_cluster():
    rng = np.random.default_rng(0)
    places = np.array([[0, 0], [20, 0], [10, 100]])
    late = np.append(rng.integers(2, size=4096), rng.choice(3, 512, p=[0.2, 0.2, 0.6]))
    model = learned(rng.normal(places[late]), "auto", scale=False)
    return model, int(model.predict_many(places[2:])[0])


def test_a_new_cluster_is_flagged_and_yet_framed_and_described():
    model, new = with_a_new_cluster()
    cluster = shown(model)["clusters"][model.cluster_labels_.tolist().index(new)]
    assert cluster["outliers"] == pytest.approx(1)
    assert (cluster["features"][0]["level"], cluster["features"][0]["name"]) == ("high", "x1")
    assert len(cluster["typical"]["rows"]) == 5
    view = project(model)
    assert view.core[1, 1] > 102


@pytest.mark.slow
def test_a_browser_shows_values_as_text_and_a_new_cluster_in_its_color(tmp_path):
    (tmp_path / "values.html").write_text(learned(customers(HOSTILE[::2]))._repr_html_())
    (tmp_path / "new.html").write_text(with_a_new_cluster()[0]._repr_html_())
    with chromium() as browser:
        with visiting(browser, (tmp_path / "values.html").as_uri(), frame=True) as page:
            assert any(f"plan: {HOSTILE[2]} 9" in text for text in column(page, "summary"))
            assert HOSTILE[0] in page.locator(".typical td").all_inner_texts()
            assert page.locator("#about").inner_text().endswith("logarithms of spend")
        with visiting(browser, (tmp_path / "new.html").as_uri(), frame=True) as page:
            assert column(page, "summary")[-1].startswith("high x1")
            assert len(traces(page, "map", "outliers")) > 200
            script = "$('map').data.find((trace) => trace.name === 'outliers').marker.color"
            assert page.evaluate(script) != page.evaluate("tone('outlier')")
