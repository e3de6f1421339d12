"""The sections of a rig file that describe servo buses and gimbals."""

import math
from string import Formatter
from typing import Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from polarig.model.arrays import Real
from polarig.model.kinematics import GimbalKind, Kinematics
from polarig.model.rig.fields import (
    Angle,
    AngularAcceleration,
    AngularSpeed,
    Channels,
    Duration,
    OneChannel,
    Section,
    Temperature,
    Voltage,
    typed,
)

TICK = math.tau / 4096
"""Radians in one step of a bus servo's encoder."""
MIDDLE_TICK = 2048

_TEXT_FIELDS = {  # the fields that a template must have, and those that it may have
    "move": ({"id", "angle"}, {"speed", "acceleration"}),
    "position": ({"id"}, set()),
    "position_reply": ({"angle"}, {"id"}),
    "stop": (set(), {"id"}),
}


class TextSpec(Section):
    """The commands of a microcontroller gimbal. Their fields are in degrees and seconds.

    The defaults are a dialect of our own. An empty `stop` or `ok` means that there is none.
    """

    identify: str = Field(default="ID?", min_length=1)
    move: str = "MOVE {id} {angle:.2f} {speed:.2f} {acceleration:.1f}"
    stop: str = "STOP"
    ok: str = "OK"
    feedback: bool = True
    position: str = "POS? {id}"
    position_reply: str = "POS {id} {angle}"
    terminator: str = Field(default="\n", min_length=1)
    centre: Angle = typed("0 deg")
    step: Angle = Field(default=typed("0.1 deg"), gt=0)
    boot: Duration = Field(default=typed("3 s"), ge=0)

    @model_validator(mode="after")
    def _templates_have_their_fields(self) -> Self:
        for key, (needed, optional) in _TEXT_FIELDS.items():
            template = getattr(self, key)
            try:
                names = [name for _, name, _, _ in Formatter().parse(template) if name is not None]
                valid = needed <= set(names) <= needed | optional and len(names) == len(set(names))
                if valid:
                    template.format(id=1, angle=1.0, speed=1.0, acceleration=1.0)
            except (ValueError, LookupError):
                valid = False
            if not valid:
                fields = [f"{{{name}}}" for name in sorted(needed)]
                fields += [f"optionally {{{name}}}" for name in sorted(optional)]
                raise ValueError(
                    f"{key}: {template!r} must hold {', '.join(fields)}, once each; "
                    "a number format is written as in {angle:.1f}"
                )
        self._check_angles_are_printed_finely()
        return self

    def _check_angles_are_printed_finely(self) -> None:
        form = next(form for _, name, form, _ in Formatter().parse(self.move) if name == "angle")
        step = math.degrees(self.step)
        for angle in math.degrees(self.centre) + step * np.arange(1, 5):
            if abs(float(format(angle, form or "")) - angle) > step / 4:
                raise ValueError(
                    f"move: {self.move!r} prints angles too coarsely for a step of {step:g} deg: "
                    "give it more decimals, or give the firmware's true step"
                )


class BusSpec(Section):
    """A serial port, or any pyserial URL, with servos on it."""

    port: str
    protocol: str = "dynamixel"
    baud: PositiveInt = 1_000_000
    timeout: Duration = Field(typed("100 ms"), gt=0)
    watchdog: Duration = Field(typed("1 s"), ge=0.2, le=2.54)
    text: TextSpec | None = None
    options: dict[str, str | int | float | bool] | None = None
    """Settings for a lab's own driver."""


class ServoSpec(Section):
    """How one servo is mounted: its encoder tick at the home pose, and its sense."""

    zero: int = Field(default=MIDDLE_TICK, ge=0, le=4095)
    reversed: bool = False


class GimbalsSpec(Section):
    """`servos` lists antenna 1's axes in the order of `kind`, then antenna 2's, and so on."""

    kind: GimbalKind = "pan-tilt-roll"
    servos: Channels
    limits: dict[str, tuple[Angle, Angle]]
    speed: AngularSpeed = Field(typed("120 deg/s"), gt=0)
    acceleration: AngularAcceleration = Field(typed("600 deg/s2"), gt=0)
    settling: Duration = Field(typed("50 ms"), ge=0)
    tolerance: Angle = Field(typed("0.5 deg"), gt=0)
    zero_tolerance: Angle = Field(typed("0 deg"), ge=0)
    max_temperature: Temperature = typed("65 C")
    voltage: tuple[Voltage, Voltage] = typed(("10 V", "14.8 V"))
    mounting: dict[OneChannel, ServoSpec] = typed({})

    @model_validator(mode="after")
    def _limits_fit_axes(self) -> Self:
        axes = self.kind.split("-")
        if set(self.limits) != set(axes):
            raise ValueError(f"limits must name the axes of a {self.kind} gimbal, and no others")
        for axis, (low, high) in self.limits.items():
            if not low <= 0 <= high:
                raise ValueError(f"limits of {axis} must be [low, high] and include 0 deg")
        return self

    @property
    def kinematics(self) -> Kinematics:
        return Kinematics(self.kind, np.array([self.limits[axis] for axis in self.kind.split("-")]))

    @property
    def mountings(self) -> tuple[Real, Real]:
        """Each servo's tick at the home pose (M,A), and its sense (M,A), +1 or -1."""
        servos = [self.mounting.get(channel) or ServoSpec() for channel in self.servos]
        table = np.array([(servo.zero, -1 if servo.reversed else 1) for servo in servos], float)
        zeros, senses = table.T.reshape(2, -1, len(self.limits))
        return zeros, senses
