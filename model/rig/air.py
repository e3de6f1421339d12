"""The sections of a rig file that describe antennas, users and reference probes."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from polarig.model.rig.fields import (
    Angle,
    Decibels,
    Length,
    Position,
    Power,
    Section,
    as_list,
    typed,
)


class ArraySpec(Section):
    """A planar `grid` (eq. 1), half a wavelength apart by default, or any list of `positions`."""

    grid: tuple[PositiveInt, PositiveInt] | None = None
    spacing: Length | None = Field(None, gt=0)
    positions: tuple[Position, ...] | None = Field(None, min_length=1)
    directivity: float = Field(2, ge=0, le=50)
    max_tilt: Angle = Field(typed("36 deg"), ge=0, le=math.pi / 2)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if (self.grid is None) == (self.positions is None):
            raise ValueError("give either grid or positions")
        if self.spacing and self.positions:
            raise ValueError("spacing goes with grid: remove it")
        return self

    @property
    def count(self) -> int:
        return math.prod(self.grid) if self.grid else len(self.positions or ())


class UsersSpec(Section):
    """`rate` (bit/s/Hz) and `noise` are one value for all users, or one each."""

    count: PositiveInt
    rate: Annotated[tuple[Annotated[float, Field(gt=0, le=30)], ...], BeforeValidator(as_list)] = (
        typed(2)
    )
    noise: Annotated[tuple[Annotated[Power, Field(gt=0)], ...], BeforeValidator(as_list)] = typed(
        "-80 dBm"
    )
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        for key, values in (("rate", self.rate), ("noise", self.noise)):
            if len(values) not in (1, self.count):
                raise ValueError(f"{key} has {len(values)} values: give 1 or {self.count}")
        if self.names is not None and len(self.names) != self.count:
            raise ValueError(f"names has {len(self.names)} values: give {self.count}")
        return self


class ProbeSpec(Section):
    """A linearly polarized reference antenna at a surveyed position, for calibration.

    It responds to the field along the array-frame direction at `polarization` from +x toward +y.
    `gain` includes its cable. Probes follow the users on the receive switch.
    """

    position: Position
    polarization: Angle = typed("90 deg")
    gain: Decibels = typed("0 dB")
