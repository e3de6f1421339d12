import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from polarig.model.channel import (
    field_pattern,
    link_gains,
    port_channels,
    radiated_power,
    rates_of,
    sinrs,
    sinrs_for,
)
from polarig.model.geometry import SPEED_OF_LIGHT, planar_array
from polarig.model.layout import free_space, table1_layout
from polarig.model.scene import load_scene
from support.scenes import RAY_TRACED


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def traced_checks(name):
    with np.load(RAY_TRACED[name]) as file:
        return list(
            zip(file["check_rotations"], file["check_p"], file["check_channels"], strict=True)
        )


@pytest.mark.parametrize("name", RAY_TRACED)
def test_channel_matches_the_ray_tracer(name):
    scene, checks = load_scene(RAY_TRACED[name]), traced_checks(name)
    assert len(checks) == 6
    for rotations, directivity, expected in checks:
        assert relative_error(port_channels(scene, rotations, directivity), expected) < 1e-4


def test_free_space_from_positions_alone_matches_the_ray_tracer():
    traced = load_scene(RAY_TRACED["los"])
    antennas = planar_array(4, 4, SPEED_OF_LIGHT / 2.4e9 / 2)
    np.testing.assert_allclose(antennas, traced.antenna_positions, atol=1e-6)
    scene = free_space(2.4e9, antennas, traced.user_positions).scene()
    # The tracer's single precision limits its carrier phase to 2e-4 rad.
    for rotations, directivity, expected in traced_checks("los"):
        assert relative_error(port_channels(scene, rotations, directivity), expected) < 1e-3


def transverse_basis(f):
    """x and y, carried along the great circle from +z to f."""
    return Rotation.align_vectors([f], [[0, 0, 1]])[0].as_matrix()[:, :2]


def paper_gain(layout, k, m, rotation, v, u, p):
    """Eqs. 4-9 for one link, a path at a time."""
    wavelength = SPEED_OF_LIGHT / layout.frequency_hz
    antenna, user, e = layout.antenna_positions[m], layout.user_positions[k], np.eye(3)[:, :2]
    paths = [(user - antenna, user - antenna, np.linalg.norm(user - antenna), np.eye(2))]
    for point, coupling in zip(layout.scatterers, layout.coupling[k], strict=True):
        d = np.linalg.norm(point - antenna) + np.linalg.norm(user - point)
        paths.append((point - antenna, user - point, d, coupling))
    h = 0
    for outward, inward, d, coupling in paths:
        f_tx, f_rx = outward / np.linalg.norm(outward), inward / np.linalg.norm(inward)
        epsilon = np.arccos(rotation[:, 2] @ f_tx)
        gain = 2 * (2 * p + 1) * np.cos(epsilon) ** (2 * p) if epsilon <= np.pi / 2 else 0
        beta = wavelength**2 / (4 * np.pi) / (4 * np.pi * d**2) * gain
        matching = e.T @ transverse_basis(f_rx) @ coupling @ transverse_basis(f_tx).T @ rotation @ e
        h += np.sqrt(beta) * (u.conj() @ matching @ v) * np.exp(-2j * np.pi * d / wavelength)
    return h


@pytest.mark.parametrize("directivity", [0, 0.5, 2])
def test_layout_matches_the_papers_equations(directivity):
    rng = np.random.default_rng(1)
    layout = table1_layout(3, antenna_positions=planar_array(3, 2, 0.07), users=3, scatterers=4)
    rotations = Rotation.random(6, rng).as_matrix()
    v = rng.normal(size=(6, 2)) + 1j * rng.normal(size=(6, 2))
    u = np.exp(2j * np.pi * rng.random((3, 2)))
    expected = [
        [paper_gain(layout, k, m, rotations[m], v[m], u[k], directivity) for m in range(6)]
        for k in range(3)
    ]
    found = link_gains(port_channels(layout.scene(), rotations, directivity), v, u)
    assert relative_error(found, expected) < 1e-9


def test_planar_array_is_equation_1():
    expected = [[(nx - 1) * 0.1, (ny - 0.5) * 0.1, 0] for nx in range(3) for ny in range(2)]
    np.testing.assert_allclose(planar_array(3, 2, 0.1), expected)


def test_table_1_draws_keep_to_the_table_and_to_equation_10():
    layout = table1_layout(0, users=200, scattering_loss_db=0)
    distance = np.linalg.norm(layout.user_positions, axis=1)
    polar = np.degrees(np.arccos(layout.user_positions[:, 2] / distance))
    assert 30 <= distance.min() < 31 < 59 < distance.max() <= 60
    assert 68 < polar.max() <= 70
    np.testing.assert_allclose(
        np.abs(layout.coupling) ** 2 - [[0.9, 0.1], [0.1, 0.9]], 0, atol=1e-12
    )
    assert abs(np.exp(1j * np.angle(layout.coupling)).mean()) < 0.05


def test_a_seed_keeps_its_users_and_scatterers_when_more_are_added():
    few, many = table1_layout(5, users=2, scatterers=3), table1_layout(5, users=4, scatterers=6)
    assert np.array_equal(few.user_positions, many.user_positions[:2])
    assert np.array_equal(few.scatterers, many.scatterers[:3])
    assert np.array_equal(few.coupling, many.coupling[:2, :3])
    assert not np.array_equal(few.user_positions, table1_layout(6, users=2).user_positions)


@pytest.mark.parametrize("directivity", [0, 0.5, 2, 8])
def test_the_pattern_radiates_the_power_that_it_is_fed(directivity):
    def gain(cosine):
        return float(field_pattern(np.array(cosine), directivity)) ** 2

    assert quad(gain, -1, 1, points=[0])[0] / 2 == pytest.approx(1)


def test_sinr_has_no_conjugate():
    gains = np.array([[1, 1j], [1, -1j]])
    beamformers = np.array([[1, 1], [-1j, 0]])
    np.testing.assert_allclose(sinrs(gains, beamformers, np.array([1, 0.5])), [4 / 2, 1 / 0.5])


def test_rates_and_power():
    np.testing.assert_allclose(rates_of(np.array([0, 3, 15])), [0, 2, 4])
    np.testing.assert_allclose(sinrs_for(np.array([0, 2, 4])), [0, 3, 15])
    lossy = np.array([[0.5, 0.5j], [1, 0]])
    assert radiated_power(np.array([[1, 1j], [2, 0]]), lossy) == pytest.approx(2 * 0.5 + 4)
