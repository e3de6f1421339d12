"""Moves on healthy rigs, judged by where the simulated joints really went."""

import threading

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polarig.drivers.motion.dynamixel import DynamixelBus
from polarig.drivers.motion.profiles import coordinate
from polarig.model.alignment import Alignment
from polarig.model.errors import StoppedError
from polarig.model.geometry import direction, home_rotations, without_roll
from polarig.model.kinematics import GIMBAL_KINDS
from support.motion import HALF_TICK, pose_on_the_cone


def flawed(antennas, axes, seed=0):
    rng = np.random.default_rng(seed)
    return Alignment(
        zero=np.radians(rng.normal(0, 3, (antennas, axes))),
        direction=rng.choice([-1.0, 1.0], (antennas, axes)),
        backlash=np.radians(rng.uniform(0.2, 0.8, (antennas, axes))),
        mount=Rotation.from_rotvec(rng.normal(0, 0.03, (antennas, 3))).as_matrix(),
        uncertainty=np.zeros(antennas),
    )


def test_every_protocol_moves_and_parks(any_bench):
    gimbals, rng = any_bench.gimbals(), np.random.default_rng(0)
    assert any_bench.mechanics.score.travel == 0
    for _ in range(4):
        gimbals.move(joints := pose_on_the_cone(gimbals, rng))
        gimbals.confirm()
        assert any_bench.is_at(joints, np.radians(0.051))
        assert np.allclose(gimbals.rotations(), any_bench.mechanics.rotations(), atol=1e-4)
    gimbals.park()
    assert any_bench.is_at(0)
    assert any_bench.kept_the_limits()


@pytest.mark.parametrize("kind", GIMBAL_KINDS)
def test_a_known_alignment_is_undone_backlash_included(make_bench, kind):
    flaws = flawed(4, kind.count("-") + 1)
    limits = {"pan": 60, "tilt": 60, "azimuth": 160, "elevation": 60, "roll": 100}
    limits = {axis: [f"-{limits[axis]} deg", f"{limits[axis]} deg"] for axis in kind.split("-")}
    bench = make_bench((2, 2), flaws, gimbal=kind, changes={"gimbals.limits": limits})
    gimbals, rng = bench.gimbals(alignment=flaws), np.random.default_rng(1)
    for _ in range(15):
        gimbals.move(joints := pose_on_the_cone(gimbals, rng))
        assert bench.is_at(joints)
        assert np.allclose(gimbals.rotations(), bench.mechanics.rotations())
    assert bench.kept_the_limits()
    assert bench.mechanics.score.max_true_tilt > np.radians(35)


def test_plan_undoes_the_mount(make_bench):
    flaws = flawed(2, 3)
    bench = make_bench(flaws=flaws)
    gimbals = bench.gimbals(alignment=flaws)
    wanted = Rotation.from_rotvec([[0.3, 0.2, 1.0], [-0.1, 0.4, -0.7]]).as_matrix()
    gimbals.move(gimbals.plan(wanted, spare_roll=False))
    assert np.allclose(bench.mechanics.rotations(), wanted, atol=2e-3)
    spared = gimbals.plan(home_rotations(2), spare_roll=True)
    assert np.array_equal(spared[:, 2], gimbals.joints()[:, 2])


def test_play_shows_when_the_alignment_is_not_known(make_bench):
    flaws = flawed(2, 3)
    bench = make_bench(flaws=flaws)
    gimbals, seen = bench.gimbals(), []
    for side in -5, 5:
        gimbals.move(bench.pose(side, side, side))
        gimbals.park()
        assert not gimbals.readings().any()
        seen.append(bench.mechanics.joints())
    assert np.allclose((seen[1] - seen[0]) * flaws.direction, flaws.backlash)
    gimbals.set_alignment(flaws)
    assert np.allclose(gimbals.joints(), seen[1])


def test_mounting_sets_the_zero_and_the_sense(make_bench):
    bench = make_bench(changes={"gimbals.mounting": {"bus/2": {"zero": 1000, "reversed": True}}})
    bench.gimbals().move(bench.pose(0, 22.5, 0))
    assert [bench.servo(n).shaft.at(bench.clock.now())[0] for n in (2, 5)] == [744, 2304]
    assert bench.is_at(bench.pose(0, 22.5, 0))


def test_axes_arrive_together_despite_coarse_profile_steps():
    distance = np.radians(np.random.default_rng(0).uniform(5, 70, (500, 3)))
    steps = [np.full_like(distance, step) for step in DynamixelBus.steps[1:]]
    speed, acceleration, seconds = coordinate(distance, np.radians(120), np.radians(600), *steps)
    assert (np.ptp(seconds, axis=1) < 0.04 * seconds.max(axis=1)).all()
    assert speed.max() <= np.radians(120) and acceleration.max() <= np.radians(600)
    assert np.allclose(speed / steps[0], np.round(speed / steps[0]))


def test_a_move_takes_the_time_that_was_predicted(bench):
    gimbals, joints = bench.gimbals(), bench.pose(20, -8, 90)
    gimbals.park()
    predicted = gimbals.move_time(gimbals.joints(), joints)
    assert predicted == pytest.approx(90 / 120 + 120 / 600 + 0.05, abs=0.02)
    start = bench.clock.now()
    gimbals.move(joints)
    assert 0 < bench.clock.now() - start - predicted < 0.04
    ends = [bench.servo(n).shaft.phases[-1].time for n in (1, 2, 3)]
    assert np.ptp(ends) < 0.03


def test_a_slower_move_is_slower(bench):
    bench.gimbals().move(bench.pose(20, 0, 0), speed=np.radians(10))
    assert np.degrees(bench.mechanics.score.max_speed) == pytest.approx(10, abs=0.7)
    assert bench.mechanics.score.watchdog_trips == 0


def test_no_tilt_at_all_still_allows_roll(make_bench):
    bench = make_bench(changes={"array.max_tilt": "0 deg"})
    gimbals = bench.gimbals()
    rolled = Rotation.from_rotvec([[0, 0, 1.0], [0, 0, -0.5]]).as_matrix()
    gimbals.move(gimbals.plan(rolled, spare_roll=False))
    assert np.allclose(bench.mechanics.rotations(), rolled, atol=HALF_TICK)
    assert gimbals.usable_tilt == bench.mechanics.score.max_true_tilt == 0


@pytest.mark.parametrize("kind", ["pan-tilt-roll", "azimuth-elevation-roll"])
def test_no_tilt_at_all_straightens_a_crooked_gimbal(make_bench, kind):
    flaws = flawed(2, 3)
    bench = make_bench(flaws=flaws, gimbal=kind, changes={"array.max_tilt": "0 deg"})
    gimbals = bench.gimbals(alignment=flaws)
    gimbals.park()
    gimbals.move(gimbals.plan(without_roll(direction(np.zeros(2), 0.0)), spare_roll=True))
    assert np.allclose(bench.mechanics.rotations()[..., 2], [0, 0, 1], atol=np.radians(0.5))


def test_a_started_move_can_be_polled_and_redirected(bench):
    gimbals = bench.gimbals()
    gimbals.start_move(bench.pose(35, 0, 0))
    bench.clock.sleep(0.2)
    assert gimbals.moving()
    assert 5 < np.degrees(gimbals.joints()[0, 0]) < 30
    gimbals.start_move(joints := bench.pose(0, 35, 10))
    while gimbals.moving():
        bench.clock.sleep(0.03)
    assert bench.is_at(joints)
    assert bench.kept_the_limits()


def test_an_interrupted_move_holds_and_then_goes_on(any_bench):
    gimbals = any_bench.gimbals()
    gimbals.start_move(joints := any_bench.pose(30, 0, 90))
    any_bench.clock.sleep(0.3)
    gimbals.interrupt()
    any_bench.clock.sleep(5)
    assert np.degrees(any_bench.mechanics.joints()[0, 2]) < 45
    while gimbals.moving():
        any_bench.clock.sleep(0.1)
    assert any_bench.is_at(joints, np.radians(0.051))


def test_stop_from_another_thread_ends_a_move_where_it_is(any_bench):
    gimbals, stopped_at = any_bench.gimbals(), []

    def stop_on_the_way():
        if not stopped_at and any_bench.mechanics.joints()[0, 2] > 0.5:
            stopped_at.append(any_bench.mechanics.joints())
            thread = threading.Thread(target=gimbals.stop)
            thread.start()
            thread.join()

    gimbals._context.upkeep.append(stop_on_the_way)
    with pytest.raises(StoppedError):
        gimbals.move(any_bench.pose(30, 0, 90))
    gimbals.confirm()
    assert any_bench.is_at(stopped_at[0], np.radians(1))
    assert any_bench.is_at(gimbals.joints())
    assert any_bench.kept_the_limits()


def test_threads_that_stop_at_once_share_one_hold(bench, monkeypatch):
    gimbals, holds, hold = bench.gimbals(), [], DynamixelBus.hold
    second, arrivals = threading.Thread(target=gimbals.stop), threading.Semaphore(0)

    class WatchedLock(threading.Semaphore):
        def __enter__(self):
            arrivals.release()
            self.acquire()

    def hold_in_company(bus, ids):
        holds.append(ids)
        if len(holds) == 1:
            second.start()
            assert arrivals.acquire(timeout=30) and arrivals.acquire(timeout=30)
        return hold(bus, ids)

    monkeypatch.setattr(gimbals._mover, "_stopping", WatchedLock())
    monkeypatch.setattr(DynamixelBus, "hold", hold_in_company)
    gimbals.start_move(bench.pose(0, 0, 90))
    gimbals.stop()
    second.join()
    assert len(holds) == 1
    gimbals.stop()
    assert len(holds) == 2


def test_a_halt_request_stops_a_move(bench):
    gimbals = bench.gimbals()
    gimbals.start_move(bench.pose(0, 0, 90))
    bench.clock.sleep(0.3)
    gimbals._context.halt.set()
    with pytest.raises(StoppedError):
        gimbals.moving()
    gimbals.stop()
    bench.clock.sleep(0.05)
    assert bench.is_at(bench.pose(0, 0, 25), np.radians(2))


def test_absent_and_frozen_antennas_are_left_alone(make_bench):
    bench = make_bench((3, 1))
    bench.inject("servo-dead:target=1")
    gimbals = bench.gimbals(absent=[0])
    gimbals.move(bench.pose(10, 0, 0))
    gimbals.freeze([1])
    bench.inject("overload:target=2")
    joints = bench.pose(-10, 0, 0)
    joints[:2] = np.nan
    gimbals.move(joints)
    gimbals.confirm()
    assert np.degrees(gimbals.joints()[:, 0]) == pytest.approx([0, 10, -10], abs=0.05)
    assert gimbals.frozen.tolist() == [True, True, False]
    assert not any(victim == "bus/1" for _, _, victim in bench.faults.struck)


def test_the_same_moves_take_the_same_rig_time(make_bench):
    def rig_time():
        bench = make_bench((4, 4), timeout=5)
        gimbals, rng = bench.gimbals(), np.random.default_rng(0)
        for _ in range(3):
            gimbals.move(pose_on_the_cone(gimbals, rng))
        return bench.clock.now()

    assert rig_time() == rig_time()


def test_identities_health_and_trace(bench):
    lines = []
    gimbals = bench.gimbals(trace=lambda *line: lines.append(line))
    assert gimbals.identities == {"bus": "IDs 1-6: XM430-W350 firmware 45"}
    assert gimbals.health()[4] == {
        "antenna": 2,
        "axis": "tilt",
        "servo": "bus/5",
        "temperature": 34,
        "voltage": 12.4,
        "error": None,
    }
    assert lines[0] == ("bus", ">", "read 56 bytes at 0 from ID 1 2 3 4 5 6")
    assert not any(text.startswith("write") for _, _, text in lines)


def test_true_rotations_are_cached_at_rest_and_follow_a_move(bench):
    gimbals = bench.gimbals()
    gimbals.park()
    assert bench.mechanics.rotations() is bench.mechanics.rotations()
    gimbals.start_move(bench.pose(0, 0, 90))
    bench.clock.sleep(0.475)
    roll = Rotation.from_matrix(bench.mechanics.rotations()[0]).magnitude()
    assert bench.mechanics.moving and np.degrees(roll) == pytest.approx(45, abs=1)
