"""Poses for the routines to measure at, all within the gimbals' present limits."""

import numpy as np

from polarig.calibration.station import Station
from polarig.model.arrays import Real
from polarig.model.geometry import direction, tilt_of
from polarig.model.kinematics import Kinematics

_POOL = 3000
_CLEAR_OF_PLAY = np.radians(2.5)
_HALF_ROLL = np.radians(45)


def scattered(kinematics: Kinematics, reach: float, count: int) -> Real:
    """Joints (count,A) spread over the cone of `reach` and over roll.

    From each to the next every axis moves further than its play, so each pose has a known side.
    """
    low, high = np.clip(kinematics.limits, -np.pi, np.pi).T
    tilting = np.isin(kinematics.axes, ("pan", "tilt", "elevation"))
    low, high = (np.where(tilting, np.clip(end, -reach, reach), end) for end in (low, high))
    pool = np.random.default_rng(0).uniform(low, high, (_POOL, len(low)))
    pool = pool[tilt_of(kinematics.rotations(pool)) <= reach]
    rotations = kinematics.rotations(pool)
    features = np.hstack([rotations[:, :2, 2] / np.sin(reach), 0.6 * rotations[:, :2, 0]])
    least_travel = np.minimum(_CLEAR_OF_PLAY, (high - low) / 4)
    chosen, remoteness = [0], np.full(len(pool), np.inf)
    while len(chosen) < count:
        remoteness = np.minimum(remoteness, np.linalg.norm(features - features[chosen[-1]], axis=1))
        moves_all = (np.abs(pool - pool[chosen[-1]]) >= least_travel).all(axis=1)
        chosen.append(int(np.argmax(remoteness * moves_all)))
    return pool[chosen]


def rolled(station: Station) -> list[Real]:
    """Home but for 45 degrees of roll, where one probe sees both ports; none without roll."""
    kinematics = station.gimbals.usable_kinematics
    turning = [a for a, axis in enumerate(kinematics.axes) if axis in ("roll", "azimuth")]
    if not turning:
        return []
    low, high = kinematics.limits[turning[-1]]
    pose = station.home
    pose[:, turning[-1]] = np.clip(_HALF_ROLL if high >= -low else -_HALF_ROLL, low, high)
    return [pose]


def fanned(station: Station, antennas: int, looks: int) -> list[Real]:
    """As few poses as let the first `antennas` look outward in `looks` directions between them."""
    rounds = -(-looks // antennas)
    poses = []
    for first in range(rounds):
        azimuth = 2 * np.pi * (first + rounds * np.arange(antennas)) / (rounds * antennas)
        pose = station.home
        aims = direction(0.9 * station.reach, azimuth)
        pose[:antennas] = station.gimbals.usable_kinematics.try_point(aims, pose[:antennas])
        poses.append(np.nan_to_num(pose))
    return poses
