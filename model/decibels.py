"""Conversions between linear and logarithmic power."""

import math


def to_db(ratio: float) -> float:
    """A power ratio in dB; minus infinity for zero."""
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def from_db(db: float) -> float:
    return math.pow(10, db / 10)


def to_dbm(watts: float) -> float:
    return to_db(watts) + 30


def from_dbm(dbm: float) -> float:
    return from_db(dbm - 30)
