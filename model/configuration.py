"""A complete setting of the array, and the `result.npz` that stores it."""

from dataclasses import dataclass, fields
from pathlib import Path

from polarig.model.arrays import Complex, Real
from polarig.model.channel import link_gains, port_channels, radiated_power
from polarig.model.errors import InputError
from polarig.model.scene import Scene
from polarig.model.storage import load_arrays, save_arrays

FORMAT_VERSION = 1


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
    arrays = load_arrays(Path(path), FORMAT_VERSION)
    names = [field.name for field in fields(Configuration)]
    if missing := [name for name in names if name not in arrays]:
        raise InputError(f"{path}: not a result file: it lacks {', '.join(missing)}")
    return Configuration(*(arrays[name] for name in names))
