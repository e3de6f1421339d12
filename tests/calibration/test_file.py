import json
import re
from functools import reduce
from operator import getitem

import pytest
import yaml

from polarig.calibration import load_calibration, save_calibration
from polarig.model.errors import InputError
from support.planted import lean_rig


@pytest.fixture
def saved(harsh, tmp_path):
    save_calibration(tmp_path / "calibration.json", harsh.calibration)
    return tmp_path / "calibration.json"


def test_a_file_is_replaced_only_on_request(harsh, saved):
    newer = harsh.calibration.model_copy(update={"readings": 1})
    with pytest.raises(InputError, match="exists"):
        save_calibration(saved, newer)
    assert load_calibration(saved) == harsh.calibration
    save_calibration(saved, newer, overwrite=True)
    assert load_calibration(saved) == newer
    assert list(saved.parent.iterdir()) == [saved]


RESAVED = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "sorted on one line": lambda text: json.dumps(json.loads(text), sort_keys=True).encode(),
    "whole numbers": lambda text: re.sub(r"\.0(,?)$", r"\1", text, flags=re.M).encode(),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_files_as_people_save_them(harsh, saved, resave):
    saved.write_bytes(resave(saved.read_text()))
    assert load_calibration(saved) == harsh.calibration


def test_a_file_converted_to_yaml(harsh, saved):
    converted = saved.with_suffix(".yaml")
    converted.write_text(yaml.safe_dump(json.loads(saved.read_text()), default_flow_style=None))
    assert load_calibration(converted) == harsh.calibration


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["format_version"], 2, "newer than this polarig"),
        (["results", "gimbals", "antennas", 0, "zero_deg", 1], float("nan"), "not a finite"),
        (["results", "gimbals", "antennas", 0, "direction", 1], 0, "direction"),
        (["results", "gimbals", "antennas", 0, "zero_deg"], [0, 0], "equally long"),
        (["results", "feeds", "users"], [], "users has 0 entries where the rig needs 1"),
        (["results", "elements", "settings", 0, "phase"], [0, 8], "a code that the rig's parts"),
        (["reference", "real"], [1.0], "must hold"),
    ],
)
def test_a_spoilt_file_is_refused_with_the_place(harsh, saved, keys, value, message):
    data = json.loads(saved.read_text())
    reduce(getitem, keys[:-1], data)[keys[-1]] = value
    saved.write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        load_calibration(saved).check_matches(harsh.spec)


def test_a_cut_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(InputError, match="not valid JSON"):
        load_calibration(saved)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency": "2.41 GHz"}, "frequency: was 2400 MHz, and is now 2410 MHz"),
        ({"array.spacing": "10 cm"}, "array positions: entry 1 was"),
        ({"feeds.shifters.bits": 4}, "feeds.shifters.bits: was 3, and is now 4"),
        ({"gimbals.servos": ["bus/11-19"]}, "gimbals.servos: "),
    ],
)
def test_another_rig_is_refused_with_the_difference(harsh, changes, message):
    with pytest.raises(InputError, match=message):
        harsh.calibration.check_matches(lean_rig(3, user_bits=3, changes=changes))


def test_limits_rates_and_the_sounder_may_change_but_not_the_parts(harsh):
    changes = {"array.max_tilt": "20 deg", "users.rate": 4, "name": "renamed"}
    spec, identities = lean_rig(3, user_bits=3, changes=changes), harsh.calibration.identities
    harsh.calibration.check_matches(spec, identities | {"vna": "a borrowed one"})
    with pytest.raises(InputError, match=r"device att1: was .*, and is now a spare"):
        harsh.calibration.check_matches(spec, identities | {"att1": "a spare"})
