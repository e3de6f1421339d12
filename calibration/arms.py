"""From a few readings at known settings to what each of two arms adds to a link."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polarig.model.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Arms:
    """A link reads `h * gain of the H arm + v * gain of the V arm`.

    `powers` (...,2) holds |h|^2 and |v|^2, and `cross` h conj(v). `gains` (...,2) holds h and v
    themselves if the readings had phase. What the settings cannot separate is shared equally.
    """

    powers: Real
    cross: Complex
    gains: Complex | None

    @classmethod
    def solve(cls, values: Complex, arms: Complex, coherent: bool) -> Self:
        """From readings (...,S) at the arm gains (...,S,2)."""
        if coherent:
            gains = (np.linalg.pinv(arms) @ values[..., None])[..., 0]
            return cls(np.abs(gains) ** 2, gains[..., 0] * gains[..., 1].conj(), gains)
        cross = 2 * arms[..., :1] * arms[..., 1:].conj()
        design = np.concatenate([np.abs(arms) ** 2, cross.real, -cross.imag], axis=-1)
        found = (np.linalg.pinv(design, rtol=0.03) @ values.real[..., None])[..., 0]
        return cls(found[..., :2], found[..., 2] + 1j * found[..., 3], None)

    def unshared_powers(self) -> Real:
        """The weaker and the stronger power (...,2), from only their sum and the cross term."""
        mean = np.maximum(self.powers.mean(axis=-1), 0)
        gap = np.sqrt(np.maximum(mean**2 - np.abs(self.cross) ** 2, 0))
        return np.stack([mean - gap, mean + gap], axis=-1)
