"""The kinds of value in a rig file. Each reads what people type, and writes it back."""

import re
from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator

from polarig.model.units import Dimension, format_quantity, parse_quantity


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


Frequency = Annotated[float, _reads("frequency"), _writes("frequency")]
Angle = Annotated[float, _reads("angle"), _writes("angle")]
Length = Annotated[float, _reads("length"), _writes("length")]
Duration = Annotated[float, _reads("time"), _writes("time")]
Power = Annotated[float, _reads("power"), _writes("power")]
Decibels = Annotated[float, _reads("ratio"), _writes("ratio")]
AngularSpeed = Annotated[float, _reads("angular speed"), _writes("angular speed")]
AngularAcceleration = Annotated[
    float, _reads("angular acceleration"), _writes("angular acceleration")
]
Temperature = Annotated[float, _reads("temperature"), _writes("temperature")]
Voltage = Annotated[float, _reads("voltage"), _writes("voltage")]
Position = tuple[Length, Length, Length]


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class Channel(NamedTuple):
    """A servo ID on a bus, or a channel of an instrument. Written `device/number`."""

    device: str
    number: int

    def __str__(self) -> str:
        return f"{self.device}/{self.number}"


_CHANNELS = re.compile(r"\s*([^/]+?)\s*/\s*(\d{1,5})(?:\s*-\s*(\d{1,5}))?\s*")


def _read_channels(value: object) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    for entry in value if isinstance(value, list | tuple) else [value]:
        if not (match := _CHANNELS.fullmatch(str(entry))):
            raise ValueError(f"{entry!r} is not a channel: write device/3, or device/1-4 for a run")
        first, last = int(match[2]), int(match[3] or match[2])
        step = 1 if first <= last else -1
        channels += [Channel(match[1], number) for number in range(first, last + step, step)]
    return tuple(channels)


def _read_channel(value: object) -> Channel:
    channels = _read_channels(str(value))
    if len(channels) != 1:
        raise ValueError(f"{value!r} names {len(channels)} channels: give one")
    return channels[0]


Channels = Annotated[
    tuple[Channel, ...],
    PlainValidator(_read_channels),
    PlainSerializer(lambda channels: [str(channel) for channel in channels]),
]
OneChannel = Annotated[
    Channel, PlainValidator(_read_channel), PlainSerializer(lambda channel: str(channel))
]
