"""Notices an antenna that has stopped radiating."""

from collections.abc import Sequence

import numpy as np

from polarig.controller.loop.soundings import Sounding, variances
from polarig.controller.loop.survey import Survey
from polarig.model.arrays import Complex, Real
from polarig.model.errors import AntennaError

_FEWEST_READINGS = 4
"""With fewer, a fade could pass for a fault."""
_CLEARLY_HEARD = 100
_LEAKAGE = 1e-4
"""A dead path still leaks a little through switches and neighbours."""


def check_against(survey: Survey, soundings: Sequence[Sounding], gains: Sequence[Complex]) -> None:
    """Deal with antennas that are silent where these `gains` (K,M) were expected."""
    _judge(survey, soundings, _snr(survey, soundings, gains))


def check_against_peers(survey: Survey, soundings: Sequence[Sounding]) -> None:
    """Deal with antennas that are silent where the others are heard."""
    if len(soundings) * survey.rig.spec.users.count >= _FEWEST_READINGS:
        heard = _snr(survey, soundings, [each.values for each in soundings])
        _judge(survey, soundings, np.full_like(heard, np.median(heard[~survey.dropped])))


def _snr(survey: Survey, soundings: Sequence[Sounding], gains: Sequence[Complex]) -> Real:
    """The mean SNR (M,) that `gains` would have in each antenna's readings."""
    noise = np.array([variances(each.seconds, survey.noise_density) for each in soundings])
    ratios = np.abs(gains) ** 2 / np.where(noise > 0, noise, np.inf)
    snr: Real = ratios.sum(axis=(0, 1)) / np.maximum(np.count_nonzero(noise, axis=(0, 1)), 1)
    return snr


def _judge(survey: Survey, soundings: Sequence[Sounding], expected: Real) -> None:
    heard = _snr(survey, soundings, [each.values for each in soundings])
    counts = np.count_nonzero([each.seconds for each in soundings], axis=(0, 1))
    noise_alone = 1.5 + 8 / np.sqrt(np.maximum(counts, 1))
    silent = (heard < np.maximum(noise_alone, _LEAKAGE * expected)) & (expected > _CLEARLY_HEARD)
    if antennas := tuple(np.flatnonzero(silent & (counts > 0)).tolist()):
        numbers = ", ".join(str(antenna + 1) for antenna in antennas)
        message = f"antenna {numbers} radiates nothing: check its cables, feed and switch port"
        survey.lose(AntennaError(message, antennas), radiating=False)
