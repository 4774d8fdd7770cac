"""Every control of the two pages, in headless Chromium.

``MIXEDELAS_SCREENSHOTS`` names a folder for pictures.
"""

import json
import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import MESHES, PARTS, write
from playwright.sync_api import expect, sync_playwright
from test_case_files import FULL
from test_command_line import solve
from test_contact import solved_case

from dolfinx_mixedelas.cli.main import main
from dolfinx_mixedelas.report import drawing

CHROMIUM = os.environ.get("MIXEDELAS_CHROMIUM") or shutil.which("chromium")
pytestmark = [pytest.mark.serial, pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH")]
SOLID = f"""mesh = "{PARTS}/glue.step"
facets_per_turn = 8
material.name = "S235"
material.2.name = "6061-T6"
boundary.held = {{ faces = [17], displacement = [0, 0, 0] }}
boundary.top = {{ faces = [12], force = [0, "0.1 kN", -300] }}
result.peak.peak = true
"""
# Which controls a test has used, by their events
WATCH = """for (const kind of ["click", "change", "input"])
    addEventListener(kind, (event) => (event.target.dataset.used = "yes"), true)"""
UNUSED = """[...document.querySelectorAll("button, input, select")]
    .filter((control) => control.checkVisibility() && !control.dataset.used).map((c) => c.id)"""
CUT_AREA = """() => {
    const p = view.painter.layers.cutFace.places;
    const side = (i, j) => plus(row(p, i + j), row(p, i), -1);
    let area = 0;
    for (let i = 0; 3 * i < p.length; i += 3) area += Math.hypot(...cross(side(i, 1), side(i, 2)));
    return area / 2;
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        software = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=software)


@contextmanager
def opened(browser, path, name):
    """The page, which must raise no error and ask for nothing but itself."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 1000}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
    page.add_init_script(WATCH)
    page.goto(path.as_uri())
    assert not faults
    page.wait_for_selector("body[data-ready]")
    yield page
    if folder := os.environ.get("MIXEDELAS_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)
    page.close()
    assert not faults


@contextmanager
def repainting(page):
    """What is done must change the picture."""
    picture = "document.querySelector('#view canvas').toDataURL()"
    before = page.evaluate(picture)
    yield
    assert page.evaluate(picture) != before


def point_at(page, point):
    """Move the mouse to where a point of the body is drawn."""
    page.locator("#view").scroll_into_view_if_needed()
    shares = page.evaluate("(p) => view.pixel(local(p)).map((x, i) => x / view.size[i])", point)
    box = page.locator("#view").bounding_box()
    page.mouse.move(box["x"] + shares[0] * box["width"], box["y"] + shares[1] * box["height"])


def drag(page, button="left"):
    box = page.locator("#view").bounding_box()
    page.mouse.move(box["x"] + 30, box["y"] + 200)
    page.mouse.down(button=button)
    page.mouse.move(box["x"] + 80, box["y"] + 180)
    page.mouse.up(button=button)


def use_the_view(page):
    """The controls that both pages have for a solid."""
    home = page.evaluate("view.angles")
    actions = [
        lambda: drag(page),
        lambda: drag(page, "right"),
        lambda: page.mouse.wheel(0, -100) or page.wait_for_timeout(300),
        *(lambda axis=axis: page.click(f"#along-{axis}") for axis in "xyz"),
        lambda: page.click("#home"),
        lambda: page.select_option("#section", "y"),
        lambda: page.fill("#level", "0.3"),
        lambda: page.click("#flip"),
        lambda: page.select_option("#section", "none"),
    ]
    for action in actions:
        with repainting(page):
            action()
    assert page.evaluate("view.angles") == home
    # The part fills its frame, in one direction or the other.
    ends = page.evaluate(
        """const seen = view.allSeen(view.painter.layers.surface, view.turn);
        [0, 1].map((i) => extremes(seen, i, 3).map((end) => end * view.zoom / view.size[i]))"""
    )
    assert np.abs(ends).max() < 0.5 and np.ptp(ends, axis=1).max() > 0.8


def test_the_faces_of_a_solid(browser, folder):
    assert main(["info", str(MESHES / "lug.geo"), "--html", str(folder / "faces.html")]) == 0
    with opened(browser, folder / "faces.html", "faces_solid") as page:
        use_the_view(page)
        with repainting(page):
            point_at(page, [20, 0, 12])
        expect(page.locator("#pointed")).to_contain_text("plane, area 1914")
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#picked")).to_contain_text(", 12]]")

        page.fill("#filter", "hole")
        (hole,) = page.locator("#faces tbody tr:visible").all_inner_texts()
        assert "cylinder, a hole" in hole and "\t20\tz through (40, 0, 6)" in hole
        page.click("#pick-all")
        page.click("#copy")
        assert "faces = [2]\nnear = [[" in page.evaluate("String(getSelection())")
        page.click("#clear")
        page.fill("#filter", "")
        for sign in (1, -1):
            page.click("th:text('area')")
            areas = page.locator("#faces td:nth-child(3)").all_inner_texts()
            assert (sign * np.diff(np.array(areas, float)) >= 0).all()
        for name in ("hole", "wall"):
            page.locator("#faces tr", has_text=name).click()
        assert page.inner_text("#picked") == "[boundary.name]\nfaces = [1, 2]"
        assert page.evaluate(UNUSED) == []


def test_the_edges_of_a_plane_body(browser, folder):
    assert main(["info", str(MESHES / "le1.geo"), "--html", str(folder / "faces.html")]) == 0
    with opened(browser, folder / "faces.html", "faces_plane") as page:
        point_at(page, [3250 * 0.6, 2750 * 0.8])
        expect(page.locator("#pointed")).to_contain_text("Face 2: ellipse")
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#picked")).to_contain_text("faces = [2]")


def test_the_report_of_a_plane_case(browser, folder):
    assert solve(folder, FULL + "# </pre></script><script>fail()</script>") == 0
    with opened(browser, folder / "out" / "report.html", "report_plane") as page:
        assert page.locator("b, i").count() == 0  # Names stay text.
        assert "<i>top" in page.inner_text("#results") and "<i>top: " in page.text_content("#view")
        assert "<script>fail()" in page.inner_text("pre")
        assert "A pressure of 10 * max(0, 0.6 - y), times 2" in page.inner_text("#conditions")
        assert page.evaluate("document.getElementById('convergence').naturalWidth") > 0
        page.select_option("#case", "hot")
        with repainting(page):
            page.select_option("#case", "<b>water$")
        page.locator("tr.spot", has_text="both").first.click()
        assert page.input_value("#case") == "both"
        with repainting(page):
            page.click("#home")


@pytest.mark.parametrize("budget", [drawing.MOST_POINTS, 10])
def test_the_report_of_an_assembly(budget, browser, folder, monkeypatch, capsys):
    monkeypatch.setattr(drawing, "MOST_POINTS", budget)
    assert main(["solve", str(write(folder / "case.toml", SOLID)), "--out", str(folder)]) == 0
    found, said = json.loads((folder / "summary.json").read_text()), capsys.readouterr().out
    with opened(browser, folder / "report.html", f"report_solid_{budget}") as page:
        # The terminal, the answers, the table and the picture have the same figures.
        for answer in page.locator("#answers strong").all_inner_texts():
            assert answer in said or answer == "At a singular place"
        energy = page.locator("tr", has_text="strain energy").locator("td").nth(1).inner_text()
        assert f"strain energy {energy.split()[0]} " in said
        assert "(0, 100, -300)" in page.locator("tr", has_text="All loads").inner_text()
        assert "(0, -100, 300)" in page.locator("tr", has_text="All reactions").inner_text()
        assert "region 1\tregion 2\t(0, 100, -300)" in page.inner_text("body")
        for arrow in page.evaluate("loadView.state.marks.flatMap((m) => m.arrow ? [m.arrow] : [])"):
            assert arrow == pytest.approx(np.array([0, 1, -3]) / 10**0.5)

        # Cuts through the whole body add up to its volume.
        page.select_option("#section", "z")
        levels, areas = (np.arange(20) + 0.5) / 20, []
        for level in levels:
            page.evaluate("(level) => setSection('z', level)", level)
            areas.append(page.evaluate(CUT_AREA))
        height = page.evaluate("box[2][1] - box[2][0]")
        assert np.mean(areas) * height == pytest.approx(found["volume"], 0.05)
        page.select_option("#section", "none")
        if budget == 10:
            return

        fields = []
        for name in ("Least principal stress", "Stress xx", "Largest principal stress"):
            with repainting(page):
                page.select_option("#field", name)
            fields.append(page.evaluate("[...view.state.values]"))
        assert (np.diff(fields, axis=0) > -1e-3).all()
        page.select_option("#field", "Displacement")
        largest = page.evaluate("extremes(view.state.values)[1]")
        assert largest == pytest.approx(found["max_displacement"], 1e-3)
        page.select_option("#field", "von Mises stress")
        for action in (
            lambda: page.click("#mesh"),
            lambda: page.click("#whole"),
            lambda: page.fill("#deform", "0"),
        ):
            with repainting(page):
                action()
        use_the_view(page)
        for click in (page.locator("tr.spot").last.click, page.locator("#home").click):
            with repainting(page):
                click()
        with repainting(page):
            page.locator("#view .clickable text").first.click()
        spot = page.evaluate("data.spots[0].point")
        assert page.evaluate("(p) => view.pixel(local(p))", spot) == pytest.approx([580, 300])
        assert page.evaluate("(p) => view.areVisible([local(p)])", spot) == [True]
        point_at(page, spot)
        expect(page.locator("#pointed")).to_contain_text("MPa at (")

        page.evaluate("() => { window.print = () => (document.title = 'printed'); }")
        page.click("#print")
        assert page.title() == "printed" and page.evaluate(UNUSED) == []
        assert page.pdf().count(b"/Subtype /Image") >= 2  # Both pictures of the part


def test_the_contact_pressure_follows_the_load_case(browser, folder):
    solved_case(folder, "true")
    with opened(browser, folder / "out" / "report.html", "contact") as page:
        highest = "Math.max(...contactView.painter.layers.rims.values)"
        page.select_option("#case", "once")
        once = page.evaluate(highest)
        page.select_option("#case", "twice")
        assert page.evaluate(highest) == pytest.approx(2 * once) and once == pytest.approx(
            0.79, 0.03
        )
        expect(page.locator("#contact-view")).to_contain_text("Contact pressure, MPa")
