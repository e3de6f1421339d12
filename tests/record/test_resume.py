"""Runs that stop part of the way, and runs that are solved again offline."""

import json
import shutil
from pathlib import Path

import pytest

from polarig.controller import open_rig
from polarig.controller.record.journal import read_journal
from polarig.model.channel import rates_of, sinrs
from polarig.model.configuration import load_configuration
from polarig.model.errors import StorageError
from polarig.model.layout import table1_layout
from polarig.model.scene import save_scene
from support.bench import Watched
from support.commands import polarig, polarig_json
from support.files import arrays_in
from support.rigs import small_rig, write_rig

SHAPE = (2, 1), 2
IDEAL = "--sim", "--impairments", "none"


def scene_of(seed):
    return table1_layout(
        seed, antenna_positions=small_rig(*SHAPE).antenna_positions, users=2
    ).scene()


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    run = "run", write_rig(folder, *SHAPE), "--rate", "0.5", *IDEAL
    polarig_json(*run, "--out", folder / "finished")
    polarig_json(*run, "--out", folder / "stopped", "--fault", "overheat:at=4s", status=4)
    return folder


@pytest.fixture
def stopped(originals, tmp_path):
    return shutil.copytree(originals / "stopped", tmp_path / "stopped")


@pytest.fixture
def finished(originals, tmp_path):
    return shutil.copytree(originals / "finished", tmp_path / "finished")


def record_of(folder):
    return json.loads((folder / "run.json").read_text())


def test_a_resumed_run_keeps_its_readings_and_ends_as_an_unbroken_one(stopped, finished):
    assert record_of(stopped)["status"] == "device_fault"
    before = (stopped / "readings.jsonl").read_bytes()
    summary = polarig_json("run", "--resume", stopped)
    surveys = [
        s for s in read_journal(stopped / "readings.jsonl").soundings if s.purpose == "survey"
    ]
    assert (stopped / "readings.jsonl").read_bytes().startswith(before)
    assert {each.sitting for each in surveys if each.pose == 1} == {0}
    assert summary["power_dbm"] == pytest.approx(
        record_of(finished)["summary"]["power_dbm"], abs=0.2
    )
    assert min(summary["truth"]["rates"]) >= 0.5
    assert record_of(stopped)["status"] == "ok"


def test_a_changed_channel_is_not_resumed_and_nothing_is_lost(stopped, tmp_path):
    save_scene(tmp_path / "other.npz", scene_of(1))
    refusal = polarig_json("run", "--resume", stopped, "--scene", tmp_path / "other.npz", status=2)
    assert "the channel has changed" in refusal["error"]
    assert polarig_json("run", "--resume", stopped)["status"] == "ok"


def test_what_cannot_be_resumed_or_overwritten_is_refused(stopped, finished, tmp_path):
    other = write_rig(tmp_path, *SHAPE, changes={"array.max_tilt": "20 deg"})
    refusals = {
        "has finished": ("--resume", finished),
        "array changed": (other, "--resume", stopped),
        "keeps the run's own": ("--resume", stopped, "--rate", "3"),
        "not a run folder": ("--resume", tmp_path),
        "already holds a run": (other, "--out", stopped, *IDEAL),
    }
    before = (stopped / "run.json").read_bytes()
    for words, arguments in refusals.items():
        assert words in polarig_json("run", *arguments, status=2)["error"]
    assert (stopped / "run.json").read_bytes() == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_stops_the_run_safely_and_it_resumes(tmp_path):
    readings, aside = tmp_path / "readings.jsonl", tmp_path / "aside"

    def fill_the_disk(stage, done, _):
        if (stage, done) == ("Sounding", 3):
            readings.rename(aside)
            readings.symlink_to("/dev/full")

    simulation = Watched(impairments="none")
    with open_rig(small_rig((1, 1), 1), sim=simulation) as controller:
        with pytest.raises(StorageError, match="No space left"):
            controller.optimize(out=tmp_path, progress=fill_the_disk)
        score = simulation.running.score()
    assert (score["rf_on"], score["moving"]) == (False, False)
    aside.replace(readings)
    assert polarig_json("run", "--resume", tmp_path)["status"] == "ok"


@pytest.mark.parametrize("scheme", ["joint", "fixed"])
def test_a_finished_run_predicts_other_rates_that_hold_in_the_true_scene(finished, scheme):
    out = finished / "again.npz"
    summary = polarig_json(
        "resolve", finished, "--rate", "0.3,0.8", "--scheme", scheme, "--out", out
    )
    setting = load_configuration(out)
    rates = rates_of(sinrs(setting.gains(scene_of(0), 2), setting.beamformers, 1e-11))
    assert (summary["status"], summary["simulated"]) == ("predicted", True)
    assert rates == pytest.approx([0.3, 0.8], rel=0.1)
    assert arrays_in(out)["simulated"]
    assert "exists" in polarig("resolve", finished, "--out", out).stderr


def test_an_unfinished_run_or_too_few_poses_are_not_solved_offline(stopped, tmp_path):
    assert "--resume" in polarig_json("resolve", stopped, "--scheme", "fixed", status=2)["error"]
    still = tmp_path / "still"
    polarig_json("run", stopped / "rig.yaml", "--scheme", "fixed", "--out", still, *IDEAL)
    assert "1 sounded poses" in polarig_json("resolve", still, status=2)["error"]


def test_a_resumed_run_keeps_the_way_with_faults_that_it_was_last_given(stopped):
    dead = "run", "--resume", stopped, "--fault", "servo-dead:target=2"
    polarig_json(
        *dead, "--on-fault", "drop", "--fault", "instrument-dead:target=osp,at=2s", status=4
    )
    assert record_of(stopped)["request"]["on_fault"] == "drop"
    assert polarig_json(*dead)["dropped_antennas"] == [2]
