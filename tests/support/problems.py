"""Problems and feeds for the solvers' tests."""

import numpy as np

from polarig.controller.solvers import Problem
from polarig.model.feeds import FeedModel
from polarig.model.geometry import planar_array
from polarig.model.kinematics import Kinematics
from polarig.model.layout import table1_layout

NOISE = 1e-11


def problem_on(scene, rate=2.0, **fields):
    return Problem(scene, np.full(scene.users, rate, float), np.full(scene.users, NOISE), **fields)


def small_layout(seed=0, grid=(2, 2), users=2, scatterers=3):
    positions = planar_array(*grid, 0.0625)
    return table1_layout(seed, antenna_positions=positions, users=users, scatterers=scatterers)


def small_problem(seed=0, grid=(2, 2), users=2, **fields):
    return problem_on(small_layout(seed, grid, users).scene(), **fields)


def gimbal(kind, *limits_in_degrees):
    return Kinematics(kind, np.radians(limits_in_degrees))


def shifter_feeds(antennas, users, bits, splits=1, flaws=0.0):
    """Shifters of `bits`, behind a hybrid splitter of `splits` states or a plain divider."""
    rng = np.random.default_rng(0)

    def shifters(count):
        error = flaws * rng.normal(size=(count, 2, 2 * 2**bits)).view(complex)
        return np.exp(error - 2j * np.pi * np.arange(2**bits) / 2**bits)

    angles = np.pi / 4 + np.arange(splits) * np.pi / splits
    return FeedModel(
        splitter=np.tile(np.stack([np.sin(angles), np.cos(angles)]) + 0j, (antennas, 1, 1)),
        tx_shifter=0.5 * shifters(antennas),
        rx_shifter=shifters(users),
        coupling=np.tile(np.eye(2, dtype=complex), (antennas, 1, 1)),
        ganged=True,
    )
