"""CSV, MATLAB and PDF files hold what the run found, and say that it was simulated."""

import json
import re

import numpy as np
import pytest
from scipy.io import loadmat

from polarig.controller.report import write_report
from polarig.model.decibels import to_dbm
from support.reports import csv_rows
from support.scenes import ROOT


def numbers(rows, *keys):
    return np.array([[float(row[key]) for key in keys] for row in rows]).squeeze()


def complexes(rows, prefix):
    return numbers(rows, f"{prefix}_real") + 1j * numbers(rows, f"{prefix}_imag")


def test_every_row_of_every_csv_file_is_marked(finished):
    files = sorted(finished.csv.iterdir())
    assert set(finished.printed["files"]) == set(map(str, [*files, finished.page, finished.mat]))
    for file in files:
        assert {row["simulated"] for row in csv_rows(file)} == {"true"}, file


def test_readings_are_the_journals_own_in_order(finished):
    lines = map(json.loads, (finished.run / "readings.jsonl").read_text().splitlines())
    taken = [[r["user"], r["antenna"], *r["gain"], r["time"]] for r in lines if "gain" in r]
    rows = csv_rows(finished.csv / "readings.csv")
    assert numbers(rows, "user", "antenna", "gain_real", "gain_imag", "time_s").tolist() == taken


def test_the_csv_files_alone_reproduce_the_measured_rates_and_the_power(finished):
    antennas, users, links, weights = (
        csv_rows(finished.csv / f"{name}.csv")
        for name in ("antennas", "users", "residuals", "beamformers")
    )
    gains, w = complexes(links, "measured").reshape(2, 3), complexes(weights, "w").reshape(3, 2)
    received = np.abs(gains @ w) ** 2
    noise = 10 ** (numbers(users, "noise_dbm") / 10 - 3)
    sinr = received.diagonal() / (received.sum(axis=1) - received.diagonal() + noise)
    assert np.log2(1 + sinr) == pytest.approx(finished.result.rates)
    assert 10 * np.log10(sinr) == pytest.approx(numbers(users, "measured_sinr_db"))
    predicted = np.log2(1 + 10 ** (numbers(users, "predicted_sinr_db") / 10))
    assert predicted == pytest.approx(finished.result.predicted_rates)
    assert np.sum(10 ** (numbers(antennas, "power_dbm") / 10 - 3)) == pytest.approx(
        finished.result.power
    )
    assert numbers(links, "residual_db").max() < -20


def test_poses_are_exported_as_matrices_and_as_angles(finished):
    rotations = finished.result.configuration.rotations
    for name in "antennas", "poses":
        rows = csv_rows(finished.csv / f"{name}.csv")[-3:]
        matrices = numbers(rows, *(f"r{i}{j}" for i in "123" for j in "123")).reshape(3, 3, 3)
        assert matrices == pytest.approx(rotations)
        assert np.cos(np.radians(numbers(rows, "tilt_deg"))) == pytest.approx(rotations[:, 2, 2])


def test_no_name_can_become_a_formula(finished):
    formula, plain = (row["name"] for row in csv_rows(finished.csv / "users.csv"))
    assert formula == "'=HYPERLINK(\"x\");'@SUM(1)"
    assert plain == finished.rig.user_names[1]


def test_the_matlab_file_has_the_setting_and_every_table(finished):
    found, result = loadmat(finished.mat, simplify_cells=True), finished.result
    assert (found["simulated"], found["format_version"]) == (1, 1)
    assert b"SIMULATED" in found["__header__"]
    for name, array in vars(result.configuration).items():
        np.testing.assert_array_equal(found[name], array)
    assert found["summary"]["power_dbm"] == to_dbm(result.power)
    assert found["readings"]["antenna"].dtype == float
    assert len(found["readings"]["gain_real"]) == result.readings
    assert tuple(name.rstrip() for name in found["users"]["name"]) == finished.rig.user_names
    assert {file.stem for file in finished.csv.iterdir()} - set(found) == {"tables"}


def test_the_manual_lists_every_column(finished):
    manual = (ROOT / "docs" / "formats.md").read_text("utf-8")
    for file in finished.csv.iterdir():
        keys = (re.sub(r"_(real|imag)$|^r\d\d$", "", key) for key in csv_rows(file)[0])
        assert [key for key in keys if key and f"`{key}`" not in manual] == [], file


def test_figures_are_exported_as_marked_pdf_files(jammed, tmp_path):
    _, pdf, index = write_report(jammed, tmp_path / "page.html", figures=tmp_path)
    assert pdf.read_bytes().startswith(b"%PDF")
    assert b"SIMULATED" in pdf.read_bytes()
    assert csv_rows(index)[1]["file"] == pdf.name == "soundings.pdf"
