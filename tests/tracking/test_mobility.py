"""Moving users, against closed forms."""

import numpy as np
import pytest

from polarig.model.channel import port_channels
from polarig.model.errors import InputError
from polarig.model.geometry import home_rotations
from polarig.model.layout import free_space, table1_layout
from polarig.sim.mobility import Mobility, MovingScene
from polarig.sim.observed_clock import ObservedClock

ON_AXIS = free_space(2.4e9, np.zeros((1, 3)), np.array([[0, 0, 40.0]]))


def ports(scene):
    return port_channels(scene, home_rotations(1), 2)[0, 0]


def test_users_walk_at_their_speed_and_stay_at_table_1_distances():
    moving = MovingScene(table1_layout(3, scatterers=1), Mobility(walk=2), seed=3)
    positions = np.array([moving(time).user_positions for time in range(120)])
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=-1)
    distances = np.linalg.norm(positions, axis=-1)
    assert np.median(steps) == pytest.approx(2)
    assert steps.max() < 2 + 1e-9
    assert distances.min() >= 30
    assert distances.max() <= 60
    assert (positions[..., 2] / distances).min() >= np.cos(np.radians(70))
    assert np.array_equal(moving(5).user_positions, positions[5])


def test_a_walking_users_phase_follows_its_distance():
    moving = MovingScene(ON_AXIS, Mobility(walk=0.5), seed=0)
    farther = np.linalg.norm(moving(0.05).user_positions) - 40
    turned = np.angle(ports(moving(0.05))[0, 0] / ports(moving(0))[0, 0])
    assert abs(farther) > 1e-3
    assert turned == pytest.approx(-2 * np.pi * farther / 0.124914, rel=1e-3)


@pytest.mark.parametrize("degrees", [30, 45, 90])
def test_a_turning_user_obeys_malus_law(degrees):
    moving = MovingScene(ON_AXIS.scene(), Mobility(turn=np.radians(1)), seed=0)
    power = np.abs(ports(moving(degrees))[:, 0] / ports(moving(0))[0, 0]) ** 2
    angle = np.radians(degrees)
    assert power == pytest.approx([np.cos(angle) ** 2, np.sin(angle) ** 2], abs=1e-12)


def test_blockage_takes_its_loss_from_the_direct_path_alone():
    scene = table1_layout(0, users=2, scatterers=2).scene()
    moving = MovingScene(scene, Mobility(blockage=20), seed=0)
    kept = np.array([moving(time).transfer / scene.transfer for time in np.arange(0, 20, 0.1)])
    kept = np.abs(kept[:, :, 0, :, 0, 0])
    assert kept[..., 0].min(axis=0) == pytest.approx(0.1)
    assert (kept[..., 0] < 1 - 1e-9).mean(axis=0) == pytest.approx(0.1, abs=0.01)
    assert kept[..., 1:] == pytest.approx(1)


def test_walking_in_a_scene_file_is_refused():
    with pytest.raises(InputError, match="cannot walk in a scene file"):
        MovingScene(ON_AXIS.scene(), Mobility(walk=1), seed=0)


def test_the_observer_looks_inside_a_long_wait():
    clock, seen = ObservedClock(), []
    with clock.observing(0.25, lambda: seen.append(clock.now())):
        clock.sleep(0.1)
        clock.sleep(0.7)
    clock.sleep(1)
    assert seen == [0.25, 0.5, 0.75]
    assert clock.now() == pytest.approx(1.8)
