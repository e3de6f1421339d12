import pytest

from support.commands import polarig, polarig_json
from support.files import arrays_in
from support.rigs import write_rig

FAULTS = ["jam:target=3,at=2s", "servo-dead:target=3", "element-dead:target=3,at=3s"]


def flags(folder, fault):
    bench = "--sim", "--impairments", "none", "--fault", fault
    return "run", write_rig(folder), "--out", folder / "run", *bench


@pytest.mark.parametrize("fault", [*FAULTS, "overload:target=3,at=2s"])
def test_the_run_stops_and_names_the_antenna(tmp_path, fault):
    result = polarig(*flags(tmp_path, fault))
    assert result.exit_code == 4
    assert "antenna 3" in result.stderr
    assert "--on-fault drop" in result.stderr
    assert not (tmp_path / "run" / "result.npz").exists()


@pytest.mark.parametrize("fault", FAULTS)
def test_the_run_can_go_on_without_it(tmp_path, fault):
    summary = polarig_json(*flags(tmp_path, fault), "--on-fault", "drop")
    truth = summary["truth"]
    assert summary["dropped_antennas"] == [3]
    assert not arrays_in(tmp_path / "run" / "result.npz")["beamformers"][2].any()
    assert min(truth["rates"]) >= 2
    assert truth["power_dbm"] < truth["optimum_dbm"] + 1


def test_the_run_can_use_it_where_it_stands(tmp_path):
    summary = polarig_json(*flags(tmp_path, FAULTS[0]), "--on-fault", "freeze")
    result, truth = (arrays_in(tmp_path / "run" / name) for name in ("result.npz", "truth.npz"))
    assert (summary["frozen_antennas"], summary["dropped_antennas"]) == ([3], [])
    assert result["beamformers"][2].all()
    assert result["rotations"] == pytest.approx(truth["rotations"], abs=0.01)
    assert min(summary["truth"]["rates"]) >= 2


def test_a_rehearsal_says_which_faults_struck(tmp_path):
    more = "--fault", "controller-reset", "--scheme", "fixed"
    warnings = polarig_json(*flags(tmp_path, "servo-reply-lost:target=2,times=2"), *more)[
        "warnings"
    ]
    assert "the injected fault servo-reply-lost at 2 struck 2 times" in warnings
    assert "the injected fault controller-reset never struck" in warnings
