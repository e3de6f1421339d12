import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polarig.model.channel import link_gains, port_channels
from polarig.model.geometry import SPEED_OF_LIGHT
from polarig.model.layout import free_space
from polarig.model.polarization import ellipse

HALF = np.sqrt(0.5)
H, V, SLANT = (1, 0), (0, 1), (HALF, HALF)
RIGHT_HAND, LEFT_HAND = (HALF, -1j * HALF), (HALF, 1j * HALF)


def match(v, u, roll_deg=0.0):
    """The gain of a link along boresight, relative to that of matched antennas."""
    scene = free_space(2.4e9, np.zeros((1, 3)), np.array([[0, 0, 10.0]])).scene()
    rotation = Rotation.from_euler("z", roll_deg, degrees=True).as_matrix()[None]
    gain = link_gains(port_channels(scene, rotation, 2), np.array([v]), np.array([u])).item()
    wavelengths = 10 * 2.4e9 / SPEED_OF_LIGHT
    return gain / (np.sqrt(10) * np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths))


@pytest.mark.parametrize(
    ("v", "u", "roll", "expected"),
    [
        (H, H, 0, 1),
        (V, V, 0, 1),
        (H, V, 0, 0),
        (SLANT, H, 0, HALF),
        (SLANT, (HALF, -HALF), 0, 0),
        (H, SLANT, 45, 1),
        (H, SLANT, -45, 0),
        (H, V, 90, 1),
        (V, H, 90, -1),
        (RIGHT_HAND, RIGHT_HAND, 0, 1),
        (LEFT_HAND, LEFT_HAND, 0, 1),
        (RIGHT_HAND, LEFT_HAND, 37, 0),
        (LEFT_HAND, H, 0, HALF),
        # Rolling an antenna the way its field turns is the same as advancing the phase.
        (RIGHT_HAND, RIGHT_HAND, 30, np.exp(1j * np.pi / 6)),
        (LEFT_HAND, LEFT_HAND, 30, np.exp(-1j * np.pi / 6)),
    ],
)
def test_polarization_match_has_its_closed_form(v, u, roll, expected):
    assert match(v, u, roll) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("jones", "orientation", "ellipticity"),
    [
        (H, 0, 0),
        (V, 90, 0),
        ((0, -1), 90, 0),
        ((-1e-17, 1), 90, 0),
        (SLANT, 45, 0),
        ((1, -1), -45, 0),
        (RIGHT_HAND, 0, -45),
        (LEFT_HAND, 0, 45),
        ((1, np.sqrt(3) * 1j), 90, 30),
        ((0, 0), 0, 0),
    ],
)
def test_ellipse_of_the_textbook_states(jones, orientation, ellipticity):
    found = np.degrees(ellipse(np.array(jones, complex)))
    np.testing.assert_allclose(found, [orientation, ellipticity], atol=1e-6)


def test_ellipse_is_the_curve_that_the_field_traces():
    rng = np.random.default_rng(0)
    jones = rng.normal(size=(4, 10, 2)) + 1j * rng.normal(size=(4, 10, 2))
    time = np.linspace(0, np.pi, 4000)
    x, y = np.moveaxis((jones[..., None] * np.exp(1j * time)).real, -2, 0)
    field = x + 1j * y
    major = np.take_along_axis(field, np.abs(field).argmax(-1)[..., None], -1)[..., 0]
    turns_from_h_to_v = np.angle(field[..., 1] / field[..., 0]) > 0

    orientation, ellipticity = ellipse(jones)
    np.testing.assert_allclose(np.sin(orientation - np.angle(major)), 0, atol=1e-3)
    ratio = np.abs(field).min(-1) / np.abs(major)
    np.testing.assert_allclose(np.tan(np.abs(ellipticity)), ratio, atol=1e-3)
    assert np.array_equal(ellipticity < 0, turns_from_h_to_v)
