"""Local descent on a channel that no scene file can describe, such as calibrated elements'."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from polarig.controller.solvers import Problem, least_power
from polarig.model.arrays import Complex, Real
from polarig.model.channel import link_gains
from polarig.model.configuration import Configuration
from polarig.model.errors import UnreachableError
from polarig.model.geometry import direction, tilt_of, without_roll
from polarig.model.kinematics import Kinematics

_STEP = 1e-6
_INFEASIBLE = 1e3


def polish(
    problem: Problem,
    channel: Callable[[Real], Complex],
    start: Configuration,
    mount: Real,
    checkpoint: Callable[[], None] = lambda: None,
    *,
    hold_roll: bool = False,
) -> Configuration:
    """Lower the power from `start`, within the problem's freedom and limits, on `channel`.

    `channel` maps rotations (M,3,3) to port channels (K,M,2,2) and replaces the problem's scene.
    A link depends on its own antenna alone, so one finite difference serves all antennas at once.
    """
    space = _Space(problem, start, mount, hold_roll)

    def configuration(point: Real) -> tuple[Configuration, Complex]:
        pose, v, u = space.unpack(point)
        rotations = space.rotations(pose)
        gains = link_gains(channel(rotations), v, u)
        precoder = least_power(gains, problem.targets, problem.noise)
        found = Configuration(rotations, v, u, precoder.beamformers)
        return found, precoder.gradient / precoder.power

    def cost(point: Real) -> tuple[float, Real]:
        checkpoint()
        try:
            found, by_gain = configuration(point)
        except UnreachableError:
            return _INFEASIBLE, np.zeros_like(point)
        return float(np.log(found.power)), space.gradient(point, channel, by_gain)

    best = minimize(
        cost,
        space.origin,
        jac=True,
        method="L-BFGS-B",
        bounds=space.bounds,
        options={"maxiter": 150, "ftol": 1e-6},
    )
    return configuration(best.x)[0]


class _Space:
    """Seven angles an antenna and a user: polar, azimuth, roll; v's split and phase; u's phase."""

    def __init__(self, problem: Problem, start: Configuration, mount: Real, hold_roll: bool):
        assert problem.kinematics is not None
        self._problem, self._start, self._mount = problem, start, mount
        self._kinematics = problem.kinematics
        self._unlimited: Kinematics = replace(
            problem.kinematics, limits=np.full_like(problem.kinematics.limits, 10) * [-1, 1]
        )
        self._near = self._joints_of(start.rotations)
        freedom, boresights = problem.freedom, start.rotations[..., 2]
        v, u = start.tx_polarization, start.rx_polarization
        polar = np.minimum(tilt_of(start.rotations), problem.max_tilt)
        roll = self._near[:, 2] if self._kinematics.has_roll else np.zeros_like(polar)
        rolls = self._kinematics.has_roll and freedom.rotation == "full" and not hold_roll
        anywhere = -np.inf, np.inf
        variables = [
            (polar, (-problem.max_tilt, problem.max_tilt), True),
            (np.arctan2(boresights[:, 1], boresights[:, 0]), anywhere, True),
            (roll, tuple(self._kinematics.limits[-1]), rolls),
            (np.arctan2(np.abs(v[:, 1]), np.abs(v[:, 0])), anywhere, freedom.tx == "full"),
            (np.angle(v[:, 1] * v[:, 0].conj()), anywhere, freedom.tx != "fixed"),
            (np.zeros(len(u)), anywhere, freedom.rx != "fixed"),
        ]
        self.origin = np.concatenate([values for values, _, _ in variables])
        self.bounds = [
            limits if free else (value, value)
            for values, limits, free in variables
            for value in values
        ]
        self._moving = [axis for axis in range(3) if variables[axis][2] and not problem.held.all()]

    def unpack(self, point: Real) -> tuple[Real, Complex, Complex]:
        """Pose angles (3,M), v (M,2) and u (K,2)."""
        antennas = len(self._near)
        *pose, split, phase = point[: 5 * antennas].reshape(5, antennas)
        v = np.stack([np.cos(split), np.sin(split) * np.exp(1j * phase)], axis=-1)
        turn = np.exp(1j * point[5 * antennas :, None] * [0, 1])
        return np.array(pose), v, self._start.rx_polarization * turn

    def rotations(self, pose: Real) -> Real:
        boresights = direction(pose[0], pose[1])
        if self._problem.freedom.rotation == "boresight" and self._kinematics.has_roll:
            moved = without_roll(boresights)
        else:
            aims = np.einsum("mji,mj->mi", self._mount, boresights)
            joints = self._unlimited.try_point(aims, self._near)
            joints[:, 2:] = pose[2, :, None]
            within = np.clip(joints, *self._kinematics.limits.T)
            moved = self._mount @ self._kinematics.rotations(within)
        return np.where(self._problem.held[:, None, None], self._start.rotations, moved)

    def gradient(self, point: Real, channel: Callable[[Real], Complex], by_gain: Complex) -> Real:
        """The cost's gradient, from `by_gain` (K,M): its derivative in the gains' conjugates."""
        pose, v, u = self.unpack(point)
        antennas = len(v)
        channels = channel(self.rotations(pose))
        gains = link_gains(channels, v, u)

        def slopes(nudged: Complex) -> Real:
            change: Real = 2 * (by_gain.conj() * (nudged - gains)).real / _STEP
            return change

        gradient = np.zeros((5, antennas))
        for axis in [*self._moving, 3, 4]:
            nudge = np.zeros_like(point)
            nudge[axis * antennas : (axis + 1) * antennas] = _STEP
            nudged_pose, nudged_v, _ = self.unpack(point + nudge)
            nudged = channel(self.rotations(nudged_pose)) if axis < 3 else channels
            gradient[axis] = slopes(link_gains(nudged, nudged_v, u)).sum(axis=0)
        by_user = slopes(link_gains(channels, v, u * np.exp([0, 1j * _STEP]))).sum(axis=1)
        return np.concatenate([gradient.ravel(), by_user])

    def _joints_of(self, rotations: Real) -> Real:
        local = self._mount.swapaxes(1, 2) @ rotations
        home = np.zeros((len(local), len(self._kinematics.axes)))
        aimed = self._kinematics.try_point(local[..., 2], home)
        joints = np.where(np.isnan(aimed), self._unlimited.try_point(local[..., 2], home), aimed)
        if self._kinematics.has_roll:
            rest = self._kinematics.rotations(joints).swapaxes(1, 2) @ local
            roll = np.arctan2(rest[:, 1, 0], rest[:, 0, 0])
            low, high = self._kinematics.limits[2]
            flipped = roll - np.pi * np.sign(roll)
            joints[:, 2] = np.clip(
                np.where((low <= roll) & (roll <= high), roll, flipped), low, high
            )
        return joints
