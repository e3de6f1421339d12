import json
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from polarig.calibration import load_calibration, save_calibration
from polarig.controller.cli.app import app
from support.planted import lean_document

FEEDS = "calibrate rig.yaml --sim --only feeds --out cal.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rig.yaml").write_text(yaml.safe_dump(lean_document(splitter="none", bits=2)))


def polarig(line):
    return CliRunner().invoke(app, line.split())


def files():
    return sorted(path.name for path in Path().iterdir())


def test_routines_add_up_to_a_file_that_a_run_accepts():
    first = polarig(f"{FEEDS} --json --trace trace.log")
    assert json.loads(first.stdout)["parts"] == ["feeds"]
    assert first.stderr.index("of rig time") < first.stderr.index("feeds: antennas")
    assert "vna" in Path("trace.log").read_text()

    rest = "--only gimbals,elements --add-to cal.json --out cal.json --overwrite"
    second = polarig(f"calibrate rig.yaml --sim {rest}")
    assert second.exit_code == 0
    assert second.stdout.startswith("Simulated result")
    assert load_calibration("cal.json").parts == ("feeds", "gimbals", "elements")
    assert files() == ["cal-cuts.png", "cal.json", "rig.yaml", "trace.log"]
    assert Path("cal-cuts.png").read_bytes().startswith(b"\x89PNG")

    moved = polarig("move rig.yaml --sim --calibration cal.json --pan 5deg --json")
    assert json.loads(moved.stdout)["calibrated"]


def test_the_same_command_resumes_but_not_on_another_bench():
    assert polarig(f"{FEEDS} --fault instrument-dead:target=osp,at=1.2s").exit_code == 4
    assert files() == ["cal.json.readings", "rig.yaml"]
    readings = Path("cal.json.readings").read_bytes()
    other = polarig(f"{FEEDS} --seed 1")
    assert (other.exit_code, "--seed: was 0, and is now 1" in other.stderr) == (2, True)
    assert "found readings" in polarig(FEEDS).stderr
    assert files() == ["cal.json", "rig.yaml"]
    Path("cal.json.readings").write_bytes(readings)
    assert polarig(f"{FEEDS} --seed 1 --restart --overwrite").exit_code == 0


def test_a_bad_fit_says_so_and_never_replaces_a_file():
    Path("cal.json").write_text("last week's")
    result = polarig(f"{FEEDS} --overwrite --json --fault element-dead")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["status"], summary["out"]) == (4, "bad_fit", "cal-bad-1.json")
    assert Path("cal.json").read_text() == "last week's"
    refused = polarig("run rig.yaml --sim --out run --calibration cal-bad-1.json")
    assert (refused.exit_code, "fit was bad" in refused.stderr) == (2, True)


def test_an_estimate_needs_no_devices():
    result = polarig("calibrate rig.yaml --estimate --json")
    assert 0 < json.loads(result.stdout)["seconds"] < 120
    assert files() == ["rig.yaml"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sim", "give --out"),
        ("--sim --out old.json", "old.json exists"),
        ("--sim --out . --overwrite", "is a folder"),
        ("--sim --out rig.yaml --overwrite", "is the rig file"),
        ("--sim --out new.json --only feed", "no routine 'feed'"),
        ("--sim --out new.json --add-to old.json", "not the kind of file"),
        ("--out new.json --seed 1", "add --sim"),
        ("--out new.json", "no address yet"),
    ],
)
def test_mistakes_are_refused_and_change_nothing(flags, message):
    Path("old.json").write_text('{"mine": 1}')
    before = {name: Path(name).read_bytes() for name in files()}
    result = polarig(f"calibrate rig.yaml {flags}")
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert {name: Path(name).read_bytes() for name in files()} == before


def test_health(harsh):
    Path("rig.yaml").write_text(yaml.safe_dump(lean_document(3, user_bits=3), sort_keys=False))
    save_calibration("cal.json", harsh.calibration)
    line = "health rig.yaml --calibration cal.json --sim --seed 1 --impairments harsh"
    well = polarig(line)
    assert (well.exit_code, well.stdout.count("good")) == (0, 3), well.stderr
    ill = polarig(f"{line} --fault element-dead:target=2 --json")
    assert (ill.exit_code, "antenna 2: dead" in ill.stderr) == (4, True)
    assert json.loads(ill.stdout)["antennas"][1]["verdict"] == "dead"
