"""A servo's output shaft, as a function of time. Positions are in encoder ticks."""

import math
from collections.abc import Callable
from typing import NamedTuple

MOST_PHASES = 5
_STEEPEST = 1e7  # ticks/s^2, for a profile with no ramp


class Phase(NamedTuple):
    """Constant acceleration from `time` on."""

    time: float
    position: float
    velocity: float = 0.0
    acceleration: float = 0.0

    def at(self, time: float) -> tuple[float, float]:
        elapsed = time - self.time
        velocity = self.velocity + self.acceleration * elapsed
        return self.position + (self.velocity + velocity) / 2 * elapsed, velocity


class Shaft:
    """Follows `phases`, the last of which is rest, but stops dead at the time `cutoff`.

    `observer` is told just before the future changes, so that it can first account for the past.
    """

    def __init__(self, position: float) -> None:
        self.phases = [Phase(0.0, position)]
        self.cutoff = math.inf
        self.stuck = False
        self.observer: Callable[[float], None] = lambda now: None

    @property
    def end(self) -> float:
        return min(self.phases[-1].time, self.cutoff)

    def at(self, now: float) -> tuple[float, float]:
        """Position, and velocity in ticks/s."""
        time = min(now, self.cutoff)
        if time >= self.phases[-1].time:
            return self.phases[-1].position, 0.0
        phase = next((p for p in reversed(self.phases) if p.time <= time), self.phases[0])
        position, velocity = phase.at(time)
        return position, velocity if now < self.cutoff else 0.0

    def halt(self, now: float) -> None:
        if self.phases[-1].time > min(now, self.cutoff):
            self.place(now, self.at(now)[0])

    def place(self, now: float, position: float) -> None:
        self.observer(now)
        self.phases = [Phase(min(now, self.cutoff), position)]

    def run(self, now: float, goal: float, speed: float, acceleration: float) -> None:
        """Head for `goal` on a trapezoidal profile, from the present velocity."""
        position, velocity = self.at(now)
        if self.stuck or (position == goal and velocity == 0):
            return
        ramp = min(acceleration, _STEEPEST)
        self.observer(now)
        self.phases = phases = [Phase(now, position, velocity)]

        def extend(push: float, seconds: float) -> None:
            phases[-1] = last = Phase(*phases[-1][:3], push)
            phases.append(Phase(last.time + seconds, *last.at(last.time + seconds)))

        if velocity * (goal - position) < 0 or velocity**2 > 2 * ramp * abs(goal - position):
            extend(-math.copysign(ramp, velocity), abs(velocity) / ramp)
        distance, initial = abs(goal - phases[-1].position), abs(phases[-1].velocity)
        sense = math.copysign(1, goal - phases[-1].position)
        peak = min(speed, math.sqrt(ramp * distance + initial**2 / 2))
        if peak > 0:
            cruise = distance - (abs(peak**2 - initial**2) + peak**2) / (2 * ramp)
            extend(sense * math.copysign(ramp, peak - initial), abs(peak - initial) / ramp)
            extend(0.0, max(cruise, 0) / peak)
            extend(-sense * ramp, peak / ramp)
        phases[-1] = Phase(phases[-1].time, goal)

    def jam(self, fraction: float) -> None:
        """Stick for good, once this fraction of the present move's time has passed."""
        start, end = self.phases[0].time, self.phases[-1].time
        time = start + fraction * (end - start)
        phases = [phase for phase in self.phases if phase.time < time]
        self.phases = [*phases, Phase(time, phases[-1].at(time)[0])]
        self.stuck = True
