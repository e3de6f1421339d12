"""From a scene and the antennas' settings to gains, SINRs and rates (eqs. 4-14)."""

import numpy as np

from polarig.model.arrays import Complex, Real
from polarig.model.scene import Scene


def field_pattern(cosine: Real, directivity: float | Real) -> Real:
    """The square root of eq. 6, from the cosine of the angle off boresight.

    Nothing radiates backward, at a directivity factor of zero too.
    """
    peak = np.sqrt(2 * (2 * directivity + 1))
    return np.where(cosine > 0, peak * np.maximum(cosine, 0) ** directivity, 0.0)


def port_channels(scene: Scene, rotations: Real, directivity: float) -> Complex:
    """H (K,M,2,2), indexed by user port then antenna port, for `rotations` (M,3,3) (eqs. 4-9)."""
    cosine = (scene.departure @ rotations[:, :, 2:])[..., 0]
    pattern = field_pattern(cosine, directivity)
    summed = pattern[:, :, None, :] @ scene.transfer.reshape(*pattern.shape, 6)
    channels: Complex = summed.reshape(scene.users, scene.antennas, 2, 3) @ rotations[:, :, :2]
    return channels


def link_gains(channels: Complex, tx_polarization: Complex, rx_polarization: Complex) -> Complex:
    """h (K,M) = u^H H v, the gain that a VNA reads, from v (M,2) and u (K,2)."""
    gains: Complex = np.einsum("kp,kmpq,mq->km", rx_polarization.conj(), channels, tx_polarization)
    return gains


def sinrs(gains: Complex, beamformers: Complex, noise: Real | float) -> Real:
    """Eq. 13 for each user (K,), with W (M,K) in root watts and noise in watts.

    User k receives `h[k] @ W[:, i]` with no conjugate, so W is what a baseband applies: the
    conjugate of the paper's w.
    """
    received = np.abs(gains @ beamformers) ** 2
    signal = received.diagonal().copy()
    np.fill_diagonal(received, 0)
    ratios: Real = signal / (received.sum(axis=1) + noise)
    return ratios


def rates_of(sinr: Real) -> Real:
    """Eq. 14, in bit/s/Hz."""
    rates: Real = np.log1p(sinr) / np.log(2)
    return rates


def sinrs_for(rates: Real) -> Real:
    """The SINR that each rate needs: the paper's iota."""
    sinr: Real = np.expm1(rates * np.log(2))
    return sinr


def radiated_power(beamformers: Complex, tx_polarization: Complex) -> float:
    """Watts that leave the antennas: the sum of |W[m,k]|^2 |v_m|^2."""
    return float(np.sum(np.abs(beamformers) ** 2, axis=1) @ np.sum(np.abs(tx_polarization) ** 2, 1))
