"""The bench's hidden physics: exact without flaws, and flawed by the stated amounts with them."""

import numpy as np
import pytest

from polarig.model.channel import port_channels
from polarig.model.errors import InputError
from polarig.model.feeds import Codes
from polarig.model.geometry import SPEED_OF_LIGHT
from polarig.model.layout import free_space
from polarig.model.scene import load_scene
from polarig.sim.clock import VirtualClock
from polarig.sim.faults import Fault, FaultPlan, parse_fault
from polarig.sim.flaws import draw_flaws
from support.bench import simulated
from support.files import arrays_in
from support.rigs import small_rig
from support.scenes import RAY_TRACED

TABLE_ONE = small_rig((4, 4), 5)


def test_flawless_elements_give_the_ray_tracers_channel_and_flawed_ones_fit_no_exponent():
    scene, traced = load_scene(RAY_TRACED["lab"]), arrays_in(RAY_TRACED["lab"])
    check = traced["check_p"].tolist().index(2)
    rotations, expected = traced["check_rotations"][check], traced["check_channels"][check]
    ideal, flawed = (
        draw_flaws(TABLE_ONE, 0, level).radiators.port_channels(scene, rotations)
        for level in ("none", "typical")
    )
    assert np.linalg.norm(ideal - expected) < 1e-4 * np.linalg.norm(expected)
    for exponent in np.linspace(1, 3, 9):
        modelled = port_channels(scene, rotations, exponent)
        assert np.linalg.norm(np.abs(flawed) - np.abs(modelled)) > 0.02 * np.linalg.norm(flawed)


def test_the_vna_reads_friis_where_the_servos_really_are():
    spec = small_rig((1, 1), 1)
    scene = free_space(2.4e9, np.zeros((1, 3)), np.array([[0, 0, 4.0]])).scene()
    wavelengths = 4 * 2.4e9 / SPEED_OF_LIGHT
    friis = np.sqrt(10) * np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths)
    with simulated(spec, scene=scene, impairments="none") as (rig, _):
        rig.set_codes(Codes.zeros(1, 1))  # +45 degrees at both ends
        for pan, roll, share in [
            (0, 0, np.sqrt(2)),
            (0, np.pi / 2, 0),
            (0.5, 0, np.cos(0.5) ** 2 * (1 + np.cos(0.5)) / np.sqrt(2)),
        ]:
            rig.move(np.array([[pan, 0, roll]]))
            (reading,) = rig.measure([[0, 0]]).values
            assert reading == pytest.approx(share * friis, abs=0.004 * abs(friis))


@pytest.mark.parametrize(("level", "scale"), [("typical", 1), ("harsh", 3)])
def test_flaws_have_their_stated_sizes(level, scale):
    draws = [draw_flaws(TABLE_ONE, seed, level) for seed in range(4)]
    zeros = np.degrees([each.alignment.zero for each in draws])
    backlash = np.degrees([each.alignment.backlash for each in draws])
    assert zeros.std() == pytest.approx(3 * scale, rel=0.15)
    assert backlash.mean() == pytest.approx(0.25 * scale, rel=0.1)
    for each in draws:
        assert np.linalg.norm(each.radiators.phase_centre, axis=1) == pytest.approx(0.02 * scale)
        assert np.sum(each.alignment.direction < 0) == (level == "harsh")
        shifters = np.concatenate([each.feeds.tx_shifter, each.feeds.rx_shifter])
        turning = np.sign(np.angle(shifters[..., 16] / shifters[..., 0]))
        assert min(np.sum(turning > 0), np.sum(turning < 0)) == (level == "harsh")


def test_a_fault_strikes_only_its_target_from_its_time_and_as_often_as_told():
    clock = VirtualClock()
    fault = parse_fault("jam:target=3, at=1500 ms, times=2", {"jam": ""})
    plan = FaultPlan(clock, [fault, Fault("lost", times=np.inf, rate=0.1)])
    assert not plan.strikes("jam", "3")
    clock.sleep(1.5)
    assert [plan.strikes("jam", name) for name in "2333"] == [False, True, True, False]
    assert sum(plan.strikes("lost") for _ in range(2000)) == pytest.approx(200, abs=40)


@pytest.mark.parametrize("text", ["jam:at", "jam:at=5", "jam:rate=2", "jam:times=0", "jam:when=1s"])
def test_a_miswritten_fault_is_refused_with_the_syntax(text):
    with pytest.raises(InputError, match="write it as KIND"):
        parse_fault(text, {"jam": ""})
