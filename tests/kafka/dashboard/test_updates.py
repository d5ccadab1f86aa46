"""What an update of the live page keeps, and what it tells, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from streamgc import GradientClustering
from tests.kafka.dashboard.served import Served
from tests.kafka.harness import eventually
from tests.report.browsing import chromium, tile, until, visiting

pytestmark = pytest.mark.slow

PLACES = np.array([[0, 0], [40, 0], [0, 40], [40, 40]])


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def served():
    served = Served(GradientClustering("auto", window_size=1024, seed=0), field=None)
    feed(served, PLACES[:3])
    return served


def feed(served, places, **more):
    rng = np.random.default_rng(served.offset)
    served.rows(places[rng.integers(len(places), size=1024)] + rng.normal(size=(1024, 2)), **more)


def caught_up(page, served):
    drawn = "(n) => state.content.n_learned === n"
    eventually(lambda: served.round() and page.evaluate(drawn, served.model.n_learned))


def test_a_chosen_cluster_that_ends_says_so_and_no_other_opens(browser, served):
    label = served.model.predict_one({"x": 0, "y": 40})
    with served.address() as url, visiting(browser, url) as page:
        caught_up(page, served)
        page.locator(f".badge[data-key='{label}']").click()
        was = page.locator("tr.chosen td.summary").inner_text()
        eventually(lambda: feed(served, PLACES[:2]) or label not in served.model.cluster_labels_)
        caught_up(page, served)
        expect(page.locator("#ended")).to_contain_text(f"Cluster {label} ended at")
        expect(page.locator("#ended")).to_contain_text(was)
        assert page.locator("tr.chosen, .panel").count() == 0
        # Only its end is described, and not its birth, nor that of any other.
        assert page.locator("#events p").all_inner_texts() == [f"It was: {was}"]

        page.locator("tr.cluster").first.click()
        expect(page.locator("#ended")).to_be_hidden()


def test_focus_and_selected_text_outlast_updates_that_reorder_their_lists(browser, served):
    served.round(reasons=["feature 'x' is missing"])
    with served.address() as url, visiting(browser, url) as page:
        caught_up(page, served)
        events = page.locator("#events li").count()
        page.locator("#rejects li span").select_text()
        focused = page.locator("#events button").first.element_handle()
        focused.focus()

        feed(served, PLACES, reasons=["feature 'y' is missing"] * 3)
        caught_up(page, served)
        expect(tile(page, "Rejected")).to_have_text("4")
        assert page.locator("#events li").count() > events
        served.round(reasons=["feature 'x' is missing"] * 5)
        expect(page.locator("#rejects li b")).to_have_text(["6", "3"])
        assert focused.evaluate("(button) => button === document.activeElement")
        assert page.evaluate("getSelection().toString()") == "feature 'x' is missing"


def test_a_daemon_that_answers_but_has_stopped_reporting_is_not_called_healthy(browser, served):
    with served.address() as url, visiting(browser, url) as page:
        eventually(lambda: served.round() and page.locator("#health").inner_text() == "✓ Healthy")
        served.metrics._epoch += 60  # as if its last round had taken this long
        until(page, "() => /figures are \\d+ (s|min) old/.test($('age').textContent)")
        assert page.locator("#health").inner_text() == "? Not known"
