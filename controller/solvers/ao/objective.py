"""The smooth surrogates of eqs. 29-31, and their derivatives (eqs. 44-45).

A gradient G in a complex variable z means dJ = Re(G^H dz): twice the paper's dJ/dz*.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from polarig.model.arrays import Complex, Real


@dataclass(frozen=True)
class Tuning:
    """The constants that the paper leaves open.

    SINRs are measured in units of each user's target and tilts in radians, so that one setting
    serves every rate and limit.
    """

    softmin_sharpness: float = 1.0  # mu
    sinr_sharpness: float = 1000.0  # alpha in eq. 30b
    tilt_sharpness: float = 200.0  # alpha in eq. 30a
    tilt_penalty: float = 1.0  # first lambda_1
    sinr_penalty: float = 3.0  # first lambda_2, lambda_3 and lambda_4
    growth: float = 30.0  # tau
    penalty_passes: int = 4
    tilt_slack: float = 0.005  # radians of overshoot that clipping may remove
    iterations: int = 25
    tolerance: float = 3e-4


@dataclass(frozen=True, eq=False)
class WorstUser:
    """SINRs while W (M,K) is held, against `targets` (K,) over `noise` (K,)."""

    beamformers: Complex
    targets: Real
    noise: Real
    tuning: Tuning

    def cost(self, gains: Complex, penalty: float) -> tuple[float, Callable[[], Complex]]:
        """f_obj + `penalty` P_thresh at `gains` (K,M), and a function for its gradient in them."""
        received = gains @ self.beamformers
        powers = np.abs(received) ** 2
        signal = powers.diagonal().copy()
        np.fill_diagonal(powers, 0)
        disturbance = powers.sum(axis=1) + self.noise
        margins = signal / (disturbance * self.targets)

        mu, worst = self.tuning.softmin_sharpness, margins.min()
        shares = np.exp(mu * (worst - margins))
        total = shares.sum()
        shortfall, shortfall_slopes = squared_softplus(1 - margins, self.tuning.sinr_sharpness)

        def gradient() -> Complex:
            omega = -shares / total - penalty * shortfall_slopes
            by_received = received * -(margins / disturbance)[:, None]
            np.fill_diagonal(by_received, received.diagonal() / (disturbance * self.targets))
            by_gains: Complex = (2 * omega[:, None] * by_received) @ self.beamformers.conj().T
            return by_gains

        return float(np.log(total) / mu - worst + penalty * shortfall), gradient


def squared_softplus(violations: Real, sharpness: float) -> tuple[float, Real]:
    """The sum of eq. 30, and its derivative in each violation."""
    scaled = sharpness * violations
    soft = np.logaddexp(0, scaled) / sharpness
    return float(soft @ soft), 2 * soft * expit(scaled)
