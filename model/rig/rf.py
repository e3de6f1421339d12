"""The sections of a rig file that describe instruments, feed networks and the sounder."""

from typing import Annotated, Literal

from pydantic import Field

from polarig.model.rig.fields import (
    Channels,
    Decibels,
    Duration,
    Frequency,
    OneChannel,
    Power,
    Section,
    typed,
)

Bits = Annotated[int, Field(ge=1, le=8)]


class InstrumentSpec(Section):
    """`type` names a command set or a lab's driver; `address` is a VISA resource.

    `retries` bounds the reconnections after a lost exchange. `baud` is for serial resources.
    """

    type: str
    address: str
    timeout: Duration = Field(typed("2 s"), gt=0, le=3600)
    retries: int = Field(3, ge=0, le=100)
    baud: int | None = Field(None, gt=0)


class ShiftersSpec(Section):
    """A phase shifter on each H and V arm. Code n delays the phase by n / 2^bits of a turn."""

    bits: Bits = 6
    h: Channels
    v: Channels
    loss: Decibels = Field(typed("0 dB"), ge=0)
    settling: Duration = Field(typed("1 ms"), ge=0)


class AttenuatorSplitterSpec(Section):
    """An equal divider, then an attenuator on each arm. Code n attenuates by n steps."""

    kind: Literal["attenuators"]
    h: Channels
    v: Channels
    step: Decibels = Field(typed("0.25 dB"), gt=0)
    range: Decibels = Field(typed("30 dB"), gt=0)
    loss: Decibels = Field(typed("0 dB"), ge=0)
    settling: Duration = Field(typed("1 ms"), ge=0)

    @property
    def states(self) -> int:
        return int(self.range / self.step + 1e-9) + 1


class HybridSplitterSpec(Section):
    """Hybrid, phase shifter, hybrid. A delay t sends sin^2(t/2) of the power to H."""

    kind: Literal["hybrid"]
    channels: Channels
    bits: Bits = 6
    loss: Decibels = Field(typed("0 dB"), ge=0)
    settling: Duration = Field(typed("1 ms"), ge=0)

    @property
    def states(self) -> int:
        return 1 << self.bits


class FeedsSpec(Section):
    """What lies before each antenna. With no splitter, `ports` share the power equally."""

    splitter: AttenuatorSplitterSpec | HybridSplitterSpec | None = Field(None, discriminator="kind")
    shifters: ShiftersSpec | None = None
    ports: Literal["both", "H", "V"] = "both"


class CombinersSpec(Section):
    """What lies behind each user's antenna: the sum of its `ports`, through shifters or not."""

    shifters: ShiftersSpec | None = None
    ports: Literal["both", "H", "V"] = "both"


class SounderBase(Section):
    level: Power = Field(typed("0 dBm"), gt=0)
    max_level: Power = Field(typed("10 dBm"), gt=0)


class SwitchedSounderSpec(SounderBase):
    """One link at a time. Switch position n is antenna n, or user n and then the probes.

    A switch may be left out where it would have one position.
    """

    antenna_switch: OneChannel | None = None
    user_switch: OneChannel | None = None
    settling: Duration = Field(typed("0.2 ms"), ge=0)


class VnaSounderSpec(SwitchedSounderSpec):
    kind: Literal["vna"]
    vna: str
    bandwidth: Frequency = Field(typed("1 kHz"), gt=0)


class PowerSounderSpec(SwitchedSounderSpec):
    """A generator and a power sensor: magnitudes only, enough to calibrate the feeds."""

    kind: Literal["power"]
    generator: str
    sensor: str


class SdrSounderSpec(SounderBase):
    """The lab's own baseband, which answers over ZeroMQ with all links at once."""

    kind: Literal["sdr"]
    address: str
    timeout: Duration = Field(typed("2 s"), gt=0)


SounderSpec = Annotated[
    VnaSounderSpec | PowerSounderSpec | SdrSounderSpec, Field(discriminator="kind")
]
