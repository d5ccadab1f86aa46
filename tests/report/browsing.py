"""Real Chromium, and what a page has in it."""

import base64
import contextlib
import gzip
import html
import json
import os
import re
import shutil
import time

import pytest

from tests.cli.running import streamgc

# Generous, for a busy machine.
PATIENCE_MS = 120_000
_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
# Each would show, or run, if it were ever taken for markup.
HOSTILE = [
    '<img src=x onerror="window.broken=1">',
    "</script><script>window.broken=1</script>",
    "<b>bold</b> &amp; $x$ %{y} {page}",
]


def _unavailable(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI must test the page in a browser: {reason}", pytrace=False)
    pytest.skip(f"needs a browser: {reason}")


@contextlib.contextmanager
def chromium():
    """Start the Chromium on PATH. Without one the test is skipped; in CI, it fails."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        _unavailable("there is no chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET, timeout=PATIENCE_MS)
        yield browser
        browser.close()


@contextlib.contextmanager
def visiting(browser, url, frame=False, **options):
    """Open a page once it is drawn. It must raise no error, and ask for nothing from elsewhere."""
    context = browser.new_context(**{"viewport": {"width": 1360, "height": 900}} | options)
    context.set_default_timeout(PATIENCE_MS)
    page, faults, own = context.new_page(), [], (url, f"{url}state.json", "about:", "data:")
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
    page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
    try:
        page.goto(url)
        shown = page.wait_for_selector("iframe").content_frame() if frame else page
        shown.locator("#tiles div, #banner:not([hidden])").first.wait_for()
        yield shown
        assert not shown.evaluate("window.broken")
    finally:
        context.close()
        assert not faults, faults


def report(folder, name, text, *options):
    (folder / name).write_text(text)
    streamgc(*options[:1], folder / name, *options[1:], "--report", folder / "report.html")
    return folder / "report.html"


def notebook(folder, model):
    """The frame goes in a page that is misread, as one that names no encoding may be."""
    host = f'<!doctype html><meta charset="windows-1252">{model._repr_html_()}'
    (folder / "notebook.html").write_text(host, encoding="utf-8")
    return (folder / "notebook.html").as_uri()


def until(page, script, argument=None):
    """Wait for a script to be true. Playwright's own way needs an `eval` that the page forbids."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not page.evaluate(script, argument):
        assert time.monotonic() < deadline, f"still not true: {script}"
        page.wait_for_timeout(100)


def tile(page, name):
    return page.locator("#tiles div", has=page.get_by_text(name, exact=True)).locator("dd")


def column(page, name):
    return page.locator(f"tr.cluster td.{name}").all_inner_texts()


def traces(page, chart, name):
    """Return the x and y of what a chart has drawn under some name."""
    script = """([chart, name]) => document.getElementById(chart).data
        .filter((trace) => trace.name === name)
        .flatMap((trace) => trace.x.map((x, i) => [x, trace.y[i]]))"""
    return page.evaluate(script, [chart, name])


def spot(page, name, i=0):
    """Scroll to the map, and return where on the screen it has a point of some trace."""
    page.locator("#map").scroll_into_view_if_needed()
    index = page.evaluate("(name) => $('map').data.findIndex((t) => t.name === name)", name)
    before = page.evaluate("(n) => $('map').data.slice(0, n).filter((t) => t.marker)"
                           ".reduce((sum, t) => sum + t.x.length, 0)", index)  # fmt: skip
    box = page.locator("#map .point").nth(before + i).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def cells(page, table, name):
    return page.locator(f"#{table} tr.line td.{name}").all_inner_texts()


def cut_off(page):
    """Return the texts that do not fit their boxes, or the screen."""
    return page.evaluate("""[...document.querySelectorAll(
        "#tiles dd, #tiles dt, .bars > span, td.summary, td.why, .pairs dd, #controls > *")]
        .filter((one) => one.scrollWidth > one.clientWidth + 1
            || one.getBoundingClientRect().right > innerWidth)
        .map((one) => one.textContent)""")


def unpacked(document):
    """Return the facts and the content in a report, or in a notebook's frame."""
    packed = re.search(r'id="page" type="application/gzip">([^<]*)<', html.unescape(document))[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))
