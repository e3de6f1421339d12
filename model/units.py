"""Quantities as people type them (`2.4 GHz`, `36 deg`), turned into SI units and radians."""

import math
import re
from typing import Literal

from polarig.model.decibels import from_dbm
from polarig.model.errors import InputError

Dimension = Literal[
    "frequency", "angle", "length", "time", "power", "ratio",
    "speed", "angular speed", "angular acceleration", "temperature", "voltage",
]  # fmt: skip

_DEGREE = math.pi / 180
_SCALES: dict[Dimension, dict[str, float]] = {
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "angle": {"rad": 1, "deg": _DEGREE},
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "min": 60},
    "power": {"W": 1, "mW": 1e-3},
    "ratio": {"dB": 1},
    "speed": {"m/s": 1},
    "angular speed": {"rad/s": 1, "deg/s": _DEGREE, "rpm": 6 * _DEGREE},
    "angular acceleration": {"rad/s2": 1, "deg/s2": _DEGREE},
    "temperature": {"C": 1},
    "voltage": {"V": 1},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def parse_quantity(text: object, dimension: Dimension) -> float:
    """The value in SI units: watts for power, radians for angles, but dB for a ratio."""
    match = _QUANTITY.fullmatch(str(text))
    scales = _SCALES[dimension]
    if match and dimension == "power" and match[2] == "dBm":
        return from_dbm(float(match[1]))
    if not match or match[2] not in scales:
        raise InputError(f"{text!r} is not a {dimension}: give a number and {', '.join(scales)}")
    return float(match[1]) * scales[match[2]]


def format_quantity(value: float, dimension: Dimension) -> str:
    """Text that `parse_quantity` reads back exactly."""
    return f"{value!r} {next(iter(_SCALES[dimension]))}"
