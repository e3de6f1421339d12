"""A scene: every path from every antenna to every user, and its `.npz` file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

from polarig.model.arrays import Complex, Integer, Real
from polarig.model.errors import InputError
from polarig.model.storage import load_arrays, save_arrays

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Scene:
    """Propagation between M antennas and K users over L paths, in the array frame.

    `departure` (K,M,L,3) is the unit vector along which a path leaves the antenna. `transfer`
    (K,M,L,2,3) takes the polarization vector of a unit-gain antenna to the amplitudes at the
    user's H and V ports, with spreading loss and carrier phase. Positions are in metres.
    """

    frequency_hz: float
    antenna_positions: Real
    user_positions: Real
    departure: Real
    transfer: Complex

    @property
    def antennas(self) -> int:
        return int(self.transfer.shape[1])

    @property
    def users(self) -> int:
        return int(self.transfer.shape[0])

    def with_antennas(self, kept: Integer) -> Self:
        """The scene that only the antennas at these indices see."""
        return replace(
            self,
            antenna_positions=self.antenna_positions[kept],
            departure=self.departure[:, kept],
            transfer=self.transfer[:, kept],
        )

    def with_user_gains(self, gains: Real | Complex) -> Self:
        """The scene with amplitude `gains` (K,2) in front of each user's H and V ports."""
        return replace(self, transfer=self.transfer * gains[:, None, None, :, None])


def save_scene(path: str | Path, scene: Scene) -> None:
    save_arrays(Path(path), vars(scene), FORMAT_VERSION)


def load_scene(path: str | Path) -> Scene:
    arrays = load_arrays(Path(path), FORMAT_VERSION)
    if missing := [field.name for field in fields(Scene) if field.name not in arrays]:
        raise InputError(f"{path}: not a scene: it lacks {', '.join(missing)}")
    return Scene(
        float(arrays["frequency_hz"]),
        arrays["antenna_positions"],
        arrays["user_positions"],
        arrays["departure"],
        arrays["transfer"],
    )
