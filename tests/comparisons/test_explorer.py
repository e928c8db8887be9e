"""The report's explorer, used in Chromium as a reader would."""

import shutil

import pytest
from large_report import large_results
from scored_cases import HOSTILE, case

from comparisons.report.page import write_report
from comparisons.studies import Results, Study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on the PATH")

# The share of a map's height, from its top, at which it is brightest.
BRIGHTEST = """canvas => {
  const {data} = canvas.getContext("2d").getImageData(canvas.width / 2, 30, 1, canvas.height - 76);
  const green = data.filter((_, n) => n % 4 == 1);
  return green.indexOf(Math.max(...green)) / green.length;
}"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The engine's line is too high at kT = 0.1 and 0.3, and at Jp = 0.3 also at kT = 1."""
    cases = [case([0.4, 0.1, 0, 0], Jp=0.1), case([0.4, 0.1, 0.4, 0], Jp=0.3)]
    other = Study(HOSTILE, "", [case([0, 0, 0, 0], label=HOSTILE)])
    spaces = case([0, 0, 0, 0], label="a b")
    spaces.spectra["a  b"] = spaces.spectra["a b"]
    spaces.score()
    studies = [Study("Ladder", "", cases), other, Study("Spaces", "", [spaces])]
    return write_report(Results("", "", studies), tmp_path_factory.mktemp("report"))


@pytest.fixture
def page(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page, troubles = browser.new_page(), []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog))
        page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
        page.goto(report.page.as_uri())
        page.on("request", lambda asked: asked.is_navigation_request() or troubles.append(asked))
        page.wait_for_selector("#explorer-verdict:not(:empty)")
        yield page
        assert not troubles


def heights(page):
    return [page.eval_on_selector(f"#map-{name}", BRIGHTEST) for name in ("reference", "engine")]


def test_the_menus_choose_what_is_drawn(page):
    page.select_option("#choose-kT", label="1")
    reference, engine = heights(page)
    assert engine == reference and "excellent" in page.inner_text("#explorer-verdict")

    page.select_option("#choose-case", index=1)
    reference, engine = heights(page)
    assert engine < reference and "poor" in page.inner_text("#explorer-verdict")

    page.select_option("#choose-study", index=1)
    assert "<script>alert(1)</script>" in page.inner_text("#explorer-verdict")


def test_a_cell_of_a_table_leads_to_its_spectra(page):
    page.locator("td.poor a").last.click()
    page.wait_for_selector("#explorer:focus")
    assert page.inner_text("#choose-case option:checked") == "Jp = 0.3"
    assert page.inner_text("#explorer-verdict").startswith("gll at kT = 1 J: l1 = ")
    assert page.locator("#cut").bounding_box()["y"] < page.viewport_size["height"]


def shown(page, engine, kT):
    """Waits until the explorer has that view."""
    text = "document.getElementById('explorer-verdict').textContent"
    page.wait_for_function(f"start => {text}.startsWith(start)", arg=f"{engine} at kT = {kT} ")
    return [page.input_value(f"#choose-{name}") for name in ("study", "case")]


def test_the_address_and_the_view_follow_each_other(page):
    page.locator("td a").last.press("Enter")
    assert shown(page, "a  b", 3) == ["Spaces", "size 4"]
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "choose-study"

    page.select_option("#choose-study", "Ladder")
    page.select_option("#choose-case", "Jp = 0.3")
    page.select_option("#choose-kT", "0.1")
    page.select_option("#choose-q", label="q = (0, 1, 0)")
    page.reload()
    assert shown(page, "gll", 0.1) == ["Ladder", "Jp = 0.3"]
    assert page.input_value("#choose-q") == "q = (0, 1, 0)"
    for _ in range(4):
        page.go_back()
    assert shown(page, "a  b", 3) == ["Spaces", "size 4"]
    assert page.is_hidden("#explorer-alarm")

    page.evaluate("location.hash = '#view?study=Ladder&case=Jp+%3D+7'")
    assert "no case “Jp = 7”" in page.wait_for_selector("#explorer-alarm").inner_text()


def test_a_narrow_screen_holds_the_page(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.slow
def test_a_page_as_large_as_the_atlas_finds_each_case(tmp_path, monkeypatch):
    from playwright.sync_api import sync_playwright

    monkeypatch.setattr("comparisons.report.page._write_result", lambda *arguments: None)
    monkeypatch.setattr("comparisons.report.page.drawings", lambda contents: {})
    path = write_report(large_results(), tmp_path).page
    assert path.stat().st_size > 5e6
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        page.set_default_timeout(120_000)
        page.goto(path.as_uri())
        assert page.locator("td a").count() > 2300
        page.locator("td").nth(350).scroll_into_view_if_needed()  # low in the opening table
        assert 0 <= page.locator("thead th").first.bounding_box()["y"] < 2
        page.locator("details:has(table) summary").last.click()
        score = page.locator("td a").last
        score.click()
        assert shown(page, "lswt", 25) == ["Model 17", "Jp = 0.5"]
        in_the_cell = score.inner_text().replace("\N{NO-BREAK SPACE}", " ")
        assert f"l1 = {in_the_cell}" in page.inner_text("#explorer-verdict")

        page.select_option("#choose-study", "Model 2")
        page.select_option("#choose-case", "Jp = 0.7")
        page.select_option("#choose-engine", "ll")
        assert shown(page, "ll", 25) == ["Model 2", "Jp = 0.7"]
        page.reload()
        assert shown(page, "ll", 25) == ["Model 2", "Jp = 0.7"]
        page.go_back()
        assert shown(page, "lswt", 25) == ["Model 2", "Jp = 0.7"]
        page.go_back()
        page.go_back()
        page.wait_for_selector("#choose-study option[value='Model 17']:checked", state="attached")
        assert shown(page, "lswt", 25) == ["Model 17", "Jp = 0.5"]
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
