"""Where descents begin."""

import numpy as np

from polarig.controller.solvers.direct.space import Space
from polarig.controller.solvers.problem import Problem
from polarig.model.arrays import Real
from polarig.model.geometry import about_axis, without_roll

INSET = 0.05


class Starts:
    """Draws settings in which each antenna looks along a strong path to some user."""

    def __init__(self, problem: Problem, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._departure = problem.scene.departure
        self._served = np.flatnonzero(problem.rates)
        strength = np.sum(np.abs(problem.scene.transfer) ** 2, axis=(3, 4))
        self._odds = np.cumsum(strength, axis=2)

    def fresh(self, count: int) -> Real:
        """Random points (count,size). The antennas are dealt out to the users evenly."""
        rng, space = self._rng, self._space
        shape = count, space.antennas
        antennas = np.arange(space.antennas)
        dealt = rng.permuted(np.broadcast_to(antennas, shape), axis=1)
        users = self._served[
            (dealt + rng.integers(space.users, size=(count, 1))) % len(self._served)
        ]
        odds = self._odds[users, antennas]
        paths = np.sum(odds < rng.random((*shape, 1)) * odds[..., -1:], axis=-1)
        aims = self._departure[users, antennas, paths] + 0.1 * rng.normal(size=(*shape, 3))
        aimed = without_roll(aims / np.linalg.norm(aims, axis=-1, keepdims=True))
        rotations = aimed @ about_axis("z", rng.uniform(-np.pi, np.pi, shape))
        tx = rng.normal(size=(*shape, 4)).view(complex)
        rx = rng.normal(size=(count, space.users, 4)).view(complex)
        return space.locate(rotations, tx, rx, INSET)

    def varied(self, point: Real, count: int, redrawn: float = 2) -> Real:
        """Copies (count,size) of `point`, each with a few antennas restarted."""
        points = np.tile(point, (count, 1))
        antennas, fresh = self._space.split(points)[0], self._space.split(self.fresh(count))[0]
        draws = self._rng.random(antennas.shape[:2])
        chosen = (draws < redrawn / draws.shape[1]) | (draws == draws.min(axis=1, keepdims=True))
        antennas[chosen] = fresh[chosen]
        return points
