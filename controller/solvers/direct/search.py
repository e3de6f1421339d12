"""The search: a population of descents, whose laggards are restarted from the leader.

The local minima differ mostly in which user each antenna serves. So a restart keeps the leader's
setting and redraws a few antennas, or takes some from a runner-up.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polarig.controller.solvers.direct.descent import Descent
from polarig.controller.solvers.direct.objective import Objective
from polarig.controller.solvers.direct.space import Space
from polarig.controller.solvers.direct.starts import Starts
from polarig.controller.solvers.problem import Problem, StopReason
from polarig.model.arrays import Real
from polarig.model.configuration import Configuration

Effort = Literal["quick", "normal", "thorough"]


@dataclass(frozen=True)
class _Plan:
    """Evolve `populations` times, until `patience` generations of `steps` bring nothing.

    The last descent ends when a step gains less than `tolerance`, in log watts.
    """

    populations: int
    steps: int
    patience: int
    tolerance: float


_PLANS = {
    "quick": _Plan(populations=1, steps=5, patience=0, tolerance=1e-3),
    "normal": _Plan(populations=1, steps=4, patience=3, tolerance=1e-4),
    "thorough": _Plan(populations=8, steps=7, patience=6, tolerance=1e-6),
}
_POPULATION, _SURVIVORS, _SCOUTS = 16, 4, 4
_MOST_GENERATIONS, _MOST_STEPS = 40, 300
# 0.02 dB
_PROGRESS = 0.005
_WARM_INSET = 0.01
_LOOSE = 0.15


class _OutOfTimeError(Exception):
    pass


class Search:
    """One solve by the direct method. Times count from `began`, on `time.perf_counter`.

    `history` pairs seconds with the least watts so far.
    """

    def __init__(
        self,
        problem: Problem,
        space: Space,
        began: float,
        time_budget: float | None,
        checkpoint: Callable[[], None] | None,
    ) -> None:
        self._problem, self._space = problem, space
        self._objective = Objective(problem, space)
        self._began, self._checkpoint = began, checkpoint
        self._budget = np.inf if time_budget is None else time_budget
        self._cost, self._point, self._feasible = np.inf, np.zeros(space.size), False
        self._opening_cost = np.inf
        self.history: list[tuple[float, float]] = []
        self.stop_reason = StopReason.CONVERGED

    def run(self, start: Configuration | None, effort: Effort, seed: int) -> list[Configuration]:
        """The best R, V and U found, and the start too if it is too close to call."""
        try:
            self._search(start, effort, seed)
        except _OutOfTimeError:
            self.stop_reason = StopReason.TIME_BUDGET
        points = [self._point]
        if start and self._opening_cost < self._cost + _PROGRESS:
            points.extend(self._space.points_of(start, [0]))
        return [self._space.setting_at(point) for point in points]

    def _search(self, start: Configuration | None, effort: Effort, seed: int) -> None:
        plan = _PLANS[effort]
        given = np.zeros((0, self._space.size))
        if start:
            self._polish(self._space.points_of(start, [0, _WARM_INSET]), _PLANS["quick"].tolerance)
            if effort == "quick" and self._feasible:
                return
            given = self._point[None]
        starts = Starts(self._problem, self._space, np.random.default_rng(seed))
        finalists = [given]
        # With few antennas to a user, the local minima are more and lie farther apart.
        crowded = 2 * np.count_nonzero(self._problem.rates) > self._space.antennas
        for _ in range(plan.populations + crowded):
            finalists.append(self._evolve(starts, plan))
        if not self._feasible:
            # Few settings serve everyone here: the fixed array may, or a longer search find one.
            finalists.append(self._space.points_of(self._problem.resting, [0]))
            finalists.append(self._evolve(starts, _PLANS["thorough"]))
        self._polish(np.concatenate(finalists), plan.tolerance)

    def _evolve(self, starts: Starts, plan: _Plan) -> Real:
        """The two best points of one population."""
        # A few scouts go ahead, so that a good answer is at hand within milliseconds.
        descent = Descent(self._objective, starts.fresh(_SCOUTS), _LOOSE)
        for _ in range(plan.steps):
            self._step(descent)
        descent.regroup(np.arange(_SCOUTS), starts.fresh(_POPULATION - _SCOUTS))
        record, idle = np.inf, 0
        for generation in range(_MOST_GENERATIONS):
            for _ in range(plan.steps + 2 * (generation == 0)):
                self._step(descent)
            # A start that is still falling will end lower than it stands.
            ranking = np.argsort(descent.cost - descent.pace, kind="stable")
            idle = 0 if descent.cost.min() < record - _PROGRESS else idle + 1
            record = record if idle else descent.cost.min()
            if idle >= plan.patience:
                break
            children = starts.varied(descent.points[ranking], _POPULATION - _SURVIVORS)
            descent.regroup(ranking[:_SURVIVORS], children)
        return descent.points[ranking[:2]]

    def _polish(self, points: Real, tolerance: float) -> None:
        descent = Descent(self._objective, points, 3 * tolerance**0.5)
        self.stop_reason = StopReason.ITERATION_LIMIT
        for _ in range(_MOST_STEPS):
            self._step(descent)
            # Those that cannot catch up with the leader at their pace no longer matter.
            in_the_race = descent.cost - 10 * descent.pace <= descent.cost.min()
            if descent.pace[in_the_race].max() < tolerance:
                self.stop_reason = StopReason.CONVERGED
                break

    def _step(self, descent: Descent) -> None:
        descent.step()
        best = descent.cost.argmin()
        elapsed = time.perf_counter() - self._began
        if self._cost == np.inf:
            self._opening_cost = descent.cost[best]
        if descent.cost[best] < self._cost:
            self._cost, self._point = descent.cost[best], descent.points[best].copy()
            self._feasible = bool(descent.feasible[best])
            if self._feasible:
                self.history.append((elapsed, float(np.exp(self._cost))))
        if self._checkpoint:
            self._checkpoint()
        if elapsed > self._budget and self._feasible:
            raise _OutOfTimeError
