"""The lists of unusual rows, keys and clusters in Chromium: by mouse, keyboard and touch."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from streamgc import GradientClustering, KeyedClustering
from tests.cli.running import as_csv
from tests.report.browsing import (
    HOSTILE,
    PHONE,
    cells,
    chromium,
    column,
    cut_off,
    notebook,
    report,
    spot,
    tile,
    traces,
    visiting,
)

pytestmark = pytest.mark.slow

ODD = {700: (25, 250_000), 1100: (120, 55_000)}
# A tablet with a mouse takes taps on a map that can also be zoomed.
SCREENS = {"phone": PHONE, "touch laptop": {"has_touch": True}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def customers(tmp_path_factory):
    rng, n = np.random.default_rng(0), 1500
    means = np.array([[25, 30e3], [45, 90e3], [68, 55e3]])[np.arange(n) % 3]
    rows = (means + rng.normal(size=(n, 2)) * [2, 3e3]).round(1)
    rows[list(ODD)] = list(ODD.values())
    frame = pd.DataFrame(rows, columns=["age", "household_income_before_tax"])
    frame["id"] = [HOSTILE[0] if i == 700 else f"c{i}" for i in range(n)]
    options = "fit", "-k", 3, "--ignore", "id", "--show-field", "id"
    folder = tmp_path_factory.mktemp("customers")
    return report(folder, "in.csv", frame.to_csv(index=False), *options).as_uri()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    rng, n = np.random.default_rng(0), 60
    pump = np.tile(np.arange(n), 150)
    rows = 10 * pump[:, None] + rng.normal(size=(len(pump), 2))
    rows[(pump == 41) & (np.arange(len(pump)) > 140 * n), 1] += 40
    rows[-2, 0] += 300
    frame = pd.DataFrame(rows.round(2), columns=["temp", "load"])
    frame["pump"] = [HOSTILE[1] if i == 58 else f"pump-{i}" for i in pump]
    folder, options = tmp_path_factory.mktemp("fleet"), ("run", "-k", 1, "--by", "pump")
    return report(folder, "in.csv", frame.to_csv(index=False), *options).as_uri()


def test_a_row_is_chosen_by_keyboard_and_seen_on_the_map_and_the_reverse(browser, customers):
    with visiting(browser, customers) as page:
        assert cells(page, "unusual", "text")[:2] == [HOSTILE[0], "c1100"]
        assert cells(page, "unusual", "where")[:2] == ["line 702", "line 1,102"]
        assert cells(page, "unusual", "why")[1].startswith("age 120 (usually 6")
        assert page.locator("main img").count() == 0
        rings = traces(page, "map", "unusual")

        page.locator("#unusual tbody button").first.focus()
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
        assert traces(page, "map", "chosen row") == [rings[1]]
        assert page.locator("#unusual .pairs dd").all_inner_texts() == ["120", "55000"]
        expect(page.locator("#unusual tr.chosen button")).to_be_focused()
        expect(page.locator("#unusual tr.chosen")).to_be_in_viewport(ratio=0.9)
        expect(page.locator("#map")).to_be_in_viewport(ratio=0.9)

        page.mouse.click(*spot(page, "unusual"))
        expect(page.locator("#unusual tr.chosen td.where")).to_have_text("line 702")
        expect(page.locator("#map-row")).to_contain_text(HOSTILE[0])
        page.keyboard.press("Space")
        assert traces(page, "map", "chosen row") == []


@pytest.mark.parametrize("screen", SCREENS)
def test_a_tap_is_handled_once_and_leaves_no_tip(browser, customers, screen):
    with visiting(browser, customers, **SCREENS[screen]) as page:
        page.evaluate("""() => {
            const original = choose;
            window.chosen = [];
            choose = (label, ...more) => (chosen.push(label), original(label, ...more));
            $("badges").hidden = true;
        }""")
        label = page.evaluate("""() => {
            const { clusters, dots } = state.content;
            return clusters[dots.cluster[$("map").data.find((t) => t.name === "rows").customdata[0]]].label;
        }""")  # noqa: E501
        page.touchscreen.tap(*spot(page, "rows"))
        expect(page.locator("#table-card .chosen td.label")).to_have_text(str(label))

        page.locator("#shares").scroll_into_view_if_needed()
        box = page.locator("#shares").bounding_box()
        page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + 0.15 * box["height"])
        top = max({0, 1, 2} - {label})
        expect(page.locator("#table-card .chosen td.label")).to_have_text(str(top))

        page.touchscreen.tap(*spot(page, "unusual", 1))
        expect(page.locator("#unusual tr.chosen td.text")).to_have_text("c1100")
        expect(page.locator("#unusual tr.chosen")).to_be_in_viewport(ratio=0.9)
        page.get_by_role("button", name="Show on the map").tap()
        expect(page.locator("#map")).to_be_in_viewport(ratio=0.9)
        assert page.evaluate("chosen") == [label, top]
        assert page.locator("#tip").is_hidden()


def test_on_a_phone_a_tapped_badge_opens_in_view_and_no_figure_is_cut_off(browser, customers):
    with visiting(browser, customers, **PHONE) as page:
        page.locator(".badge[data-key='2']").tap()
        expect(page.locator("#clusters tr.chosen")).to_be_in_viewport(ratio=0.9)
        expect(page.locator("#clusters .bars")).to_be_in_viewport(ratio=0.9)
        assert page.locator("#tip").is_hidden()
        page.locator("#unusual tr.line").first.tap()
        expect(page.locator("#unusual .pairs")).to_be_in_viewport(ratio=0.9)
        assert cut_off(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_keys_are_ranked_searched_and_opened(browser, fleet):
    with visiting(browser, fleet) as page:
        expect(tile(page, "Keys")).to_have_text("60")
        counts = list(map(int, cells(page, "keys", "flags")))
        assert counts == sorted(counts, reverse=True)
        expect(page.locator("#keys tr.line").first).to_contain_text("pump-41load 4")
        expect(page.locator("#opened")).to_contain_text("pump-41")
        expect(page.locator("#keys-note")).to_contain_text("Only the first 50 have a map")

        page.locator("#unusual tr.line").first.click()  # of another key
        expect(page.locator("#opened")).to_contain_text(HOSTILE[1])
        assert len(traces(page, "map", "chosen row")) == 1
        assert abs(float(page.locator(".typical td").first.inner_text()) - 580) < 3

        last = page.locator("#keys tr.line button").last.inner_text()
        page.locator("#key-filter").fill(last.upper())
        page.locator("#keys").get_by_role("button", name=last, exact=True).press("Enter")
        assert page.locator("#keys tr.line").count() < 12
        expect(page.locator("#empty")).to_contain_text("draws only the first 50 keys")
        expect(page.locator("#map")).to_be_hidden()


def test_a_notebook_shows_the_keys_of_a_model(browser, tmp_path):
    keyed = KeyedClustering(GradientClustering(1), "pump")
    with visiting(browser, notebook(tmp_path, keyed), frame=True) as page:
        expect(page.locator("#keys")).to_contain_text("No key has come yet")
    keyed.learn_many([{"pump": "ab"[i % 2], "temp": i % 7} for i in range(100)])
    with visiting(browser, notebook(tmp_path, keyed), frame=True) as page:
        assert cells(page, "keys", "whose") == ["a", "b"]
        expect(page.locator("#map")).to_be_visible()


def test_a_fleet_fits_a_phone(browser, fleet):
    with visiting(browser, fleet, **PHONE) as page:
        page.locator("#keys tr.line").first.tap()
        expect(page.locator("#unusual tr.line").first).to_be_in_viewport()
        assert cells(page, "unusual", "why")[0].startswith("load 4")
        assert cut_off(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_search_finds_a_clusters_words_in_any_order(browser, tmp_path):
    topics = [
        ["card", "stolen", "lost"],
        ["card", "fee"],
        *([f"a{c}", f"b{c}"] for c in "abcdefghijkl"),
    ]
    init = [dict.fromkeys(words, 1.0) for words in topics]
    model = GradientClustering(len(topics), loss="cosine", init=init, relocate=False)
    for words in init * 40:
        model.learn_one(words)
    with visiting(browser, notebook(tmp_path, model), frame=True) as page:
        for wanted in ("lost card", "Card  lost"):
            page.locator("#filter").fill(wanted)
            assert column(page, "label") == ["0"]


@pytest.mark.parametrize(("most", "told"), [(3, True), (9, False)])
def test_the_page_tells_when_k_is_at_its_cap(browser, tmp_path, most, told):
    rows = 40 * np.eye(5)[np.arange(1000) % 5] + np.random.default_rng(0).normal(size=(1000, 5))
    path = report(tmp_path, "in.csv", as_csv(rows, "a,b,c,d,e"), "fit", "--max-clusters", most)
    with visiting(browser, path.as_uri()) as page:
        assert page.get_by_text("the most that --max-clusters allows").is_visible() == told
