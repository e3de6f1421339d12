"""The reference probes as each antenna sees them, in free space (eqs. 5 and 8)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polarig.model.arrays import Integer, Real
from polarig.model.geometry import direction
from polarig.model.rig import RigSpec

PORT_IN_VIEW = 0.3
"""The least share of a port's field at which a probe sees the port rather than its leakage."""


@dataclass(frozen=True, eq=False)
class Probes:
    """By probe and antenna: the `bearing` (P,M,3) from the pivot, the Friis `amplitude` (P,M) with
    the probe's stated gain, and the part of its polarization `across` (P,M,3) that bearing.
    """

    receivers: Integer
    bearing: Real
    amplitude: Real
    across: Real

    @classmethod
    def of(cls, spec: RigSpec) -> Self:
        positions = np.array([probe.position for probe in spec.probes]).reshape(-1, 1, 3)
        gains = np.array([10 ** (probe.gain / 20) for probe in spec.probes]).reshape(-1, 1)
        along = direction(np.pi / 2, np.array([p.polarization for p in spec.probes]))[:, None]
        offsets = positions - spec.antenna_positions
        distance = np.linalg.norm(offsets, axis=-1)
        bearing = offsets / distance[..., None]
        return cls(
            receivers=np.arange(spec.users.count, spec.receivers),
            bearing=bearing,
            amplitude=gains * spec.wavelength / (4 * np.pi * distance),
            across=along - bearing * np.sum(along * bearing, axis=-1, keepdims=True),
        )

    def through_ports(self, rotations: Real) -> Real:
        """How much (P,M,2) of each port's field a probe picks up, at `rotations` (M,3,3)."""
        ports: Real = np.einsum("pmi,mij->pmj", self.across, rotations[..., :2])
        return ports

    @property
    def central(self) -> int:
        """The probe nearest the array's axis."""
        return int(self.bearing[..., 2].mean(axis=1).argmax())
