"""The manifolds of Section V, under the metric Re(a^H b) of the space around them.

Vector transport (eq. 33) is projection onto the new tangent space.
"""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polarig.model.arrays import Real

Array: TypeAlias = NDArray[Any]


class Manifold(Protocol):
    def project(self, point: Array, vector: Array) -> Array:
        """The part of `vector` that is tangent at `point`."""

    def retract(self, point: Array, tangent: Array) -> Array:
        """The point of the manifold nearest to `point + tangent`."""


@dataclass(frozen=True, eq=False)
class Rotations:
    """SO(3)^M, with points (M,3,3).

    `planes` (3,3) is 1 for each pair of an antenna's own axes that may turn into each other.
    """

    planes: Real | float = 1.0

    def project(self, point: Array, vector: Array) -> Array:
        """Eq. 32, written as R skew(R^T G)."""
        local = point.mT @ vector
        tangent: Array = point @ (0.5 * self.planes * (local - local.mT))
        return tangent

    def retract(self, point: Array, tangent: Array) -> Array:
        """Eq. 34 without its SVD.

        R + R S has the polar factor R (I + S / c + S^2 / (c + c^2)), where S is skew and
        c^2 = 1 + |S|^2 / 2. Its determinant is always +1.
        """
        local = point.mT @ tangent
        skew = 0.5 * (local - local.mT)
        c = np.sqrt(1 + 0.5 * np.sum(skew * skew, axis=(-2, -1), keepdims=True))
        moved: Array = point + point @ (skew / c + skew @ skew / (c + c * c))
        return moved


class Spheres:
    """One unit sphere a row, real or complex (eq. 35)."""

    def project(self, point: Array, vector: Array) -> Array:
        """Eq. 37, but keeping the common phase, which matters while W is held."""
        radial = np.sum((point.conj() * vector).real, axis=-1, keepdims=True)
        tangent: Array = vector - radial * point
        return tangent

    def retract(self, point: Array, tangent: Array) -> Array:
        """Eq. 38."""
        moved = point + tangent
        unit: Array = moved / np.linalg.norm(moved, axis=-1, keepdims=True)
        return unit


class Circles:
    """One complex circle an entry (eq. 39). Each entry keeps its magnitude, be it 1 or not."""

    def project(self, point: Array, vector: Array) -> Array:
        """Eq. 41."""
        unit = np.sign(point)
        tangent: Array = 1j * unit * (vector * unit.conj()).imag
        return tangent

    def retract(self, point: Array, tangent: Array) -> Array:
        """Eq. 42."""
        moved: Array = np.abs(point) * np.sign(point + tangent)
        return moved
