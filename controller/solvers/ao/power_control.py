"""The least powers for beams whose directions are settled."""

import numpy as np

from polarig.model.arrays import Complex, Real
from polarig.model.errors import UnreachableError


def with_least_powers(gains: Complex, beams: Complex, targets: Real, noise: Real) -> Complex:
    """`beams` (M,K), each scaled so that every user's SINR equals its target (25a, tight)."""
    received = np.abs(gains @ beams) ** 2 / noise[:, None]
    balance = -received
    np.fill_diagonal(balance, received.diagonal() / targets)
    try:
        powers = np.linalg.solve(balance, np.ones(len(targets)))
    except np.linalg.LinAlgError:
        powers = np.zeros(len(targets))
    if not np.all(powers > 0):
        raise UnreachableError("no powers meet the rates along the semidefinite program's beams")
    scaled: Complex = beams * np.sqrt(powers)
    return scaled
