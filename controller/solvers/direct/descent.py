"""L-BFGS on many starts in lockstep, so that they share numpy's overhead per call.

Every step costs one evaluation for each start. A start whose step fails Armijo's test stays
where it is and tries a shorter one with the next batch, so none waits for another's line search.
"""

import numpy as np

from polarig.controller.solvers.direct.objective import Evaluation, Objective
from polarig.model.arrays import Integer, Real

_MEMORY = 8
_LONGEST_MOVE = 0.7
_ARMIJO = 1e-4
P = dict(floor=0.2, pose=1.0, rx=1.0, pw=1.0, first=0.5)


class Descent:
    """`points` (B,size) and their `cost` (B,), which never rises."""

    def __init__(self, objective: Objective, points: Real) -> None:
        self._objective = objective
        count, size = points.shape
        found = objective(points)
        self.points, self.cost = points.copy(), found.cost
        self._gradient, self._log_snr = found.gradient.copy(), found.log_snr
        self._metric = self._metric_of(found)
        self.pace = np.full(count, 0.1)
        self._scale, self._trust = np.full(count, P["first"]), np.ones(count)
        self._moves, self._changes = np.zeros((2, count, _MEMORY, size))
        self._curvatures = np.zeros((count, _MEMORY, 1))
        self._inverse = np.zeros((count, _MEMORY, _MEMORY))
        self._slot = 0

    def step(self) -> None:
        direction = self._direction()
        longest = np.abs(direction).max(axis=1)
        length = self._trust * _LONGEST_MOVE / np.maximum(longest, _LONGEST_MOVE)
        move = direction * length[:, None]
        found = self._objective(self.points + move, self._log_snr)
        gain = self.cost - found.cost
        better = gain > -_ARMIJO * np.minimum(np.vecdot(move, self._gradient), 0)
        self._remember(move, found.gradient - self._gradient)
        self._trust = np.where(better, np.minimum(4 * self._trust, 1), 0.4 * self._trust)
        self.pace += 0.5 * (np.where(better, np.minimum(gain, 0.1), 0.7 * self.pace) - self.pace)
        self.cost = np.where(better, found.cost, self.cost)
        taken = better[:, None]
        np.add(self.points, move, out=self.points, where=taken)
        np.copyto(self._gradient, found.gradient, where=taken)
        np.copyto(self._log_snr, found.log_snr, where=taken)
        np.copyto(self._metric, self._metric_of(found), where=taken)

    def keep(self, members: Integer) -> None:
        """Carry on with only these starts."""
        for name, values in list(vars(self).items()):
            if isinstance(values, np.ndarray):
                setattr(self, name, values[members])

    def _metric_of(self, found: Evaluation) -> Real:
        """A guess (B,size) at the inverse curvature: what carries more power is stiffer."""
        space = self._objective.space
        metric = np.empty(self.points.shape)
        antennas, users = space.split(metric)
        antennas[:] = (1 / (np.abs(found.shares) + P["floor"] / space.antennas))[..., None] ** P[
            "pw"
        ]
        antennas[..., : space.pose.size] *= P["pose"]
        users[:] = (P["rx"] / (found.user_shares + P["floor"] / space.users))[..., None] ** P["pw"]
        return metric

    def _direction(self) -> Real:
        """The two-loop recursion as matrix products (Byrd, Nocedal and Schnabel's compact form)."""
        gradient = self._gradient[..., None]
        weights = self._inverse @ (self._moves @ gradient)
        rest = gradient - self._changes.swapaxes(1, 2) @ weights
        rest *= (self._metric * self._scale[:, None])[..., None]
        mix = self._inverse.swapaxes(1, 2) @ (self._curvatures * weights - self._changes @ rest)
        direction: Real = -(rest + self._moves.swapaxes(1, 2) @ mix)[..., 0]
        return direction

    def _remember(self, move: Real, change: Real) -> None:
        """Replace the oldest pair. One without positive curvature is stored as zeros."""
        curvature, stiffness = np.vecdot(move, change), np.vecdot(change, self._metric * change)
        usable = (curvature > 1e-6 * stiffness) & (stiffness > 1e-30)
        reciprocal = usable / np.where(usable, curvature, 1)
        slot, self._slot = self._slot, (self._slot + 1) % _MEMORY
        self._moves[:, slot], self._changes[:, slot] = move, change
        self._curvatures[:, slot, 0] = curvature
        # `_inverse` inverts the triangle of products between moves and later changes.
        self._inverse[:, slot] = self._inverse[:, :, slot] = 0
        column = self._inverse @ (self._moves @ change[..., None])
        self._inverse[:, :, slot] = -reciprocal[:, None] * column[..., 0]
        self._inverse[:, slot, slot] = reciprocal
        np.divide(curvature, stiffness, out=self._scale, where=usable)
