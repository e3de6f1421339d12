"""Riemannian conjugate gradient: Polak-Ribiere directions (eq. 33) and Armijo backtracking."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from polarig.controller.solvers.ao.manifolds import Array, Manifold

# The value at a point, and a function for the Euclidean gradient there: trial steps need none.
Cost: TypeAlias = Callable[[Array], tuple[float, Callable[[], Array]]]

_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 25
_FIRST_STEP = 0.1
_LONGEST_STEP = 2.0
_SLOW_STEPS = 3
_OPTIMISM = 8.0


def conjugate_gradient(
    manifold: Manifold, cost: Cost, point: Array, *, iterations: int, tolerance: float
) -> Array:
    """Descend from `point` until several steps in a row each gain less than `tolerance`."""
    value, euclidean = cost(point)
    gradient = manifold.project(point, euclidean())
    direction = -gradient
    decrease, slow_steps = 0.0, 0
    for _ in range(iterations):
        slope = _inner(gradient, direction)
        if slope >= 0:
            direction, slope = -gradient, -_inner(gradient, gradient)
        length = np.sqrt(_inner(direction, direction))
        if not slope < 0:
            break
        # Overshoot on purpose: the backtrack then lands near the minimum, as conjugacy needs.
        step = -_OPTIMISM * decrease / slope if decrease else _FIRST_STEP / length
        found = _armijo(
            manifold, cost, point, direction, value, slope, min(step, _LONGEST_STEP / length)
        )
        if found is None:
            break
        point, lower, euclidean = found
        decrease, value = value - lower, lower
        slow_steps = slow_steps + 1 if decrease < tolerance else 0
        if slow_steps == _SLOW_STEPS:
            break
        previous, gradient = gradient, manifold.project(point, euclidean())
        # The new gradient is tangent, so transporting the old one would not change this product.
        beta = max(0.0, _inner(gradient, gradient - previous) / _inner(previous, previous))
        direction = beta * manifold.project(point, direction) - gradient
    return point


def _armijo(
    manifold: Manifold,
    cost: Cost,
    point: Array,
    direction: Array,
    value: float,
    slope: float,
    step: float,
) -> tuple[Array, float, Callable[[], Array]] | None:
    for _ in range(_BACKTRACKS):
        trial = manifold.retract(point, step * direction)
        trial_value, euclidean = cost(trial)
        if trial_value <= value + _SUFFICIENT_DECREASE * step * slope:
            return trial, trial_value, euclidean
        # Back off to the foot of the parabola through what is known, within safe bounds.
        foot = -0.5 * slope * step / (trial_value - value - slope * step)
        step *= min(0.5, max(0.1, foot))
    return None


def _inner(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)
