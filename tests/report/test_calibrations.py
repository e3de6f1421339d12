"""The report of a calibration, whole, partial or bad."""

import json
import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from polarig.controller.report.writing import read_report
from support.commands import polarig_json
from support.reports import SAMPLES, Page, csv_rows, drawn, edit_json, table_of
from support.scenes import ROOT


@pytest.fixture
def file(tmp_path):
    return shutil.copyfile(SAMPLES / "calibration.json", tmp_path / "calibration.json")


def test_the_page_and_the_exports_hold_the_files_numbers(file, tmp_path):
    results = json.loads(file.read_text())["results"]
    printed = polarig_json("report", file, "--csv", tmp_path, "--mat", tmp_path / "all.mat")
    page = Page(tmp_path / "calibration.html")
    assert printed["page"] == str(tmp_path / "calibration.html")
    assert ["<!-- SIMULATED -->" in svg for svg in page.figures] == [True] * 5
    assert results["gimbals"]["unobservable"][0] in page.text

    wanted = {"side": "antenna", "number": "2", "part": "shifter", "arm": "V"}
    states = [row for row in csv_rows(tmp_path / "states.csv") if wanted.items() <= row.items()]
    for key, values in results["feeds"]["antennas"][1]["shifter"][1].items():
        assert [float(row[key]) for row in states] == values
    joints = loadmat(tmp_path / "all.mat", simplify_cells=True)["joints"]
    for key in "zero_deg", "backlash_deg", "backlash_sigma_deg":
        assert joints[key][3:].tolist() == results["gimbals"]["antennas"][1][key]

    manual = (ROOT / "docs" / "formats.md").read_text("utf-8")
    for table in tmp_path.glob("*.csv"):
        rows = csv_rows(table)
        assert {row["simulated"] for row in rows} == {"true"}
        assert [key for key in rows[0] if f"`{key}`" not in manual] == []


def test_a_state_is_drawn_as_its_departure_from_equal_steps_with_two_sigmas(file):
    def plant(calibration):
        calibration["results"] = {"feeds": (feeds := calibration["results"]["feeds"])}
        path = feeds["antennas"][1]
        path["backward"] = [False, True]
        for arm, sense in zip(path["shifter"], (-1, 1), strict=True):
            arm["phase_deg"] = (sense * 22.5 * np.arange(16) + 3).tolist()
            arm["phase_sigma_deg"] = [5] * 16

    shifters_phase = drawn(read_report(edit_json(file, plant)))["states"].axes[3]
    for dots, bars in zip(shifters_phase.lines, shifters_phase.collections[1:], strict=True):
        assert dots.get_ydata() == pytest.approx(3)
        assert np.array(bars.get_segments())[..., 1] == pytest.approx(np.tile([-7, 13], (16, 1)))


def test_a_calibration_may_have_any_name(file):
    assert read_report(file.rename(file.with_name("monday.yaml"))).good


def test_a_partial_calibration_says_what_it_lacks(file):
    edit_json(file, lambda it: it.update(results={"gimbals": it["results"]["gimbals"]}))
    report = read_report(file)
    assert report.good
    assert "Not calibrated: feeds, elements" in report.verdict
    assert [plot.name for plot in report.plots] == ["gimbals", "residuals"]
    assert not read_report(edit_json(file, lambda it: it.update(results={}))).good


def test_an_antenna_that_was_given_up_has_a_finding_and_no_numbers(file):
    def give_up(calibration):
        del calibration["results"]["feeds"]
        for part in calibration["results"].values():
            part["problems"] = [{"text": "no signal", "antenna": 2}]
            part["antennas"][1]["residual"] = {"total": 1, "misfit": 1}

    report = read_report(edit_json(file, give_up))
    assert (report.good, report.summary["status"]) == (False, "bad")
    assert "antenna 2: no signal" in table_of(report, "findings")["text"]
    assert np.isnan(table_of(report, "joints")["zero_deg"]).tolist() == [False] * 3 + [True] * 3
    assert np.isnan(table_of(report, "elements")["directivity"]).tolist() == [False, True]
    assert len(drawn(report)) == 4


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda it: it["rig"].pop("antennas"), "rig.antennas"),
        (lambda it: it["rig"].pop("gimbals.kind"), "gimbals.kind"),
        (lambda it: it["results"]["gimbals"]["antennas"].clear(), "results.gimbals.antennas"),
        (lambda it: it["results"]["feeds"]["users"][0]["shifter"][0]["gain_db"].pop(), "gain_db"),
        (lambda it: it.clear(), "not the kind of file"),
    ],
)
def test_a_damaged_calibration_is_refused_with_the_cause(file, damage, message):
    assert message in polarig_json("report", edit_json(file, damage), status=2)["error"]
