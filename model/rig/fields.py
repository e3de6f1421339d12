"""The kinds of value in a rig file. Each reads what people type, and writes it back."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
)

from polarig.model.limits import MAX_CHANNELS, MAX_DISTANCE
from polarig.model.units import Dimension, InUnits, format_quantity, parse_quantity


class Section(BaseModel):
    """A part of the file. Defaults are written as a user would write them."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False
    )


def _reads(dimension: Dimension) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, dimension=dimension))


def _writes(dimension: Dimension) -> PlainSerializer:
    return PlainSerializer(lambda value: format_quantity(value, dimension))


def typed(text: object) -> Any:
    """A default in the file's own notation, which validation turns into the field's type."""
    return text


Frequency = Annotated[float, _reads("frequency"), _writes("frequency"), InUnits("frequency")]
Angle = Annotated[float, _reads("angle"), _writes("angle"), InUnits("angle")]
Length = Annotated[float, _reads("length"), _writes("length"), InUnits("length")]
Duration = Annotated[float, _reads("time"), _writes("time"), InUnits("time")]
Power = Annotated[float, _reads("power"), _writes("power"), InUnits("power")]
Decibels = Annotated[float, _reads("ratio"), _writes("ratio"), InUnits("ratio")]
AngularSpeed = Annotated[
    float, _reads("angular speed"), _writes("angular speed"), InUnits("angular speed")
]
AngularAcceleration = Annotated[
    float,
    _reads("angular acceleration"),
    _writes("angular acceleration"),
    InUnits("angular acceleration"),
]
Temperature = Annotated[
    float, _reads("temperature"), _writes("temperature"), InUnits("temperature")
]
Voltage = Annotated[float, _reads("voltage"), _writes("voltage"), InUnits("voltage")]
Coordinate = Annotated[Length, Field(ge=-MAX_DISTANCE, le=MAX_DISTANCE)]
Position = tuple[Coordinate, Coordinate, Coordinate]


def _one_line(name: str) -> str:
    if not re.fullmatch(r"[^\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]{1,200}", name):
        raise ValueError("not a name: give 1 to 200 printable characters, on one line")
    return name


Name = Annotated[str, AfterValidator(_one_line)]


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class Channel(NamedTuple):
    """A servo ID on a bus, or a channel of an instrument. Written `device/number`."""

    device: str
    number: int

    def __str__(self) -> str:
        return f"{self.device}/{self.number}"


_CHANNELS = re.compile(r"([^/]{1,64}?)\s*/\s*([0-9]{1,5})(?:\s*[-\u2013]\s*([0-9]{1,5}))?\s*")


def _read_channels(value: object) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    malformed = []
    for entry in value if isinstance(value, list | tuple) else str(value).split(","):
        if not (match := _CHANNELS.fullmatch(str(entry).strip())):
            malformed.append(repr(entry)[:60])
            continue
        first, last = int(match[2]), int(match[3] or match[2])
        step = 1 if first <= last else -1
        channels += [Channel(match[1], number) for number in range(first, last + step, step)]
        if len(channels) > MAX_CHANNELS:
            raise ValueError(f"lists over {MAX_CHANNELS} channels: check the ends of each run")
    if malformed:
        remedy = "write device/3, or device/1-4 for a run"
        raise ValueError(f"{', '.join(malformed[:10])} is not a channel: {remedy}")
    return tuple(channels)


def as_runs(channels: Iterable[Channel]) -> list[str]:
    """The channels as a file writes them, with rising neighbours folded into `device/1-4`."""
    runs: list[tuple[Channel, Channel]] = []
    for channel in channels:
        if runs and runs[-1][1] == (channel.device, channel.number - 1):
            runs[-1] = runs[-1][0], channel
        else:
            runs.append((channel, channel))
    return [str(first) if first == last else f"{first}-{last.number}" for first, last in runs]


def _read_channel(value: object) -> Channel:
    channels = _read_channels(value if isinstance(value, list) else str(value))
    if len(channels) != 1:
        raise ValueError(f"{value!r} names {len(channels)} channels: give one")
    return channels[0]


Channels = Annotated[
    tuple[Channel, ...],
    PlainValidator(_read_channels),
    PlainSerializer(as_runs, return_type=list[str]),
]
OneChannel = Annotated[
    Channel, PlainValidator(_read_channel), PlainSerializer(lambda channel: str(channel))
]
