"""A rotation as pointing and roll: the shortest turn to its boresight, then a turn about that."""

import numpy as np

from polarig.model.arrays import Complex, Real
from polarig.model.geometry import about_axis, without_roll


def azimuth_of(rotations: Real) -> Real:
    """The way (...) that each boresight leans, in radians from +x toward +y."""
    azimuth: Real = np.arctan2(rotations[..., 1, 2], rotations[..., 0, 2])
    return azimuth


def roll_of(rotations: Real) -> Real:
    """Radians (...) from H toward V. A gimbal's first two joints add to its roll joint's angle."""
    rest = without_roll(rotations[..., 2]).swapaxes(-1, -2) @ rotations
    roll: Real = np.arctan2(rest[..., 1, 0], rest[..., 0, 0])
    return roll


def radiated_jones(rotations: Real, tx_polarization: Complex) -> Complex:
    """The field (M,2) on each boresight, along the H and V of an antenna with no roll."""
    turn = about_axis("z", roll_of(rotations))[:, :2, :2]
    jones: Complex = (turn @ tx_polarization[..., None])[..., 0]
    return jones
