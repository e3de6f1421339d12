"""Slow, small moves from home, which try out what the servo drivers take on trust."""

import numpy as np
import pytest

from polarig.drivers.context import SystemClock
from polarig.drivers.rig import Rig

REACH, SPEED, CRAWL = np.radians([20, 10, 5])

pytestmark = pytest.mark.usefixtures("motion_allowed")


class StoppableClock:
    """While it stands still, polarig sees no reason to feed the servos' watchdog."""

    def __init__(self, clock):
        self._clock, self._stopped_at = clock, None
        self.sleep = clock.sleep

    def now(self):
        return self._clock.now() if self._stopped_at is None else self._stopped_at

    def fall_silent(self, seconds):
        self._stopped_at = self._clock.now()
        try:
            self._clock.sleep(seconds)
        finally:
            self._stopped_at = None


@pytest.fixture
def limp_rig(stage):
    clock = StoppableClock(stage.bench.clock if stage.bench else SystemClock())
    with Rig(stage.spec, clock=clock) as rig:
        yield rig


@pytest.fixture
def rig(limp_rig):
    limp_rig.move(np.zeros_like(limp_rig.gimbals.joints()), gently(limp_rig, 2 * SPEED))
    return limp_rig


def gently(rig, speed):
    return min(speed, rig.spec.gimbals.speed)


def excursion(rig, axis):
    """Joints with one axis of every gimbal as near to `REACH` as its limits allow."""
    low, high = rig.gimbals.usable_kinematics.limits[axis]
    most = min(REACH, rig.gimbals.usable_tilt) if axis < 2 else REACH
    joints = np.zeros_like(rig.gimbals.joints())
    joints[:, axis] = np.clip(high if high >= -low else low, -most, most)
    return joints


def long_excursion(rig):
    """For tests that watch a move in progress."""
    for name, bus in rig.spec.buses.items():
        if bus.text and not (bus.text.feedback and bus.text.stop and "{speed" in bus.text.move):
            pytest.skip(f"bus {name} lacks feedback, a stop or a speed")
    joints = excursion(rig, len(rig.gimbals.kinematics.axes) - 1)
    if np.abs(joints).max() < REACH or rig.spec.gimbals.speed < SPEED:
        pytest.skip("the rig file leaves too little travel or speed")
    return joints


def assert_at(rig, joints):
    rig.gimbals.confirm()
    tolerance = np.degrees(rig.spec.gimbals.tolerance)
    assert np.degrees(rig.gimbals.joints()) == pytest.approx(np.degrees(joints), abs=tolerance)


def test_turning_torque_on_moves_nothing(limp_rig):
    found = limp_rig.gimbals.joints()
    limp_rig.gimbals.engage()
    limp_rig.context.wait(0.5)
    assert_at(limp_rig, found)


def test_every_axis_goes_out_and_comes_back(rig):
    for axis in range(len(rig.gimbals.kinematics.axes)):
        out = excursion(rig, axis)
        for joints in out, np.zeros_like(out):
            rig.move(joints, gently(rig, 2 * SPEED))
            assert_at(rig, joints)


def test_servos_keep_to_the_speed_that_came_with_their_goal(rig):
    """Halfway through, all are about halfway there, or a unit of speed is not as published."""
    joints = long_excursion(rig)
    rig.gimbals.start_move(joints, SPEED)
    started = rig.clock.now()
    rig.context.wait(REACH / SPEED / 2)
    rig.gimbals.moving()
    speeds = np.abs(rig.gimbals.joints()[:, -1]) / (rig.clock.now() - started)
    assert np.degrees(speeds) == pytest.approx(np.degrees(SPEED), rel=0.3)


def test_stop_holds_in_mid_move(rig):
    joints = long_excursion(rig)
    rig.gimbals.start_move(joints, CRAWL)
    rig.context.wait(1.0)
    rig.gimbals.stop()
    held = rig.gimbals.joints()
    assert 0 < np.abs(held[:, -1]).min() <= np.abs(held).max() < 0.75 * REACH
    rig.context.wait(1.0)
    assert_at(rig, held)


def test_the_watchdog_stops_a_move_that_nobody_watches(rig):
    if any(bus.protocol != "dynamixel" for bus in rig.spec.buses.values()):
        pytest.skip("only DYNAMIXELs have a watchdog")
    joints = long_excursion(rig)
    rig.gimbals.start_move(joints, CRAWL)
    rig.clock.fall_silent(1.5 * REACH / CRAWL)
    rig.gimbals.stop()
    longest = max(bus.watchdog for bus in rig.spec.buses.values())
    travelled = np.abs(rig.gimbals.joints())
    assert 0 < travelled[:, -1].min() <= travelled.max() < CRAWL * (longest + 0.5)
    assert travelled[:, :-1].max() < 2 * rig.spec.gimbals.tolerance, "an axis sagged: torque fell"
