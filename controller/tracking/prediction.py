"""Where the link gains are heading, over the few milliseconds for which a W is used."""

import numpy as np

from polarig.model.arrays import Complex, Real

_LEVEL_GAIN, _SLOPE_GAIN = 0.85, 0.5


class Predictor:
    """An alpha-beta filter on each link, after taking out each user's own Doppler shift.

    That shift turns all of a user's links alike and does no harm; the rest is fading. `interval`
    is the usual time between soundings.
    """

    def __init__(self, gains: Complex, time: float, interval: float) -> None:
        self._level, self.time, self.interval = gains, time, interval
        self._slope = np.zeros_like(gains)
        self._spin: Real = np.zeros((len(gains), 1))

    def at(self, time: float) -> Complex:
        """The gains (K,M) expected then."""
        ahead = time - self.time
        gains: Complex = (self._level + self._slope * ahead) * np.exp(1j * self._spin * ahead)
        return gains

    def observe(self, gains: Complex, time: float, retuned: bool = False) -> None:
        """After the feeds were `retuned`, a jump in the gains says nothing of the users' motion."""
        expected, elapsed = self.at(time), time - self.time
        slip = (
            np.zeros_like(self._spin) if retuned else np.angle(np.vecdot(expected, gains))[:, None]
        )
        self._slope = self._slope * np.exp(1j * (self._spin * elapsed + slip))
        self.time = time
        if retuned:
            self._level = gains
            return
        surprise = gains - expected * np.exp(1j * slip)
        span = max(elapsed, self.interval, 1e-9)
        self._level = gains - (1 - _LEVEL_GAIN) * surprise
        self._slope += _SLOPE_GAIN * surprise / span
        self._spin = self._spin + (_SLOPE_GAIN if self._spin.any() else 1) * slip / span
