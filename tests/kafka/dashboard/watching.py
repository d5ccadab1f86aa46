"""What a person sees of a live daemon, with shards or without."""

import random
import re

import pytest
from playwright.sync_api import expect

from tests.kafka.harness import points
from tests.kafka.keyed import send as send_keyed
from tests.report.browsing import HOSTILE, cells, column, tile, traces, until, visiting

DASHBOARD = ("--dashboard", "--show-field", "kind")
KINDS = ("pump", "oven", HOSTILE[0])


def readings(n, seed=0):
    """Shuffled, so that each partition has every kind."""
    records = [record | {"kind": KINDS[i % 3]} for i, record in enumerate(points(n, seed))]
    return random.Random(0).sample(records, n)


def address(daemon):
    return daemon.expect(r"the dashboard is at (http://127\.0\.0\.1:\d+/)")[1]


def watch_a_fleet(browser, job, daemon):
    """From no keys to a fault, which is named, explained and drawn. Messages have their key."""
    rng, devices = random.Random(0), ["pump-1", "pump-2", HOSTILE[0]]

    def send(i, n, off=0):
        rows = [(100 * i + rng.gauss(off, 1), rng.gauss(0, 1)) for _ in range(n)]
        send_keyed(job, [{"device": devices[i], "x": x, "y": y} for x, y in rows])

    with visiting(browser, address(daemon)) as page:
        expect(page.locator("#keys")).to_contain_text("No key has come yet")
        for i in range(3):
            send(i, 400)
        send(2, 12, off=-100)  # usual for the second
        expect(tile(page, "Rows learned")).to_have_text("1,212")
        expect(page.locator("#keys tr.line button").first).to_have_text(HOSTILE[0])
        value, usual = re.findall(r"[\d.]+", page.locator("#keys small").first.inner_text())[:2]
        assert (float(value), float(usual)) == pytest.approx((100, 200), abs=5)
        expect(page.locator("#opened")).to_contain_text(f"{HOSTILE[0]}412 rows")
        assert len(traces(page, "map", "unusual")) >= 12
        page.get_by_role("button", name="All keys").click()
        assert cells(page, "unusual", "whose")[0] == HOSTILE[0]

        page.locator("#key-filter").fill("p-2")
        expect(page.locator("#keys tr.line")).to_have_count(1)
        page.locator("#keys tr.line button").press("Enter")
        expect(page.locator("#opened")).to_contain_text("pump-2400 rows")
        assert abs(float(page.locator(".typical td").first.inner_text()) - 100) < 3
        assert page.locator("main img").count() == 0


def watch_a_stream(browser, job, daemon):
    """From no rows to clusters and rejects, and to a daemon that is gone, with no reload."""
    with visiting(browser, address(daemon)) as page:
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("#health")).to_have_text("✓ Healthy")

        job.send(readings(3000))
        expect(tile(page, "Rows learned")).to_have_text("3,000")
        for kind in KINDS:
            expect(page.locator("td.summary", has_text=f"{kind} (100%)")).to_have_count(1)
        chosen = page.locator("tr.cluster", has_text="oven")
        chosen.click()
        drawn = page.evaluate("state.content.drawn")

        job.send([*readings(3000, seed=1), b"{]", b"{  ]", {"x": "hot", "y": 1}])
        expect(tile(page, "Rows learned")).to_have_text("6,000")
        expect(tile(page, "Rejected")).to_have_text("3")
        expect(tile(page, "Lag")).to_have_text("0")
        expect(page.locator("#rejects li", has_text="not JSON").locator("b")).to_have_text("2")
        expect(page.locator("#rejects")).to_contain_text(
            "feature 'x' is ..., which is not a number"
        )
        until(page, "(then) => state.content.drawn > then", drawn)
        expect(page.locator("tr.chosen td.summary")).to_have_text("oven (100%)")
        expect(page.locator(".typical td.text").first).to_have_text("oven")
        assert all(20 < float(share[:-1]) < 45 for share in column(page, "share"))
        assert max(y for _, y in traces(page, "shares", "share")) > 0.99
        assert page.evaluate("Math.max(...document.getElementById('rate').data[0].y)") > 0

        daemon.stop()
        expect(page.locator("#health")).to_have_text("✕ No connection")
        expect(page.locator("#banner")).to_contain_text("The daemon does not answer")
        assert len(column(page, "label")) == 3
