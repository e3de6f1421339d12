"""What the first release stored must open, whole, in every later one."""

import json
import re
import shutil

import numpy as np
import pytest

from polarig.calibration import load_calibration
from polarig.controller.record.journal import read_journal
from polarig.controller.report.writing import read_report
from polarig.model.channel import rates_of, sinrs
from polarig.model.configuration import load_configuration
from polarig.model.rig import load_rig
from polarig.model.scene import load_scene
from support.commands import polarig_json
from support.files import arrays_in
from support.reports import SAMPLES, drawn, table_of

FINISHED = SAMPLES / "finished"
SUMMARY = json.loads((FINISHED / "run.json").read_text())["summary"]
SAVING = [0.725, 0.0, 8.1417, 0.0329, 8.8995]
"""The split in dB, as the first release reported it."""


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


def holds(found, stored):
    """Whether `found` has all of `stored`, with any new keys besides."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


def test_the_rig_file_means_what_it_did_and_so_does_a_runs_copy():
    rig = load_rig(SAMPLES / "rig.yaml")
    assert rig == load_rig(FINISHED / "rig.yaml")
    assert rig.antenna_positions == pytest.approx(np.outer([-1, 1], [0.0312284, 0, 0]), abs=1e-7)
    assert np.degrees([rig.array.max_tilt, *rig.gimbals.kinematics.limits[2]]) == pytest.approx(
        [36, -100, 100]
    )
    assert (rig.frequency, rig.feeds.splitter.states, rig.feeds.shifters.bits) == (2.4e9, 16, 4)
    assert rig.noise == pytest.approx([1e-11] * 2, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("scene.npz", load_scene),
        ("finished/channel.npz", load_scene),
        ("finished/result.npz", load_configuration),
        ("finished/truth.npz", load_configuration),
    ],
)
def test_arrays_load_as_stored(name, load):
    loaded = load(SAMPLES / name)
    with np.load(SAMPLES / name) as stored:
        for key in set(stored) - {"format_version", "simulated"}:
            np.testing.assert_array_equal(getattr(loaded, key), stored[key])


def test_the_calibration_loads_whole_fits_its_rig_and_gives_the_port_gains_that_it_did():
    rig, calibration = (
        load_rig(SAMPLES / "rig.yaml"),
        load_calibration(SAMPLES / "calibration.json"),
    )
    stored = json.loads((SAMPLES / "calibration.json").read_text())
    del stored["format_version"]
    assert holds(calibration.model_dump(mode="json"), stored)
    calibration.check_matches(rig)
    codes = read_journal(FINISHED / "readings.jsonl").soundings[-1].codes
    feeds, result = calibration.feed_model(rig), load_configuration(FINISHED / "result.npz")
    assert feeds.tx_polarization(codes) == pytest.approx(result.tx_polarization)
    assert feeds.rx_polarization(codes) == pytest.approx(result.rx_polarization)


def test_the_readings_still_prove_the_result():
    journal = read_journal(FINISHED / "readings.jsonl")
    assert sum(np.count_nonzero(each.seconds) for each in journal.soundings) == SUMMARY["readings"]
    gains = np.mean([each.values for each in journal.soundings[-2:]], axis=0)
    beamformers = load_configuration(FINISHED / "result.npz").beamformers
    assert rates_of(sinrs(gains, beamformers, 1e-11)) == pytest.approx(SUMMARY["rates"])


def test_the_finished_run_is_reported():
    report = read_report(FINISHED)
    assert report.good
    assert report.simulated
    assert report.summary["power_dbm"] == SUMMARY["power_dbm"]
    assert table_of(report, "saving")["saving_db"] == pytest.approx(SAVING, abs=1e-3)
    assert len(drawn(report)) == 6


def test_the_interrupted_run_and_the_calibration_are_reported():
    interrupted = read_report(SAMPLES / "interrupted")
    assert (interrupted.summary["status"], interrupted.summary["poses"]) == ("interrupted", 6)
    calibration = read_report(SAMPLES / "calibration.json")
    assert calibration.summary["routines"] == "feeds gimbals elements"


def test_the_finished_run_is_solved_again():
    again = polarig_json("resolve", FINISHED)
    assert again["power_dbm"] == pytest.approx(SUMMARY["power_dbm"], abs=0.5)


def test_the_interrupted_run_resumes_and_keeps_its_readings(samples):
    journal = samples / "interrupted" / "readings.jsonl"
    before = journal.read_bytes()
    summary = polarig_json("run", "--resume", samples / "interrupted")
    assert np.all(np.array(summary["truth"]["rates"]) >= [1, 1.5])
    assert journal.read_bytes().startswith(before)
    resumed = [each for each in read_journal(journal).soundings if each.sitting == 1]
    assert not {each.pose for each in resumed} & {1, 2, 3, 4, 5}
    assert read_report(samples / "interrupted").good


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("rig.yaml", "run rig.yaml --sim --out new"),
        ("scene.npz", "solve scene.npz --out new"),
        ("calibration.json", "report calibration.json"),
        ("calibration.json", "run rig.yaml --sim --calibration calibration.json --out new"),
        ("finished/run.json", "report finished"),
        ("finished/run.json", "resolve finished"),
        ("finished/readings.jsonl", "resolve finished"),
        ("finished/result.npz", "report finished"),
        ("finished/channel.npz", "report finished"),
        ("interrupted/run.json", "run --resume interrupted"),
        ("interrupted/readings.jsonl", "run --resume interrupted"),
    ],
)
def test_a_newer_version_is_refused_and_nothing_changes(samples, monkeypatch, name, command):
    file = samples / name
    if file.suffix == ".npz":
        arrays = arrays_in(file)
        np.savez(file, **arrays | {"format_version": 999})
    else:
        file.write_text(re.sub(r'(format_version"?: )1', r"\g<1>999", file.read_text()))
    before = {path: path.is_file() and path.read_bytes() for path in samples.rglob("*")}
    monkeypatch.chdir(samples)
    error = polarig_json(*command.split(), status=2)["error"]
    assert all(word in error for word in (file.name, "newer", "upgrade")), error
    assert {path: path.is_file() and path.read_bytes() for path in samples.rglob("*")} == before
