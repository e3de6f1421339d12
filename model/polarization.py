"""The polarization ellipse of a Jones vector.

A Jones vector (H, V) stands for the field Re[(H e_H + V e_V) exp(+j w t)], where e_H, e_V and the
direction of travel form a right-handed frame, as the columns of an antenna's rotation do.
Handedness is that of IEEE Std 145: with the thumb along the direction of travel, a right-hand wave
turns as the fingers curl, from H toward V. So (1, -j) is right-hand and (1, +j) is left-hand.
"""

import numpy as np

from polarig.model.arrays import Complex, Real

_ROUND = 1e-12


def ellipse(jones: Complex) -> tuple[Real, Real]:
    """The orientation and the ellipticity angle (...) of `jones` (...,2), in radians.

    Orientation is the major axis's angle from H toward V, in (-pi/2, pi/2], and 0 for a circle.
    Ellipticity is arctan(minor / major), in [-pi/4, pi/4]: positive for left-hand, negative for
    right-hand. A user's u, in the array frame, gives the wave along +z that it receives best.
    """
    h, v = np.moveaxis(np.asarray(jones), -1, 0)
    cross = 2 * h.conj() * v
    difference, power = np.abs(h) ** 2 - np.abs(v) ** 2, np.abs(h) ** 2 + np.abs(v) ** 2
    linear = np.hypot(difference, cross.real)
    orientation = np.where(linear > _ROUND * power, np.arctan2(cross.real, difference) / 2, 0.0)
    upright = orientation < -np.pi / 2 + _ROUND
    return np.where(upright, np.pi / 2, orientation), np.arctan2(cross.imag, linear) / 2
