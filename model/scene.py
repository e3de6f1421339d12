"""A scene: every path from every antenna to every user, and its `.npz` file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from polarig.model.array_file import ArrayFile, Expected
from polarig.model.arrays import Complex, Integer, Real
from polarig.model.limits import MAX_FREQUENCY, MIN_FREQUENCY
from polarig.model.storage import save_arrays

FORMAT_VERSION = 1

_ARRAYS = {
    "frequency_hz": Expected((), float),
    "antenna_positions": Expected(("M", 3), float),
    "user_positions": Expected(("K", 3), float),
    "departure": Expected(("K", "M", "L", 3), float),
    "transfer": Expected(("K", "M", "L", 2, 3), complex),
}
_UNIT_TOLERANCE = 1e-3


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
    """Raises `InputError` with every problem in the file. Other arrays in it are not read."""
    file = ArrayFile(Path(path), FORMAT_VERSION, _ARRAYS)
    arrays = file.arrays
    if "frequency_hz" in arrays and not MIN_FREQUENCY <= arrays["frequency_hz"] <= MAX_FREQUENCY:
        allowed = f"give {MIN_FREQUENCY:g} to {MAX_FREQUENCY:g} hertz, such as 2.4e9"
        file.report("frequency_hz", f"is {arrays['frequency_hz']:g}: {allowed}")
    if "departure" in arrays:
        wrong = np.abs(np.linalg.norm(arrays["departure"], axis=-1) - 1) > _UNIT_TOLERANCE
        if "transfer" in arrays:  # Padding may point anywhere, or nowhere.
            wrong &= arrays["transfer"].any(axis=(-1, -2))
        file.report_where("departure", wrong, "not a unit vector", "divide each by its length")
    file.raise_problems()
    return Scene(float(arrays.pop("frequency_hz")), **arrays)
