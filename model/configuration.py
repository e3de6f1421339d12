"""A complete setting of the array, and the `result.npz` that stores it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polarig.model.array_file import ArrayFile, Expected
from polarig.model.arrays import Complex, Real
from polarig.model.channel import link_gains, port_channels, radiated_power
from polarig.model.scene import Scene
from polarig.model.storage import save_arrays

FORMAT_VERSION = 1

_ARRAYS = {
    "rotations": Expected(("M", 3, 3), float),
    "tx_polarization": Expected(("M", 2), complex),
    "rx_polarization": Expected(("K", 2), complex),
    "beamformers": Expected(("M", "K"), complex),
}
_ROTATION_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Configuration:
    """R (M,3,3), V (M,2), U (K,2), and W (M,K) in square roots of watts.

    On a rig, V and U are the feeds' port gains with their losses, and W is the drive level.
    """

    rotations: Real
    tx_polarization: Complex
    rx_polarization: Complex
    beamformers: Complex

    @property
    def power(self) -> float:
        """Radiated watts."""
        return radiated_power(self.beamformers, self.tx_polarization)

    def gains(self, scene: Scene, directivity: float) -> Complex:
        """The link gains h (K,M) that this setting has in `scene`."""
        channels = port_channels(scene, self.rotations, directivity)
        return link_gains(channels, self.tx_polarization, self.rx_polarization)


def save_configuration(
    path: str | Path, configuration: Configuration, *, simulated: bool = False
) -> None:
    save_arrays(Path(path), {**vars(configuration), "simulated": simulated}, FORMAT_VERSION)


def load_configuration(path: str | Path) -> Configuration:
    """Raises `InputError` with every problem in the file."""
    file = ArrayFile(Path(path), FORMAT_VERSION, _ARRAYS)
    if (rotations := file.arrays.get("rotations")) is not None:
        skew = np.abs(rotations @ rotations.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
        wrong = (skew > _ROTATION_TOLERANCE) | (np.linalg.det(rotations) < 0)
        remedy = "give orthonormal, right-handed columns H, V and boresight"
        file.report_where("rotations", wrong, "not a rotation", remedy)
    file.raise_problems()
    return Configuration(**file.arrays)
