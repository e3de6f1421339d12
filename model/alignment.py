"""How gimbals differ from their drawing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polarig.model.arrays import Real
from polarig.model.geometry import home_rotations


@dataclass(frozen=True, eq=False)
class Alignment:
    """Per joint (M,A), in radians: the joint is at `direction * reading + zero`, give or take play.

    `reading` is the servo's own angle, after the rig file's `mounting`. `direction` is +1 or -1.
    `backlash` is the whole play: the joint trails the servo by half of it, whichever way it last
    moved. The antenna's rotation is `mount @ kinematics.rotations(joints)`, with `mount` (M,3,3).
    `uncertainty` (M,) bounds the error in each boresight, and is kept clear of the limits.
    """

    zero: Real
    direction: Real
    backlash: Real
    mount: Real
    uncertainty: Real

    @classmethod
    def ideal(cls, antennas: int, axes: int, uncertainty: float = 0.0) -> Self:
        shape = antennas, axes
        return cls(
            zero=np.zeros(shape),
            direction=np.ones(shape),
            backlash=np.zeros(shape),
            mount=home_rotations(antennas),
            uncertainty=np.full(antennas, uncertainty),
        )
