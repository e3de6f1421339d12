"""The logarithm of the least power, as a smooth function of everything that is free."""

from dataclasses import dataclass, replace

import numpy as np

from polarig.controller.solvers.direct.links import Links
from polarig.controller.solvers.direct.space import Space
from polarig.controller.solvers.duality import balance_uplink, diagonals
from polarig.controller.solvers.problem import Problem
from polarig.model.arrays import Complex, Real

# Each user gets a faint imaginary antenna of its own, at this share of its channel. Where no power
# meets the rates the cost is then huge but finite, and still ranks the settings.
_LEAK = 1e-11
_FLOOR = 1e-30
# The last Newton step squares this error.
_TOLERANCE = 3e-3


@dataclass(frozen=True, eq=False)
class Evaluation:
    """At B points: `cost` (B,) in log watts, its `gradient` (B,size), and the uplink's `log_snr`.

    `shares` (B,M) is the fraction of the power that each antenna radiates, and `user_shares`
    (B,K) the fraction that each user is to blame for.
    """

    cost: Real
    gradient: Real
    log_snr: Real
    shares: Real
    user_shares: Real


class Objective:
    """Needs at least one user with a rate above zero, and some path to each such user."""

    def __init__(self, problem: Problem) -> None:
        self.space = Space(problem)
        self._served = np.flatnonzero(problem.rates)
        self._targets = problem.targets[self._served]
        scene = problem.scene
        scene = replace(
            scene, departure=scene.departure[self._served], transfer=scene.transfer[self._served]
        )
        # Gains near one, whatever the path loss, which goes into the watts of a unit SNR.
        strongest = np.abs(scene.transfer).max(axis=(1, 2, 3, 4))
        self._unit_watts = problem.noise[self._served] / strongest**2
        self.links = Links(scene, problem.directivity, 1 / strongest)

    def __call__(self, points: Real, log_snr: Real | None = None) -> Evaluation:
        """Evaluate `points` (B,size). `log_snr` from points nearby saves Newton steps."""
        if log_snr is None:
            log_snr = np.tile(np.log(self._targets), (len(points), 1))
        rotations, tx, rx, to_points = self.space.place(points)
        gains, to_settings = self.links.gains(rotations, tx, rx[self._served])
        power = self._power(gains.T.copy(), log_snr)
        in_rotations, in_tx, in_served = to_settings(power.gradient.T.copy())
        in_rx, user_shares = np.zeros_like(rx), np.zeros((len(points), len(rx)))
        in_rx[self._served], user_shares[:, self._served] = in_served, power.user_shares
        gradient = to_points(in_rotations, in_tx, in_rx)
        return Evaluation(power.cost, gradient, power.log_snr, power.shares, user_shares)

    def _power(self, gains: Complex, log_snr: Real) -> Evaluation:
        """The cost of `gains` (B,K,M), with its gradient in them by the envelope theorem."""
        strength = np.vecdot(gains, gains).real + _FLOOR
        shrink = strength**-0.5
        rows = gains * shrink[..., None]
        correlation = rows @ rows.conj().swapaxes(1, 2)
        diagonals(correlation)[:] = 1 + _LEAK
        uplink = balance_uplink(correlation, self._targets, log_snr, _TOLERANCE, steps=30)
        watts = np.exp(uplink.log_snr) * self._unit_watts / strength
        power = watts.sum(axis=1)
        user_shares = watts / power[:, None]
        beam_shares = np.linalg.solve(uplink.jacobian, user_shares[..., None])
        beams = uplink.errors @ (rows * uplink.root_snr[..., None])
        weighted = beam_shares * beams
        gradient = (uplink.errors @ weighted) * (-2 * uplink.root_snr * shrink)[..., None]
        # An uplink that has not settled gives only a lower bound, which must not look attractive.
        cost = np.log(power) + 50 * ~uplink.settled
        shares = np.vecdot(beams, weighted, axis=1).real
        return Evaluation(cost, gradient, uplink.log_snr, shares, user_shares)
