"""The page of a finished run."""

from polarig.controller.report import write_report
from polarig.model.decibels import to_dbm
from support.browser import chromium, watched_page
from support.reports import Page, edit_json


def test_it_has_every_figure_and_each_is_marked_as_simulated(finished):
    page = Page(finished.page)
    names = [attributes.get("id") for tag, attributes in page.tags if tag == "figure"]
    wanted = "setting", "saving", "sinr", "convergence", "residuals", "soundings"
    assert list(filter(None, names)) == [f"figure-{name}" for name in wanted]
    assert all("<!-- SIMULATED -->" in svg for svg in page.figures)  # a text that is drawn
    assert page.text.strip().startswith("SIMULATED")


def test_it_states_the_result_and_where_it_came_from(finished):
    text = Page(finished.page).text.replace("\N{MINUS SIGN}", "-")
    for fact in f"{to_dbm(finished.result.power):.2f} dBm", "seed 0", "N5222B", "uncalibrated":
        assert fact in text
    assert str(finished.run.parent) not in text


def test_a_browser_shows_it_whole_from_the_one_file_with_names_as_text(finished):
    with chromium() as browser, watched_page(browser) as (page, problems):
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(finished.page.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [finished.page.as_uri()]
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 6
        assert page.locator("script").count() == 0
        assert page.inner_text("h1") == f"Run on {finished.rig.name}"
        names = page.locator("#users td.text").all_inner_texts()
        assert tuple(names) == finished.rig.user_names
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert problems == []


def test_readings_from_a_labs_devices_are_not_called_simulated(empty, tmp_path):
    edit_json(
        empty / "run.json", lambda run: run.update(simulated=False, bench=None, identities={})
    )
    page, *exports = write_report(empty, csv=tmp_path, mat=tmp_path / "run.mat")
    assert "simulated" not in Page(page).text.lower()
    assert (tmp_path / "summary.csv").read_text("utf-8").strip().endswith(",false")
    assert b"SIMULATED" not in exports[-1].read_bytes()
