"""Slow drift during a routine, as smooth functions of rig time that the fits solve for."""

import numpy as np
from scipy.interpolate import BSpline

from polarig.model.arrays import Integer, Real

PHASE_SIGMA = 0.2
"""Radians that a path's phase may wander."""
GAIN_SIGMA = 0.003
"""Nepers that its gain may."""


def drift_basis(sittings: Integer, times: Real, spacing: float) -> Real:
    """Cubic splines (n,b) with knots at most `spacing` seconds apart, separate for each sitting."""
    blocks = []
    for sitting in np.unique(sittings):
        during = sittings == sitting
        elapsed = times[during] - times[during].min()
        pieces = int(elapsed.max() // spacing) + 1
        knots = np.arange(-3, pieces + 4) * (elapsed.max() + 1e-3) / pieces
        block = np.zeros((len(times), pieces + 3))
        block[during] = BSpline.design_matrix(elapsed, knots, 3).toarray()
        blocks.append(block)
    return np.hstack(blocks)
