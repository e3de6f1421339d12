"""Section III of the paper: one antenna, one user, and the direct path alone (eqs. 15-23).

`directions` (...,3) are unit vectors from the antenna to the user. Gains are power ratios that
leave out the path loss.
"""

from dataclasses import dataclass

import numpy as np

from polarig.model.arrays import Complex, Real
from polarig.model.channel import field_pattern


def directional_gain(cosine: Real | float, directivity: float) -> Real:
    """G of eq. 6, from the cosine of the angle off boresight. G_0 is its value at 1."""
    return field_pattern(np.asarray(cosine, float), directivity) ** 2


def transverse_projector(directions: Real) -> Real:
    """Eq. 16: I - f f^T (...,3,3)."""
    return np.eye(3) - directions[..., :, None] * directions[..., None, :]


def polarization_efficiency(directions: Real, rotations: Real, tx: Complex, rx: Complex) -> Real:
    """Eta = |u^H Q P v|^2, for R (...,3,3), v (...,2) and u (...,2). Eq. 17 is v = [0, 1]."""
    arriving = _port_response(directions, rotations) @ tx[..., None]
    efficiency: Real = np.abs(np.sum(rx.conj() * arriving[..., 0], axis=-1)) ** 2
    return efficiency


def effective_gain(
    directions: Real, rotations: Real, tx: Complex, rx: Complex, directivity: float
) -> Real:
    """Eq. 15: G times eta."""
    gain = directional_gain(np.sum(directions * rotations[..., 2], axis=-1), directivity)
    return gain * polarization_efficiency(directions, rotations, tx, rx)


def matched_efficiency(directions: Real, rotations: Real) -> Real:
    """Eq. 18: eta of the V port, once the user has matched its two phases."""
    efficiency: Real = np.abs(_port_response(directions, rotations)[..., 1]).sum(axis=-1) ** 2
    return efficiency


def fixed_efficiency(directions: Real) -> Real:
    """Eq. 19: eq. 18 for an antenna that cannot turn."""
    x, y = directions[..., 0], directions[..., 1]
    efficiency: Real = (np.abs(x * y) + np.abs(1 - y * y)) ** 2
    return efficiency


def rotated_efficiency(directions: Real) -> Real:
    """Eq. 22: eq. 18 for an antenna aimed at the user and given its best roll (eqs. 20-21)."""
    x, y = directions[..., 0], directions[..., 1]
    efficiency: Real = 2 - np.minimum((x + y) ** 2, (x - y) ** 2)
    return efficiency


def best_rotation(directions: Real) -> Real:
    """The R (...,3,3) that reaches eq. 22: V lies along the better of the diagonals [1, +-1, 0]."""
    sign = np.where(directions[..., 0] * directions[..., 1] > 0, -1.0, 1.0)
    diagonal = np.stack([np.ones_like(sign), sign, np.zeros_like(sign)], axis=-1)
    v = (transverse_projector(directions) @ diagonal[..., None])[..., 0]
    v /= np.linalg.norm(v, axis=-1, keepdims=True)
    return np.stack([np.cross(v, directions), v, directions], axis=-1)


def fixed_gain(directions: Real, directivity: float) -> Real:
    """The best effective gain of an antenna that cannot turn."""
    return directional_gain(directions[..., 2], directivity) * fixed_efficiency(directions)


def rotated_gain(directions: Real, directivity: float) -> Real:
    """The best effective gain of an antenna that turns freely."""
    return directional_gain(1.0, directivity) * rotated_efficiency(directions)


@dataclass(frozen=True, eq=False)
class RotationAdvantage:
    """The two factors (...) of eq. 23."""

    directional: Real
    polarization: Real

    @property
    def total(self) -> Real:
        return self.directional * self.polarization


def rotation_advantage(directions: Real, directivity: float) -> RotationAdvantage:
    """Eq. 23: how much turning gains. It is infinite where the fixed antenna delivers nothing."""
    with np.errstate(divide="ignore"):
        return RotationAdvantage(
            directional_gain(1.0, directivity) / directional_gain(directions[..., 2], directivity),
            rotated_efficiency(directions) / fixed_efficiency(directions),
        )


def _port_response(directions: Real, rotations: Real) -> Real:
    """Q P (...,2,2), from the antenna's ports to the user's."""
    return (transverse_projector(directions) @ rotations)[..., :2, :2]
