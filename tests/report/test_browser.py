"""Reports and the notebook's view, as Chromium shows them."""

import io
import itertools
import json

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from streamgc import GradientClustering
from streamgc._report.page.colors import COLORS
from tests.cli.running import as_csv
from tests.report.browsing import (
    HOSTILE,
    PHONE,
    chromium,
    column,
    notebook,
    report,
    tile,
    traces,
    unpacked,
    until,
    visiting,
)
from tests.shapes import COARSE, rings

pytestmark = pytest.mark.slow

TOPICS = {
    "billing": "invoice refund charge card payment",
    "delivery": "parcel courier late tracking depot",
    "login": "password reset account locked email",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """Two clusters, of which one drifts; a third comes late; and some rows are wild."""
    rng, n = np.random.default_rng(0), 9000
    truth = np.where(np.arange(n) < 6000, rng.choice(2, n), rng.choice(3, n, p=[0.5, 0.3, 0.2]))
    rows = np.array([[0.0, 0], [40, 0], [10, 60]])[truth] + rng.normal(size=(n, 2))
    rows[truth == 1, 1] += np.linspace(0, 25, n)[truth == 1]
    rows[::50] = rng.uniform(-3000, 3000, (n // 50, 2))
    text = as_csv(rows.round(3), "temp,load")
    return report(tmp_path_factory.mktemp("story"), "story.csv", text, "run", "-k", "auto")


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """Two hundred clusters in 24 features."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 24))[rng.integers(200, size=5000)]
    text = as_csv(
        (rows + rng.normal(0, 0.3, rows.shape)).round(2), ",".join(f"f{j}" for j in range(24))
    )
    return report(tmp_path_factory.mktemp("crowd"), "crowd.csv", text, "run", "-k", 200)


def nearest_to(report, place):
    clusters = unpacked(report.read_text())["content"]["clusters"]

    def distance(cluster):
        return np.hypot(*(np.array(cluster["typical"]["rows"][0], float) - place))

    return min((c for c in clusters if c["typical"]["rows"]), key=distance)["label"]


def test_a_report_shows_rows_centers_trails_outliers_and_changes(browser, story):
    late = nearest_to(story, [10, 60])
    with visiting(browser, story.as_uri()) as page:
        expect(page.locator("h1")).to_have_text("story.csv")
        expect(tile(page, "Rows labelled")).to_have_text("9,000")
        k = int(tile(page, "Clusters").inner_text())
        assert k >= 3
        assert len(traces(page, "map", "centers")) == page.locator("tr.cluster").count() == k
        outliers = traces(page, "map", "outliers")
        assert len(outliers) >= 75
        assert len(outliers) + len(traces(page, "map", "rows")) == 4096
        assert page.locator("#map .point").count() == 4096 + k + len(traces(page, "map", "unusual"))
        assert len(traces(page, "map", "trails")) > 3
        expect(page.locator("#map-x")).to_have_text("temp")

        assert any(6000 < at < 7000 for at, _ in traces(page, "shares", "events"))
        expect(page.locator("#shares .y2tick").first).to_have_text("born")
        expect(page.locator("#events")).to_contain_text(f"{late} was born")


def test_a_click_anywhere_on_a_cluster_tells_what_it_is(browser, story):
    late, first = nearest_to(story, [10, 60]), nearest_to(story, [0, 0])
    with visiting(browser, story.as_uri()) as page:
        page.locator(f".badge[data-key='{late}']").click()
        expect(page.locator("tr.chosen td.label")).to_have_text(str(late))
        expect(page.locator(".panel .bars")).to_contain_text("high load")
        typical = np.array(page.locator(".typical td").all_inner_texts(), float).reshape(5, 2)
        assert np.abs(typical - [10, 60]).max() < 1

        # The chosen band is now the lowest, and is under the pointer only at the late end.
        page.locator("#shares").scroll_into_view_if_needed()
        box = page.locator("#shares").bounding_box()
        page.mouse.move(box["x"] + box["width"] - 30, box["y"] + box["height"] - 50)
        expect(page.locator("#tip")).to_contain_text(f"Cluster {late} ·")
        page.mouse.click(box["x"] + 0.3 * box["width"], box["y"] + box["height"] - 50)
        expect(page.locator(f".badge[data-key='{late}']")).to_have_attribute(
            "aria-pressed", "false"
        )

        page.locator(f".badge[data-key='{late}']").click()
        page.locator(f"td.label button[data-key='{first}']").press("Enter")
        expect(page.locator("tr.chosen td.label")).to_have_text(str(first))
        expect(page.locator("tr.chosen button")).to_be_focused()


def test_two_hundred_clusters_can_be_sorted_searched_and_told_apart(browser, crowd):
    with visiting(browser, crowd.as_uri()) as page:
        for name, down in (("label", False), ("radius", True), ("share", True), ("share", False)):
            page.locator(f"th.{name} button").click()
            values = [float(text.strip("<%")) for text in column(page, name)]
            assert values == sorted(values, reverse=down)
            assert len(values) == 200
            assert len(set(values)) > 3
        page.locator("#filter").fill("high f23")
        assert 0 < len(found := column(page, "summary")) < 100
        assert all("high f23" in summary for summary in found)

        for kind in ("Projection", "Spread out"):
            page.get_by_role("button", name=kind).click()
            centers = np.array(traces(page, "map", "centers"))
            assert centers.shape == (200, 2)
            assert 0 < centers.min() < centers.max() < 1000
            boxes = page.locator(".badge").evaluate_all(
                "all => all.map((badge) => badge.getBoundingClientRect().toJSON())"
            )
            assert len(boxes) > 15
            for a, b in itertools.combinations(boxes, 2):
                across = min(a["right"], b["right"]) > max(a["left"], b["left"])
                assert not (across and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"]))


def test_a_phone_needs_no_sideways_scrolling(browser, crowd):
    with visiting(browser, crowd.as_uri(), **PHONE) as page:
        page.locator("tr.cluster").first.tap()
        expect(page.locator(".panel")).to_contain_text("Most typical rows")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for part in ("#map svg", "#shares svg", ".panel"):
            box = page.locator(part).first.bounding_box()
            assert 280 < box["width"] <= 360 - box["x"]


def test_dark_mode_follows_the_system(browser, story):
    with visiting(browser, story.as_uri()) as page:

        def brightness():
            return imread(io.BytesIO(page.locator("#map").screenshot()))[..., :3].mean()

        ink = "document.getElementById('map').layout.font.color"
        light, before = brightness(), page.evaluate(ink)
        page.emulate_media(color_scheme="dark")
        until(page, f"(before) => {ink} !== before", before)
        assert brightness() < 0.2 < 0.8 < light


def lab(rgb):
    """Return CIELAB, in which a distance of about 2 can just be seen."""
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    white = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(white @ linear.T)
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_colors_differ_to_color_blind_eyes(browser, story, scheme):
    swatches = """(n) => document.body.insertAdjacentHTML("afterbegin", `<div id="swatches"
        style="display: flex; width: ${10 * n}px">${Array.from({ length: n }, (_, i) =>
        `<i style="flex: 1; height: 10px; background: var(--c${i})"></i>`).join("")}</div>`)"""
    with visiting(browser, story.as_uri(), color_scheme=scheme) as page:
        page.evaluate(swatches, COLORS)
        session, seen = page.context.new_cdp_session(page), set()
        for eyes in ("none", "deuteranopia", "protanopia", "tritanopia"):
            session.send("Emulation.setEmulatedVisionDeficiency", {"type": eyes})
            picture = imread(io.BytesIO(page.locator("#swatches").screenshot()))
            colors = lab(picture[5, 5::10, :3])
            least = min(np.linalg.norm(a - b) for a, b in itertools.combinations(colors, 2))
            assert least > 12, eyes
            seen.add(colors.tobytes())
        assert len(seen) == 4


def tickets(n):
    rng = np.random.default_rng(0)
    for topic in rng.integers(len(TOPICS), size=n).tolist():
        words = list(TOPICS.values())[topic].split()
        yield topic, [*rng.choice(words, 3, replace=False).tolist(), "the", "please"]


def topics_of(summaries):
    known = [set(words.split()) for words in TOPICS.values()]
    return sorted(known.index(set(summary.split(", "))) for summary in summaries)


@pytest.mark.parametrize("command", ["fit", "run"])
def test_embeddings_are_described_by_the_named_field(browser, tmp_path, command):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(len(TOPICS), 96))
    lines = [
        json.dumps({"post": {"Title": " ".join(words)}, "vector": vector.round(3).tolist()})
        for topic, words in tickets(600)
        for vector in [directions[topic] + rng.normal(0, 0.5, 96)]
    ]
    options = "-k", 3, "--loss", "cosine", "--show-field", "post.title"
    path = report(tmp_path, "posts.jsonl", "\n".join(lines), command, *options)
    with visiting(browser, path.as_uri()) as page:
        assert topics_of(column(page, "summary")) == [0, 1, 2]
        expect(page.locator(".panel")).to_contain_text("Top words in post.title")
        expect(page.locator(".panel")).not_to_contain_text("vector")
        expect(page.locator("#unusual td.why").first).to_contain_text("its nearest cluster")
        expect(page.locator("#unusual")).not_to_contain_text("vector")
        words = set(page.locator("tr.chosen .summary").inner_text().split(", "))
        typical = page.locator(".typical td").all_inner_texts()
        assert len(typical) == 5
        assert all(set(text.split()[:3]) < words for text in typical)

        dots = page.locator("#map .point").evaluate_all(
            "all => all.map((dot) => dot.getBoundingClientRect().toJSON())"
        )
        dot = max(dots, key=lambda box: box["x"])
        page.locator("#badges").evaluate("(badges) => badges.remove()")
        page.mouse.move(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
        expect(page.locator("#tip")).to_contain_text("the please")


def test_names_and_values_stay_text(browser, tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 2)) + np.resize([0, 30, 60], 300)[:, None]
    records = [
        {HOSTILE[0]: x, HOSTILE[1]: y, HOSTILE[2]: HOSTILE[i % 3]}
        for i, (x, y) in enumerate(rows.tolist())
    ]
    text, name = "\n".join(map(json.dumps, records)), "<b>a&amp;.jsonl"
    options = "-k", 3, "--ignore", HOSTILE[2], "--show-field", HOSTILE[2]
    path = report(tmp_path, name, text, "run", *options)
    with visiting(browser, path.as_uri()) as page:
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("#map-x")).to_have_text(HOSTILE[0])
        expect(page.locator("#map-y")).to_have_text(HOSTILE[1])
        assert sorted(column(page, "summary")) == sorted(f"{text} (100%)" for text in HOSTILE)
        for badge in page.locator(".badge").all():
            badge.click()
            badge.hover()
            assert page.locator(".typical th").all_inner_texts() == [HOSTILE[2], *HOSTILE[:2]]
            assert page.locator("img, main script, #tip script, b:text('bold')").count() == 0


def test_a_notebook_shows_a_text_models_top_words(browser, tmp_path):
    model = GradientClustering(3, loss="cosine", seed=0)
    for _, words in tickets(900):
        model.learn_one(dict.fromkeys(words, 1.0))
    with visiting(browser, notebook(tmp_path, model), frame=True) as page:
        assert topics_of(column(page, "summary")) == [0, 1, 2]
        expect(page.locator(".typical td").first).to_contain_text("please")
        assert page.evaluate("document.body.scrollHeight <= innerHeight")
        assert page.evaluate("origin") == "null"  # so it cannot reach the notebook


def test_one_cluster_is_described_by_its_center(browser, tmp_path):
    model = GradientClustering(1, seed=0)
    model.learn_many(np.random.default_rng(0).normal(0, 0.1, (500, 3)) + np.array([5, 50, 500]))
    with visiting(browser, notebook(tmp_path, model), frame=True) as page:
        (summary,) = column(page, "summary")
        values = [float(part.split("≈")[1]) for part in summary.split(",")]
        assert values == pytest.approx([5, 50, 500], abs=0.05)
        assert column(page, "share") == ["100.0%"]


def test_a_model_with_no_rows_says_so(browser, tmp_path):
    with visiting(browser, notebook(tmp_path, GradientClustering("auto")), frame=True) as page:
        expect(page.locator("#empty")).to_contain_text("No rows yet")
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()


def test_rings_are_drawn_by_prototypes_in_their_color_and_a_click_on_one_chooses(browser, tmp_path):
    path = report(
        tmp_path, "rings.csv", as_csv(rings()[0].round(3)), "fit", "--granularity", COARSE
    )
    content = unpacked(path.read_text())["content"]
    counts = [cluster["prototypes"] for cluster in content["clusters"]]
    outer = max(content["clusters"], key=lambda cluster: cluster["radius"])
    with visiting(browser, path.as_uri()) as page:
        assert len(traces(page, "map", "centers")) == counts.count(1)
        colors = page.evaluate(
            "$('map').data.find((trace) => trace.name === 'prototypes').marker.color"
        )
        assert colors == [
            page.evaluate("(label) => styleOf(label).color", cluster["label"])
            for cluster in content["clusters"]
            for _ in range(cluster["prototypes"] * (cluster["prototypes"] > 1))
        ]
        # The topmost is the outer ring's. Its rows are hidden, so that the click is not on one.
        page.evaluate("""Plotly.deleteTraces("map", $("map").data
            .flatMap((trace, i) => (trace.name === "prototypes" ? [] : [i])))
            .then(() => fill($("badges")))""")
        marks = [mark.bounding_box() for mark in page.locator("#map .point").all()]
        top = min(marks, key=lambda box: box["y"])
        page.mouse.move(top["x"] + 4, top["y"] + 4)
        expect(page.locator("#tip")).to_contain_text(f"Cluster {outer['label']}")
        page.mouse.click(top["x"] + 4, top["y"] + 4)
        expect(page.locator(".panel")).to_contain_text(f"{outer['prototypes']} prototypes")
