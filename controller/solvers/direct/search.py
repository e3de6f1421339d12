"""The search: a race of fresh starts, then races of variations on the best setting so far."""

import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from polarig.controller.solvers.direct.descent import Descent
from polarig.controller.solvers.direct.objective import Objective
from polarig.controller.solvers.direct.starts import INSET, Starts
from polarig.controller.solvers.problem import Problem, StopReason
from polarig.model.arrays import Real
from polarig.model.configuration import Configuration

Effort = Literal["quick", "normal", "thorough"]


class _OutOfTime(Exception):
    pass


class Search:
    def __init__(self, problem, seed, began, time_budget, checkpoint):
        self._objective = Objective(problem)
        self.space = self._objective.space
        self._starts = Starts(problem, self.space, np.random.default_rng(seed))
        self._problem, self._began, self._budget, self._checkpoint = (
            problem,
            began,
            time_budget,
            checkpoint,
        )
        self.cost, self.history = np.inf, []

    def run(self, start, effort):
        try:
            first = self.space.point_of(start or self._problem.resting, 0.01)[None]
            if start:
                self._note(Descent(self._objective, self.space.point_of(start)[None]))
            if effort == "quick" and start:
                self._race(first, 60, 1e-4)
                if self.cost < 10:
                    return StopReason.CONVERGED
            for _ in range(4 if effort == "thorough" else 1):
                self._race(np.concatenate([first, self._starts.fresh(23)]), 40, 1e-4)
                for _ in range({"quick": 0, "normal": 3, "thorough": 8}[effort]):
                    self._race(self._starts.varied(self.point, 16), 30, 1e-4)
            self._race(self.point[None], 100, 1e-5)
        except _OutOfTime:
            return StopReason.TIME_BUDGET
        return StopReason.CONVERGED

    def _race(self, points, steps, tolerance):
        descent = Descent(self._objective, points)
        self._note(descent)
        for step in range(steps):
            descent.step()
            self._note(descent)
            if step in (12, 22):
                descent.keep(np.argsort(descent.cost)[: (len(descent.cost) + 1) // 2])
            if descent.pace.max() < tolerance:
                break

    def _note(self, descent):
        best = descent.cost.argmin()
        elapsed = time.perf_counter() - self._began
        if descent.cost[best] < self.cost:
            self.cost, self.point = float(descent.cost[best]), descent.points[best].copy()
            self.history.append((elapsed, float(np.exp(self.cost))))
        if self._checkpoint:
            self._checkpoint()
        if self._budget is not None and elapsed > self._budget:
            raise _OutOfTime


def solve_direct(problem, start, effort, seed, time_budget, checkpoint):
    search = Search(problem, seed, time.perf_counter(), time_budget, checkpoint)
    reason = search.run(start, effort)
    return search.space.setting_at(search.point), search.history, reason
