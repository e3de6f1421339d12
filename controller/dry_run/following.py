"""Scores tracking against the simulated bench's truth, between updates as well as at them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarig.controller.loop.capability import Capability
from polarig.controller.loop.polishing import polish
from polarig.controller.solvers import Problem, solve
from polarig.model.arrays import Complex, Real
from polarig.model.channel import radiated_power, sinrs, sinrs_for
from polarig.model.configuration import Configuration
from polarig.model.decibels import to_db, to_dbm
from polarig.model.errors import UnreachableError
from polarig.model.feeds import FeedModel
from polarig.model.scene import Scene
from polarig.sim.bench import Bench
from polarig.sim.observed_clock import ObservedClock

_SAMPLE_INTERVAL = 0.00731
"""Not a multiple or a fraction of any usual update interval."""


@dataclass(frozen=True, eq=False)
class Moment:
    scene: Scene
    feeds: FeedModel
    reached: Configuration
    watts: float


class Referee:
    """Set `beamformers` to each W as it is published. Every `stride` samples, a moment is kept."""

    def __init__(self, bench: Bench, rates: Sequence[float], stride: int) -> None:
        self.beamformers: Complex | None = None
        self._bench, self._rates = bench, np.array(rates)
        self._samples = self._met = 0
        self._each_met: Real = np.zeros(len(rates))
        self._watts = 0.0
        self.moments: list[Moment] = []
        self._stride = stride

    def summary(self) -> dict[str, Any]:
        """Shares of the time, and radiated power with its margin. Solving the optima takes a while.

        `excess_db` is the mean of each moment's dB above its optimum. `excess_of_means_db` compares
        mean watts instead, at those same moments.
        """
        used = np.array([moment.watts for moment in self.moments])
        optima = np.array([self._optimum(moment) for moment in self.moments])
        return {
            "met": self._met / self._samples,
            "met_each": (self._each_met / self._samples).tolist(),
            "power_dbm": to_dbm(self._watts / self._samples),
            "excess_db": float(np.mean(10 * np.log10(used / optima))),
            "excess_of_means_db": to_db(used.mean() / optima.mean()),
            "samples": self._samples,
            "moments": len(used),
        }

    def sample(self) -> None:
        bench, beamformers = self._bench, self.beamformers
        if beamformers is None:
            return
        feeds, codes = bench.air.feeds, bench.rack.codes()
        met = sinrs(bench.true_gains(), beamformers, bench.rig.noise) >= sinrs_for(self._rates)
        watts = radiated_power(beamformers, feeds.tx_polarization(codes))
        if self._samples % self._stride == self._stride // 2:
            reached = Capability(bench.rig, feeds).configuration(bench.mechanics.rotations(), codes)
            self.moments.append(Moment(bench.air.scene, feeds, reached, watts))
        self._samples += 1
        self._met += bool(met.all())
        self._each_met += met
        self._watts += watts

    def _optimum(self, moment: Moment) -> float:
        """The least watts found for gimbals and feeds that knew this moment and jumped there."""
        rig, flaws = self._bench.rig, self._bench.flaws
        capability = Capability(rig, moment.feeds)
        problem = Problem(
            moment.scene,
            self._rates,
            rig.noise,
            float(flaws.radiators.directivity.mean()),
            rig.array.max_tilt,
            capability.freedom,
            moment.reached,
            rig.gimbals.kinematics,
        )
        with suppress(UnreachableError):
            return polish(
                problem,
                lambda rotations: flaws.radiators.port_channels(moment.scene, rotations),
                solve(problem).configuration,
                flaws.alignment.mount,
                hold_roll=capability.roll_is_spare,
            ).power
        return moment.watts


@contextmanager
def refereeing(
    bench: Bench | None, rates: Sequence[float], seconds: float, moments: int = 6
) -> Iterator[Referee | None]:
    """Watch for about `seconds`. Only a bench that keeps its own time can be held still to look."""
    if bench is None or not isinstance(bench.clock, ObservedClock):
        yield None
        return
    referee = Referee(bench, rates, max(round(seconds / _SAMPLE_INTERVAL / moments), 1))
    with bench.clock.observing(_SAMPLE_INTERVAL, referee.sample):
        yield referee
