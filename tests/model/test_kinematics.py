import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from polarig.model.errors import InterlockError
from polarig.model.geometry import direction, spiral, tilt_of, without_roll
from polarig.model.kinematics import GIMBAL_KINDS, Kinematics

EULER = {
    "pan-tilt-roll": "YXZ",
    "azimuth-elevation-roll": "ZYZ",
    "pan-tilt": "YX",
    "azimuth-elevation": "ZY",
}
every_kind = pytest.mark.parametrize("kind", GIMBAL_KINDS)
seeds = st.integers(0, 2**32 - 1)


def scipy_rotations(kind, joints):
    return Rotation.from_euler(EULER[kind], joints).as_matrix()


def random_gimbal(kind, rng, poses=8):
    """Uneven limits of up to 400 degrees each way, poses to reach, and poses to start from."""
    limits = np.radians(rng.uniform(5, 400, (len(EULER[kind]), 2))) * [-1, 1]
    goal, near = rng.uniform(*limits.T, (2, poses, len(limits)))
    return Kinematics(kind, limits), goal, near


def within(gimbal, joints):
    return ((gimbal.limits[:, 0] <= joints) & (joints <= gimbal.limits[:, 1])).all(axis=-1)


def travel(joints, near):
    return np.sum((joints - near) ** 2, axis=-1)


def lookalikes(joints):
    """The joint angles under every change of sign and half turns: all solutions are among them."""
    halves = np.pi * np.arange(-5, 6)
    options = [angle + halves for angle in joints]
    options[1] = np.concatenate([options[1], halves - joints[1]])
    return np.stack(np.meshgrid(*options), axis=-1).reshape(-1, len(joints))


@every_kind
@given(seeds)
def test_joints_give_scipys_rotation_and_come_back(kind, seed):
    gimbal, goal, near = random_gimbal(kind, np.random.default_rng(seed))
    wanted = scipy_rotations(kind, goal)
    np.testing.assert_allclose(gimbal.rotations(goal), wanted, atol=1e-12)
    np.testing.assert_allclose(gimbal.joints(wanted, near=goal), goal, atol=1e-6)
    found = gimbal.joints(wanted, near)
    np.testing.assert_allclose(scipy_rotations(kind, found), wanted, atol=1e-6)
    assert within(gimbal, found).all()


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_travel_is_the_least_of_all_solutions(kind, seed):
    gimbal, goals, nears = random_gimbal(kind, np.random.default_rng(seed))
    wanted = scipy_rotations(kind, goals)
    found, aimed = gimbal.joints(wanted, nears), gimbal.point(wanted[..., 2], nears)
    for m, (goal, near) in enumerate(zip(goals, nears, strict=True)):
        others = lookalikes(goal)
        others = others[within(gimbal, others)]
        error = np.abs(scipy_rotations(kind, others) - wanted[m]).max(axis=1)
        same_pose, same_aim = others[error.max(axis=1) < 1e-9], others[error[:, 2] < 1e-9]
        assert travel(found[m], near) == pytest.approx(travel(same_pose, near).min())
        assert travel(aimed[m], near) == pytest.approx(travel(same_aim[:, :2], near[:2]).min())


@pytest.mark.parametrize(
    ("kind", "second"),
    [
        ("azimuth-elevation-roll", 0),
        ("azimuth-elevation-roll", 180),
        ("pan-tilt-roll", 90),
        ("pan-tilt-roll", -90),
    ],
)
def test_at_a_singularity_the_outer_joints_share_the_turn_with_least_travel(kind, second):
    rng = np.random.default_rng(0)
    for _ in range(25):
        limits = np.radians(rng.uniform(5, 400, (3, 2))) * [-1, 1]
        limits[1] = -np.pi - 0.1, np.pi + 0.1
        gimbal = Kinematics(kind, limits)
        goal, near = rng.uniform(*limits.T, (2, 1, 3))
        goal[0, 1] = near[0, 1] = np.radians(second)
        wanted = scipy_rotations(kind, goal)
        found = gimbal.joints(wanted, near)
        np.testing.assert_allclose(scipy_rotations(kind, found), wanted, atol=1e-6)
        assert within(gimbal, found).all()

        shifts = np.linspace(*limits[0], 1000) - goal[0, 0]
        sense = np.round(scipy_rotations(kind, [0, goal[0, 1], 0])[1 if kind[0] == "p" else 2, 2])
        others = np.concatenate(
            [
                goal + np.outer(shifts, [1, 0, -sense]) + [0, 0, 2 * np.pi * turns]
                for turns in range(-4, 5)
            ]
        )
        others = others[within(gimbal, others)]
        np.testing.assert_allclose(scipy_rotations(kind, others[::50]) - wanted, 0, atol=1e-9)
        assert travel(found, near)[0] <= travel(others, near).min() + 1e-9


@every_kind
def test_aiming_at_the_home_boresight_leaves_spare_joints_alone(kind):
    axes = len(EULER[kind])
    near = np.array([[0.7, 0.3, -0.4]])[:, :axes]
    found = Kinematics(kind, np.tile([-2.0, 2.0], (axes, 1))).point(np.array([[0, 0, 1.0]]), near)
    expected = [0.7 if kind.startswith("azimuth") else 0, 0, -0.4]
    np.testing.assert_allclose(found[0], expected[:axes], atol=1e-12)


@every_kind
def test_a_pose_on_the_limits_is_reached_and_one_past_them_is_refused(kind):
    axes = len(EULER[kind])
    gimbal = Kinematics(kind, np.tile([-0.5, 0.8], (axes, 1)))
    corners = np.array(list(itertools.product(*gimbal.limits)))
    found = gimbal.joints(scipy_rotations(kind, corners), np.zeros_like(corners))
    np.testing.assert_allclose(found, corners, atol=1e-9)
    assert within(gimbal, found).all()

    for axis in range(axes):
        goal = np.full((3, axes), 0.2)
        goal[1, axis] = 0.801
        with pytest.raises(InterlockError, match=r"antenna 2: .* joint limits"):
            gimbal.joints(scipy_rotations(kind, goal), np.zeros_like(goal))


@pytest.mark.parametrize("kind", ["pan-tilt", "azimuth-elevation"])
def test_two_axes_can_aim_anywhere_but_cannot_roll(kind):
    gimbal, near = Kinematics(kind, np.tile([-np.pi, np.pi], (2, 1))), np.zeros((30, 2))
    wanted = Rotation.random(30, np.random.default_rng(0)).as_matrix()
    aimed = scipy_rotations(kind, gimbal.point(wanted[..., 2], near))
    np.testing.assert_allclose(aimed[..., 2], wanted[..., 2], atol=1e-9)
    assert np.isnan(gimbal.try_joints(wanted, near)).all()


def test_without_roll_is_the_shortest_rotation():
    boresights = np.vstack([spiral(50, 3.1), [0, 0, 1], [0, 0, -1]])
    rotations = without_roll(boresights)
    np.testing.assert_allclose(rotations[..., 2], boresights)
    np.testing.assert_allclose(Rotation.from_matrix(rotations).as_matrix(), rotations, atol=1e-9)
    np.testing.assert_allclose(Rotation.from_matrix(rotations).magnitude(), tilt_of(rotations))
    assert tilt_of(without_roll(direction(1e-9, 2.0))) == pytest.approx(1e-9)
