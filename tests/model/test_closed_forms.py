import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polarig.model import closed_forms as forms
from polarig.model.channel import link_gains, port_channels
from polarig.model.decibels import to_db
from polarig.model.geometry import SPEED_OF_LIGHT, about_axis, spiral, without_roll
from polarig.model.layout import free_space

EXAMPLE = np.array([np.sqrt(3 / 8), np.sqrt(3 / 8), 0.5])
DIRECTIONS = spiral(40, np.radians(85))
VERTICAL = np.array([0j, 1])


def test_the_sixty_degree_example_gains_15_05_db():
    advantage = forms.rotation_advantage(EXAMPLE, 2)
    assert to_db(advantage.total) == pytest.approx(15.05, abs=0.005)
    assert (advantage.directional, advantage.polarization) == pytest.approx((16, 2))
    peak = 2 * (2 * 2 + 1)
    assert forms.fixed_gain(EXAMPLE, 2) == pytest.approx(peak / 16)
    assert forms.rotated_gain(EXAMPLE, 2) == pytest.approx(2 * peak)


@pytest.mark.parametrize("directivity", [0, 0.5, 2])
def test_effective_gain_is_the_channel_without_its_path_loss(directivity):
    rng = np.random.default_rng(0)
    rotation = Rotation.from_rotvec([[0.5, -0.6, 1.0]]).as_matrix()
    tx = np.array([0.6, 0.8j])
    rx = np.exp(2j * np.pi * rng.random((len(DIRECTIONS), 2)))
    scene = free_space(2.4e9, np.zeros((1, 3)), 30 * DIRECTIONS).scene()
    gains = link_gains(port_channels(scene, rotation, directivity), tx[None], rx)[:, 0]
    friis = (SPEED_OF_LIGHT / 2.4e9 / (4 * np.pi * 30)) ** 2
    expected = forms.effective_gain(DIRECTIONS, rotation[0], tx, rx, directivity)
    assert np.abs(gains) ** 2 / friis == pytest.approx(expected)
    assert 0 < np.count_nonzero(expected) < len(expected)


def test_matching_phases_is_the_best_a_user_can_do():
    rotation = Rotation.from_rotvec([0.3, 0.2, -0.7]).as_matrix()
    phases = np.radians(np.arange(360))
    rx = np.stack([np.ones(360), np.exp(1j * phases)], axis=-1)[:, None]
    tried = forms.polarization_efficiency(DIRECTIONS, rotation, VERTICAL, rx)
    assert tried.max(axis=0) == pytest.approx(forms.matched_efficiency(DIRECTIONS, rotation))


def test_eq_19_is_eq_18_at_home():
    expected = forms.matched_efficiency(DIRECTIONS, np.eye(3))
    assert forms.fixed_efficiency(DIRECTIONS) == pytest.approx(expected)


def test_eq_22_is_the_best_of_all_rolls():
    rolls = about_axis("z", np.linspace(0, np.pi, 1000))[:, None]
    tried = forms.matched_efficiency(DIRECTIONS, without_roll(DIRECTIONS) @ rolls)
    assert tried.max(axis=0) == pytest.approx(forms.rotated_efficiency(DIRECTIONS), abs=1e-5)


def test_the_best_rotation_is_a_rotation_that_reaches_eq_22():
    directions = np.vstack([DIRECTIONS, np.eye(3), EXAMPLE])
    best = forms.best_rotation(directions)
    assert np.allclose(best.mT @ best, np.eye(3))
    assert np.allclose(np.linalg.det(best), 1)
    assert np.allclose(best[..., 2], directions)
    expected = forms.rotated_efficiency(directions)
    assert forms.matched_efficiency(directions, best) == pytest.approx(expected)


def test_the_factors_of_eq_23_multiply_to_the_ratio_of_gains():
    ratio = forms.rotated_gain(DIRECTIONS, 3) / forms.fixed_gain(DIRECTIONS, 3)
    assert forms.rotation_advantage(DIRECTIONS, 3).total == pytest.approx(ratio)


def test_turning_gains_without_bound_where_the_fixed_antenna_is_blind():
    assert forms.rotation_advantage(np.array([0.0, 1, 0]), 2).total == np.inf
