"""The logarithm of the least power, as a smooth function of everything that is free."""

from dataclasses import dataclass, replace

import numpy as np

from polarig.controller.solvers.direct.links import Links
from polarig.controller.solvers.direct.space import Space
from polarig.controller.solvers.duality import Uplink, balance_uplink, diagonals
from polarig.controller.solvers.problem import Problem
from polarig.model.arrays import Complex, Mask, Real

# Each user gets a faint imaginary antenna of its own, at this share of its channel. Where no power
# meets the rates the cost is then huge but finite, and still ranks the settings.
_LEAK = 1e-11
_FLOOR = 1e-30
# The last Newton step squares this error.
_TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class Evaluation:
    """At B points: `cost` (B,) in log watts, its `gradient` (B,size), and the uplink's `log_snr`.

    `metric` (B,size) is a guess at the inverse curvature along each coordinate. A point is
    `feasible` (B,) where the real antennas alone meet the rates.
    """

    cost: Real
    feasible: Mask
    gradient: Real
    metric: Real
    log_snr: Real


class Objective:
    """Needs at least one user with a rate above zero, and some path to each such user."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._space = space
        self._served = slice(None) if problem.rates.all() else np.flatnonzero(problem.rates)
        self._targets = problem.targets[self._served]
        self.lone_log_snr = np.log(self._targets)
        scene = problem.scene
        scene = replace(
            scene, departure=scene.departure[self._served], transfer=scene.transfer[self._served]
        )
        # Gains near one, whatever the path loss, which goes into the watts of a unit SNR.
        strongest = np.abs(scene.transfer).max(axis=(1, 2, 3, 4))
        self._unit_watts = problem.noise[self._served] / strongest**2
        self._links = Links(scene, problem.directivity, 1 / strongest)

    def __call__(self, points: Real, log_snr: Real) -> Evaluation:
        """Evaluate `points` (B,size). A good guess at `log_snr` (B,K) saves Newton steps."""
        rotations, tx, rx, to_points = self._space.place(points)
        gains, to_settings = self._links.gains(rotations, tx, rx[self._served])
        rows = gains.T.copy()
        strength = np.vecdot(rows, rows).real + _FLOOR
        shrink = strength**-0.5
        rows *= shrink[..., None]
        uplink = self._uplink(rows, log_snr)
        watts = np.exp(uplink.log_snr) * self._unit_watts / strength
        power = watts.sum(axis=1)
        # An uplink that has not settled gives only a lower bound, which must not look attractive.
        cost = np.log(power) + 50 * ~uplink.settled

        # The envelope theorem, with the downlink's beams and powers read off the uplink.
        blame = watts / power[:, None]
        beams = uplink.errors @ (rows * uplink.root_snr[..., None])
        powered = np.linalg.solve(uplink.jacobian, blame[..., None]) * beams
        in_gains = (uplink.errors @ powered) * (-2 * uplink.root_snr * shrink)[..., None]
        in_rotations, in_tx, in_served = to_settings(in_gains.T.copy())

        in_rx, user_shares = np.zeros(rx.shape, complex), np.zeros((len(points), len(rx)))
        in_rx[self._served], user_shares[:, self._served] = in_served, blame
        antenna_shares = np.vecdot(beams, powered, axis=1).real
        metric = self._space.metric(antenna_shares, user_shares)
        # Power that the real antennas do not radiate is the imaginary ones'.
        feasible = uplink.settled & (antenna_shares.sum(axis=1) > 0.9)
        gradient = to_points(in_rotations, in_tx, in_rx)
        return Evaluation(cost, feasible, gradient, metric, uplink.log_snr)

    def _uplink(self, rows: Complex, log_snr: Real) -> Uplink:
        correlation = rows @ rows.conj().mT
        diagonals(correlation)[:] = 1 + _LEAK
        return balance_uplink(correlation, self._targets, log_snr, _TOLERANCE, steps=30)
