"""The by-hand methods, judged by what the bench's hardware really did."""

import numpy as np
import pytest

from polarig.model.errors import InputError, InterlockError
from polarig.model.geometry import direction
from support.rigs import small_rig
from support.service import controlling

DEGREE = np.radians(1)


@pytest.fixture(scope="module")
def ideal():
    with controlling(impairments="none") as pair:
        yield pair


def test_moving_one_axis_of_one_antenna_leaves_all_else(ideal):
    controller, bench = ideal
    before = controller.move([[0.1, 0.2, 0.3], [0, 0.1, 0], [-0.2, 0, 1], [0.3, 0.3, 0]])
    rotations = bench.mechanics.rotations()
    after = controller.move({"tilt": -0.25}, antennas=2)
    assert after[2, 1] == pytest.approx(-0.25, abs=0.1 * DEGREE)
    assert np.argwhere(after != before).tolist() == [[2, 1]]
    np.testing.assert_array_equal(bench.mechanics.rotations()[[0, 1, 3]], rotations[[0, 1, 3]])


def test_a_boresight_is_reached_beside_antennas_on_the_limit(ideal):
    controller, bench = ideal
    rim = direction(controller.rig.gimbals.usable_tilt - 1e-9, np.arange(4.0))
    controller.move(boresight=rim)
    controller.move(boresight=[1e300, 1e300, 4e300], antennas=[0])
    rim[0] = np.array([1, 1, 4]) / np.sqrt(18)
    np.testing.assert_allclose(bench.mechanics.rotations()[..., 2], rim, atol=0.15 * DEGREE)


@pytest.mark.parametrize(
    ("name", "jones"),
    [("H", (1, 0)), ("v", (0, 1)), ("slant", (1, 1)), ("-45", (1, -1)), ("RHCP", (1, -1j))],
)
def test_a_named_polarization_is_radiated_and_others_stay(ideal, name, jones):
    controller, bench = ideal
    before = bench.rack.codes()
    controller.set_polarization(name, antennas=1)
    after = bench.rack.codes()
    port = bench.air.feeds.tx_polarization(after)[1]
    assert abs(np.vdot(jones, port)) / np.linalg.norm(port) > 0.999 * np.linalg.norm(jones)
    np.testing.assert_array_equal(after.splitter[[0, 2, 3]], before.splitter[[0, 2, 3]])
    np.testing.assert_array_equal(after.tx_phase[[0, 2, 3]], before.tx_phase[[0, 2, 3]])
    np.testing.assert_array_equal(after.rx_phase, before.rx_phase)


def test_raw_codes_reach_only_the_parts_named(ideal):
    controller, bench = ideal
    before = bench.rack.codes()
    read = controller.set_codes(phase=[3, 9], users=1)
    before.rx_phase[1] = 3, 9
    assert bench.rack.codes().same_as(before)
    assert read.same_as(before)


def test_measuring_gives_the_true_gains_and_leaves_rf_off(ideal):
    controller, bench = ideal
    controller.park()
    controller.set_polarization("V")
    found = controller.measure(antennas=[3, 0], users=1, seconds=0.5)
    np.testing.assert_allclose(found.gains, bench.true_gains()[1:, [3, 0]], rtol=0.05)
    assert not bench.rack.rf_on


def test_a_power_sensor_gives_magnitudes():
    with controlling(small_rig(sounder="power"), impairments="none") as (controller, _):
        found = controller.measure(antennas=0)
    assert not found.coherent
    assert not found.gains.imag.any()


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("move", {"boresight": [1, 0, 1]}, "45.00 deg is past"),
        ("move", {"boresight": [0, 0, 0]}, "no direction"),
        ("move", {"joints": [0, np.nan, 0]}, "finite"),
        ("move", {"joints": [0, 1j, 0]}, "real numbers"),
        ("move", {"joints": [0, 0]}, "3 numbers"),
        ("move", {"joints": {"azimuth": 0.1}}, "no azimuth axis"),
        ("move", {"joints": [0, 0, 0], "antennas": 4}, "no antenna 5"),
        ("move", {"joints": [0, 0, 0], "antennas": -1}, "no antenna 0"),
        ("move", {"joints": [0, 0, 0], "antennas": [1, 1]}, "once"),
        ("move", {"joints": [0, 0, 0], "antennas": []}, "at least one"),
        ("move", {"joints": [0, 0, 0], "speed": 50}, "gimbals.speed"),
        ("move", {}, "either"),
        ("set_polarization", {"polarization": "diagonal"}, "LHCP"),
        ("set_polarization", {"polarization": "H", "users": 0}, "only 50%"),
        ("set_codes", {"phase": [0, 64]}, "0 to 63"),
        ("set_codes", {"phase": [0, 1.5]}, "1.5 is refused"),
        ("set_codes", {"splitter": [0, 0], "users": 0}, "no splitter"),
        ("measure", {"users": 2}, "no user 3"),
        ("measure", {"seconds": np.nan}, "0 to 60 s"),
        ("calibrate", {"routines": ["cables"]}, "no routine"),
    ],
)
def test_a_refusal_comes_before_anything_changes(ideal, monkeypatch, method, arguments, words):
    controller, bench = ideal
    monkeypatch.setattr(controller, "before_change", lambda: pytest.fail("announced a change"))
    started = bench.clock.now()
    with pytest.raises(InputError, match=words):
        getattr(controller, method)(**arguments)
    assert bench.clock.now() == started  # every exchange takes bench time


def test_a_stop_holds_until_it_is_cleared(ideal):
    controller, _ = ideal
    controller.stop()
    for command in (controller.park, controller.measure, controller.optimize):
        with pytest.raises(InterlockError, match="clear_stop"):
            command()
    controller.clear_stop()
    assert controller.move([0.1, 0, 0])[0, 0] == pytest.approx(0.1, abs=0.1 * DEGREE)
