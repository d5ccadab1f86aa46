"""The live page in Chromium, on a daemon and Apache Kafka."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect

from examples import kafka_demo
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.dashboard.watching import DASHBOARD, address, watch_a_fleet, watch_a_stream
from tests.kafka.harness import BLOBS, apache_kafka, around, eventually, one_client
from tests.report.browsing import PHONE, chromium, tile, traces, until, visiting


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_page_follows_a_stream(browser, job):
    watch_a_stream(browser, job, job.start(*DASHBOARD))


@one_client
def test_the_page_names_the_key_that_has_a_fault(browser, job):
    watch_a_fleet(browser, job, job.start("--dashboard", "--by", "device"))


@one_client
def test_a_frozen_or_stopped_daemon_is_never_shown_as_healthy(browser, job):
    job.send(around(BLOBS, 600))
    daemon = job.start("--dashboard")
    with visiting(browser, address(daemon), **PHONE) as page:
        health, age = page.locator("#health"), page.locator("#age")
        expect(health).to_have_text("✓ Healthy")
        page.locator("#rejects-card").scroll_into_view_if_needed()
        daemon.signal(signal.SIGSTOP)
        try:
            expect(health).to_have_text("✕ No answer")
            # Long before the request would be given up.
            assert 5 <= int(re.fullmatch(r"figures are (\d+) s old", age.inner_text())[1]) < 50
            expect(age).to_be_in_viewport(ratio=1)
            expect(health).to_be_in_viewport(ratio=1)
        finally:
            daemon.signal(signal.SIGCONT)
        expect(health).to_have_text("✓ Healthy")
        expect(age).to_be_hidden()

        page.get_by_role("button", name="Pause").tap()
        daemon.stop()
        expect(health).to_have_text("Paused")
        expect(age).not_to_have_text(age.inner_text())
        page.get_by_role("button", name="Resume").tap()
        expect(health).to_have_text("✕ No connection")

        page.evaluate("""() => new MutationObserver(() => (window.said = $("health").textContent))
            .observe($("health"), {childList: true, characterData: true, subtree: true})""")
        page.set_viewport_size({"width": 700, "height": 360})
        until(page, "() => $('map').layout.width > 600")
        assert page.evaluate("window.said") is None
        expect(age).to_contain_text("figures are")


@one_client
def test_a_birth_is_marked_while_the_map_holds_still(browser, job):
    job.send(around(BLOBS * 4, 2048), partition=0)
    daemon = job.start("--dashboard", "-k", "auto")
    with visiting(browser, address(daemon), **PHONE) as page:
        until(page, "() => state.content.n_learned === 2048")
        axes = page.evaluate("currentMap().axes")
        before = {tuple(place) for place in traces(page, "map", "rows")}

        page.get_by_role("button", name="Pause").tap()
        job.send(around([*BLOBS * 4, [30, 30]], 1024, seed=1), partition=0)
        daemon.handled(3072)
        expect(tile(page, "Rows learned")).to_have_text("2,048")
        page.get_by_role("button", name="Resume").tap()

        until(page, "() => state.content.n_learned === 3072")
        assert page.evaluate("currentMap().axes") == axes
        assert len(before & {tuple(place) for place in traces(page, "map", "rows")}) > 0.95 * len(
            before
        )
        expect(page.locator("#events li").first).to_contain_text(re.compile(r"\d:\d\d:\d\d · row"))
        marks = page.evaluate("document.getElementById('shares').data.at(-1).customdata")
        assert any(e["kind"] in ("birth", "split") and e["n_learned"] > 2048 for e in marks)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


@one_client
def test_rows_are_served_only_on_request_and_a_restart_shows_the_stored_model(job):
    job.send(around(BLOBS, 600))
    daemon = job.start()
    daemon.handled(600)
    assert [daemon.get(path)[0] for path in ("/", "/state.json")] == [404, 404]
    daemon.stop()
    content = json.loads(job.start("--dashboard").get("/state.json")[1])["content"]
    assert (content["n_learned"], len(content["clusters"])) == (600, 3)


def test_a_lost_broker_shows_as_ill_health(browser, tmp_path):
    with (
        apache_kafka() as broker,
        contextlib.closing(Cluster(broker.address)) as cluster,
        contextlib.closing(Job(cluster, tmp_path, "kafka-python")) as job,
    ):
        job.send(around(BLOBS, 600))
        with visiting(browser, address(job.start("--dashboard"))) as page:
            expect(page.locator("#health")).to_have_text("✓ Healthy")
            expect(page.locator("tr.cluster")).to_have_count(3)
            broker.kill()
            expect(page.locator("#health")).to_have_text("✕ Unhealthy")
            expect(page.locator("#banner")).to_contain_text("broker")
            expect(page.locator("tr.cluster")).to_have_count(3)


@pytest.mark.usefixtures("apache")
def test_the_kafka_demo_names_the_worn_machine_until_ctrl_c():
    command, root = [sys.executable, "-m", "examples.kafka_demo"], Path(__file__).parents[3]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    pipes = {"stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=root, process_group=0, **pipes) as demo:
        try:
            page = next(line for line in demo.stdout if "Open http" in line).split()[1]

            def first_key():
                with direct.open(f"{page}state.json", timeout=60) as response:
                    listed = json.load(response)["keys"]["listed"]
                return listed[0] if listed and listed[0]["outliers"] > 20 else {}

            eventually(lambda: first_key().get("name") == kafka_demo.WORN)
            assert first_key()["reason"].startswith("vibration")
        finally:
            os.killpg(demo.pid, signal.SIGINT)
        assert "went to the topic labels, as in" in demo.stdout.read()
    assert demo.returncode == 0
