"""A W that holds until the next one, with a margin learned from how earlier ones fared."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from polarig.controller.loop.precoding import beamformers_for
from polarig.model.arrays import Complex, Real
from polarig.model.channel import radiated_power, sinrs
from polarig.model.errors import UnreachableError

_DEVIATIONS = 2.4
_LEAST_MARGIN, _MOST_MARGIN = 0.01, np.log(10)
_MEMORY = 16
_TINY = 1e-30


@dataclass
class Experience:
    """How Ws have fared while the tracker did one kind of chore.

    `lifetime` is the seconds until the next W. `error` (K,) is the mean square, in nepers of SINR,
    by which the next sounding differed from the prediction.
    """

    lifetime: float
    error: Real
    _lifetimes: list[float] = field(default_factory=list)
    _count: int = 0

    def note_lifetime(self, seconds: float) -> None:
        """A median, so that one pause does not count."""
        self._lifetimes = [*self._lifetimes[-4:], seconds]
        self.lifetime = sorted(self._lifetimes)[(len(self._lifetimes) - 1) // 2]

    def note_error(self, expected: Real, achieved: Real) -> None:
        self._count = min(self._count + 1, _MEMORY)
        error = np.minimum(np.abs(np.log((achieved + _TINY) / (expected + _TINY))), 1.0) ** 2
        # Trouble is believed sooner than calm.
        weight = np.where(error > 4 * self.error, 2, 1) / (self._count + 1)
        self.error = self.error + weight * (error - self.error)


def lasting_beamformers(
    first: Complex,
    last: Complex,
    error: Real,
    tx_polarization: Complex,
    targets: Real,
    noise: Real,
    max_power: float,
) -> Complex:
    """The drive W (M,K) that meets `targets` while the gains (K,M) go from `first` to `last`.

    `error` is an `Experience`'s. Where no W can, or none within `max_power` watts, this is a W
    for lower rates.
    """
    middle = (first + last) / 2
    margin = np.clip(_DEVIATIONS * np.sqrt(error), _LEAST_MARGIN, _MOST_MARGIN)
    wanted = targets * np.exp(margin)
    trial = _nearest_possible(middle, tx_polarization, wanted, noise)
    worst = np.minimum(sinrs(first, trial, noise), sinrs(last, trial, noise))
    sag = np.clip(wanted / (worst + _TINY), 1, np.exp(_MOST_MARGIN - margin))
    beamformers = _nearest_possible(middle, tx_polarization, wanted * sag, noise)
    return beamformers * _headroom(beamformers, tx_polarization, max_power)


def _nearest_possible(gains: Complex, tx: Complex, targets: Real, noise: Real) -> Complex:
    for halvings in range(12):
        with suppress(UnreachableError):
            return beamformers_for(gains, tx, targets * gains.any(axis=1) / 2**halvings, noise)
    return np.zeros(gains.shape[::-1], complex)


def _headroom(beamformers: Complex, tx_polarization: Complex, max_power: float) -> Real:
    """Factors (K,) that fit the beams into `max_power` by cutting the costliest ones alone.

    One user in deep shadow then does not take the others down with it.
    """
    if radiated_power(beamformers, tx_polarization) <= max_power:
        return np.ones(beamformers.shape[1])
    watts = np.sum(np.abs(tx_polarization) ** 2, axis=1) @ np.abs(beamformers) ** 2
    rising = np.sort(watts)
    ceiling = np.max((max_power - (np.cumsum(rising) - rising)) / np.arange(len(watts), 0, -1))
    factors: Real = np.sqrt(np.minimum(ceiling / (watts + _TINY), 1))
    return factors
