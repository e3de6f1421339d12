"""The choices that an operator makes about tracking."""

import math
from dataclasses import dataclass

from polarig.model.errors import InputError


@dataclass(frozen=True)
class TrackingPolicy:
    """Times are in rig seconds.

    W is renewed every `interval`, from `pilot` seconds of sounding. Its margin is sized to meet all
    rates for the share `reliability` of the time, and it never radiates more than `max_power`
    watts. Every `retune`, the antennas or the users try a nearby polarization.

    The gimbals move when the predicted saving, less `travel_cost` dB for each radian that the
    average boresight turns, is above `threshold` dB. What is known of the users' directions is
    renewed once it has aged by `refresh`.

    An infinite `retune` holds the polarizations, and an infinite `threshold` the gimbals.
    """

    interval: float = 0.01
    pilot: float = 0.002
    reliability: float = 0.96
    max_power: float = 1.0
    retune: float = 0.08
    threshold: float = 0.15
    travel_cost: float = 0.4
    refresh: float = 10.0

    def __post_init__(self) -> None:
        if not 0.5 <= self.reliability < 1:
            raise InputError("reliability is a share of the time: give 0.5 up to, but not, 1")
        for name, value in vars(self).items():
            may_be_zero = name in ("threshold", "travel_cost")
            if not (value >= 0 if may_be_zero else value > 0):
                raise InputError(
                    f"{name} must be {'zero or more' if may_be_zero else 'above zero'}"
                )
            if math.isinf(value) and name in ("interval", "pilot", "travel_cost"):
                raise InputError(f"{name} must be finite")

    @property
    def retunes(self) -> bool:
        return math.isfinite(self.retune)

    @property
    def steers(self) -> bool:
        return math.isfinite(self.threshold)
