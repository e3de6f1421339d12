"""Trapezoidal speed profiles that bring the axes of a gimbal in together."""

from typing import NamedTuple

import numpy as np

from polarig.model.arrays import Real

_RAMPS_TRIED = np.linspace(0, 1, 24) ** 2


class Profiles(NamedTuple):
    """Per joint (M,A): rad/s, rad/s^2, and the seconds that the move takes with them."""

    speed: Real
    acceleration: Real
    duration: Real


def duration(distance: Real, speed: Real | float, acceleration: Real | float) -> Real:
    peak = np.minimum(speed, np.sqrt(distance * acceleration))
    seconds: Real = distance / np.maximum(peak, 1e-12) + peak / acceleration
    return seconds


def coordinate(
    distance: Real, speed: float, acceleration: float, speed_step: Real, acceleration_step: Real
) -> Profiles:
    """Profiles in whole steps (M,A) that give every axis the time of its gimbal's slowest.

    Rounding a scaled profile would mistime short axes badly. So each of several ramps is paired
    with the speed that suits it, and the pair that comes nearest in time is kept.
    """
    top_speed = _whole(speed, speed_step)
    top_ramp = _whole(acceleration, acceleration_step)
    time = duration(distance, top_speed, top_ramp).max(axis=1, keepdims=True)
    share = distance / np.maximum(distance.max(axis=1, keepdims=True), 1e-12)
    gentlest = share * top_ramp / 2
    ramps = _whole(
        gentlest + _RAMPS_TRIED[:, None, None] * (top_ramp - gentlest), acceleration_step
    )
    slack = np.sqrt(np.maximum((ramps * time) ** 2 - 4 * ramps * distance, 0))
    speeds = np.minimum(_whole((ramps * time - slack + speed_step) / 2, speed_step), top_speed)
    times = duration(distance, speeds, ramps)
    best = np.abs(times - time).argmin(axis=0)[None]
    return Profiles(*(np.take_along_axis(tried, best, 0)[0] for tried in (speeds, ramps, times)))


def _whole(value: Real | float, step: Real) -> Real:
    """Rounded down, but to one step at least: servos take 0 to mean no limit."""
    whole: Real = np.maximum(np.floor(value / step + 1e-9), 1) * step
    return whole
