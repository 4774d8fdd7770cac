"""The two pages in headless Chromium. ``MIXEDELAS_SCREENSHOTS`` names a folder for pictures."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import MESHES, PARTS, write
from playwright.sync_api import expect, sync_playwright
from test_case_files import FULL
from test_command_line import solve

from dolfinx_mixedelas.cli import report
from dolfinx_mixedelas.cli.main import main

CHROMIUM = os.environ.get("MIXEDELAS_CHROMIUM") or shutil.which("chromium")
pytestmark = [pytest.mark.serial, pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH")]
SOLID = f"""mesh = "{PARTS}/glue.step"
material = {{ E = 210e3, nu = 0.3 }}
boundary.held = {{ faces = [13], displacement = [0, 0, 0] }}
boundary.top = {{ faces = [12], force = [0, 100, -300] }}
result.peak.peak = true
"""
COLOURS = "[...document.getElementById('view').data[0].intensity]"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        software = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=software)


@contextmanager
def opened(browser, path, name):
    """The page, which must raise no error and ask for nothing but itself."""
    page, faults = browser.new_page(viewport={"width": 1250, "height": 900}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
    page.goto(path.as_uri())
    assert not faults
    page.wait_for_selector("body[data-ready]")
    yield page
    if folder := os.environ.get("MIXEDELAS_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)
    page.close()
    assert not faults


def point_until(page, text, places):
    """Move the mouse over shares of the view, until the page says that it is on a face."""
    box = page.locator("#view").bounding_box()
    for across, down in places:
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)
        page.wait_for_timeout(300)
        if text in page.inner_text("#pointed"):
            return
    raise AssertionError(page.inner_text("#pointed"))


def test_a_face_of_a_solid_can_be_picked(browser, folder):
    assert main(["info", str(MESHES / "lug.geo"), "--html", str(folder / "faces.html")]) == 0
    with opened(browser, folder / "faces.html", "faces_solid") as page:
        point_until(page, "plane, area 1914", [(0.42, 0.43 + i / 200) for i in range(20)])
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#picked")).to_contain_text(", 12]]", timeout=60_000)
        page.locator("#faces tr", has_text="hole").click()
        expect(page.locator("#picked")).to_contain_text("faces = [2]")
        before = page.evaluate("document.getElementById('view')._fullLayout.scene.camera.eye.x")
        page.locator("#view").drag_to(
            page.locator("#view"),
            source_position={"x": 60, "y": 500},
            target_position={"x": 160, "y": 480},
            steps=5,
        )
        page.wait_for_function(
            f"document.getElementById('view')._fullLayout.scene.camera.eye.x != {before}"
        )


def test_an_edge_of_a_plane_body_can_be_picked(browser, folder):
    assert main(["info", str(MESHES / "le1.geo"), "--html", str(folder / "faces.html")]) == 0
    with opened(browser, folder / "faces.html", "faces_plane") as page:
        point_until(page, "Face 2: ellipse", [(0.7, 0.2 + i / 30) for i in range(12)])
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#picked")).to_contain_text("faces = [2]")


def test_the_report_of_a_plane_case(browser, folder):
    assert solve(folder, FULL + "# </pre></script><script>fail()</script>") == 0
    with opened(browser, folder / "out" / "report.html", "report_plane") as page:
        assert page.locator("b, i").count() == 0  # Names stay text.
        assert "<i>top" in page.inner_text("#results") and "<i>top: 36.9" in page.text_content(
            "#view"
        )
        assert "<script>fail()" in page.inner_text("pre")
        assert "The colours end at" in page.inner_text("#range")
        first = page.evaluate(COLOURS)
        page.select_option("#case", "<b>water$")
        assert page.evaluate(COLOURS) != first
        page.select_option("#field", "Supports and loads")
        page.select_option("#case", "hot")
        page.select_option("#field", "Stress xx")
        assert min(page.evaluate(COLOURS)) < 0 < min(first)


@pytest.mark.parametrize("budget", [report.MOST_POINTS, 200])
def test_the_report_of_a_solid(budget, browser, folder, monkeypatch):
    monkeypatch.setattr(report, "MOST_POINTS", budget)
    assert main(["solve", str(write(folder / "case.toml", SOLID)), "--out", str(folder)]) == 0
    with opened(browser, folder / "report.html", f"report_solid_{budget}") as page:
        fields = {}
        for name in ("Least principal stress", "Stress xx", "Largest principal stress"):
            page.select_option("#field", name)
            fields[name] = np.array(page.evaluate(COLOURS))
        assert 100 < len(fields[name]) <= budget
        assert (np.diff(list(fields.values()), axis=0) > -1e-3).all()
        page.select_option("#field", "Supports and loads" if budget == 200 else "von Mises stress")
