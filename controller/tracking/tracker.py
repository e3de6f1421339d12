"""The tracking loop. It knows the world only through the rig's drivers."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from polarig.controller.loop.capability import Capability
from polarig.controller.loop.exploring import Progress
from polarig.controller.loop.poses import joints_toward, survey_rotations
from polarig.controller.loop.result import Request
from polarig.controller.loop.survey import OnFault, with_fault_hint
from polarig.controller.solvers.reasons import why_crowded
from polarig.controller.tracking.policy import TrackingPolicy
from polarig.controller.tracking.prediction import Predictor
from polarig.controller.tracking.retuning import Retuner, Side
from polarig.controller.tracking.steering import LOOKS, Move, Steering
from polarig.controller.tracking.weights import Experience, lasting_beamformers
from polarig.drivers.rig import Rig
from polarig.drivers.sounder import Reading
from polarig.model.arrays import Complex, Real
from polarig.model.channel import rates_of, sinrs
from polarig.model.configuration import Configuration
from polarig.model.errors import AntennaError, UnreachableError
from polarig.model.feeds import Codes, FeedModel

_LOOK_INTERVAL = 0.15
_POLL_MOVING, _POLL_RESTING, _AUDIT_INTERVAL = 0.3, 2.0, 2.0
_COARSE_SLOWDOWN = 10
_SPEED_SHARE = 0.5
"""Of the gimbals' top speed: a turning antenna changes its links too."""
_FIRST_ERROR = 0.1**2


class _Chore(Enum):
    """What is done between two updates. Each takes its own time, and so needs its own margin."""

    THINK = auto()
    RETUNE_ANTENNAS = auto()
    RETUNE_USERS = auto()
    START_MOVE = auto()
    POLL_SERVOS = auto()
    AUDIT_FEEDS = auto()


_RETUNING: dict[Side, _Chore] = {"antennas": _Chore.RETUNE_ANTENNAS, "users": _Chore.RETUNE_USERS}


@dataclass(frozen=True, eq=False)
class Update:
    """A new W, in `configuration` with the poses and polarizations that it is for.

    `rates` (K,) are those expected of it, and `met` says that all reach their targets. `achieved`
    (K,) are the rates that the previous W gave, by this update's sounding. `time` is the rig's
    clock, and `received` is `time.perf_counter()` when the channel estimate came in.
    """

    configuration: Configuration
    rates: Real
    met: bool
    achieved: Real
    moving: bool
    time: float
    received: float


def checked_rates(rig: Rig, rates: float | Sequence[float] | None) -> Request:
    request = Request.for_rig(rig.spec, rates)
    if reason := why_crowded(request.targets, rig.spec.array.count):
        raise UnreachableError(reason)
    return request


class Tracker:
    """`Controller.track` makes one. Call `step` in a loop, and give each W to the baseband.

    `moves` counts the gimbals' moves since the first update, `refreshes` those made only to learn,
    and `travel` is the radians that all servos together were sent.
    """

    def __init__(
        self,
        rig: Rig,
        feeds: FeedModel,
        request: Request,
        policy: TrackingPolicy,
        on_fault: OnFault = "stop",
    ) -> None:
        spec = rig.spec
        self.policy, self.rates, self._targets = policy, request.rates, request.targets
        self.moves = self.refreshes = 0
        self.travel = 0.0
        self._rig, self._feeds, self._on_fault, self._noise = rig, feeds, on_fault, spec.noise
        self._capability = Capability(spec, feeds)
        self._retuner = Retuner(self._capability)
        self._sides = self._retuner.sides if policy.retunes else []
        self._steering = Steering(spec, rig.gimbals, policy)
        self._steers = policy.steers and rig.gimbals.usable_tilt > 0
        self._working = ~rig.gimbals.frozen | (on_fault != "drop")
        self._links = np.argwhere(np.ones((spec.users.count, spec.array.count)))
        self._experience = {
            chore: Experience(policy.interval, np.full(spec.users.count, _FIRST_ERROR))
            for chore in _Chore
        }
        self._move: Move | None = None
        self._moving = False
        self._retunes = 0
        self._retune_due = self._poll_due = self._audit_due = self._look_due = -math.inf

    def set_rates(self, rates: float | Sequence[float] | None) -> None:
        """New targets in bit/s/Hz, from the next update on."""
        request = checked_rates(self._rig, rates)
        self.rates, self._targets = request.rates, request.targets

    def step(self) -> Update:
        """Do one chore, wait until the next update is due, sound, and return at once with W."""
        with self._rig.operation():
            chore, experience = self._chore, self._experience[self._chore]
            tried = self._despite_faults(lambda: self._do(chore))
            if tried is None:
                self._rig.context.wait(self._sounding_due - self._now())
            self._sounding_due = self._now() + self.policy.interval
            gains, moment = self._sound()
            received = time.perf_counter()

            achieved = self._sinrs(gains)
            worst = achieved if tried is None else np.minimum(achieved, self._sinrs(tried))
            experience.note_error(self._sinrs(self._predictor.at(moment)), worst)
            self._predictor.observe(gains, moment, retuned=tried is not None)
            published = self._published
            rates = self._renew_weights()
            experience.note_lifetime(self._published - published)
        configuration = Configuration(self._rotations, self._tx, self._rx, self._beamformers)
        met = bool((rates >= self.rates).all())
        return Update(
            configuration, rates, met, rates_of(achieved), self._moving, self._published, received
        )

    def acquire(self, progress: Progress) -> None:
        """Find the users, aim at them and tune, before anyone is served."""
        rig = self._rig
        with rig.operation():
            codes = self._retuner.usable(rig.feeds.read())
            if self._steers:
                self._tour(progress)
            self._set(codes)
            self._settle_in()
            for done in range(2 * self._steers):
                progress("Aiming", done, 2)
                if move := self._plan_at_once():
                    self._go(move.joints)
                    self._settle_in()
                progress("Aiming", done + 1, 2)
            self._rotations, self._sounding_due = rig.gimbals.rotations(), self._now()
            self._renew_weights()
            for _ in range(len(_Chore) + 4):  # a first experience of the chores
                self.step()

    def _renew_weights(self) -> Real:
        """Choose the next chore and a W that outlasts it. Returns the rates to expect."""
        self._published = now = self._now()
        self._chore = self._next_chore(now)
        usual, coming = self._experience[_Chore.THINK], self._experience[self._chore]
        first, last = self._predictor.at(now), self._predictor.at(now + coming.lifetime)
        error = np.maximum(usual.error, coming.error)
        self._beamformers = lasting_beamformers(
            first, last, error, self._tx, self._targets, self._noise, self.policy.max_power
        )
        return rates_of(self._sinrs(first))

    def _next_chore(self, now: float) -> _Chore:
        if self._move:
            return _Chore.START_MOVE
        if now >= self._poll_due:
            return _Chore.POLL_SERVOS
        if now >= self._audit_due:
            return _Chore.AUDIT_FEEDS
        if self._sides and now >= self._retune_due:
            return _RETUNING[self._sides[self._retunes % len(self._sides)]]
        return _Chore.THINK

    def _do(self, chore: _Chore) -> Complex | None:
        """Returns the gains (K,M) under the codes that were tried, if any were."""
        if self._steers and not self._moving and self._now() >= self._look_due:
            self._look()
        match chore:
            case _Chore.THINK if self._steers:
                self._move = self._steering.think(self._targets, self._working)
            case _Chore.RETUNE_ANTENNAS | _Chore.RETUNE_USERS:
                return self._retune(bold=False)
            case _Chore.START_MOVE:
                self._start_move()
            case _Chore.POLL_SERVOS:
                self._poll_servos()
            case _Chore.AUDIT_FEEDS:
                self._rig.sounder.confirm()
                self._rig.feeds.confirm()
                self._audit_due = self._after(_AUDIT_INTERVAL)
        return None

    def _retune(self, bold: bool) -> Complex:
        trial = self._retuner.trial(self._sides[self._retunes % len(self._sides)], self._codes)
        self._rig.feeds.set(trial.codes)
        tried, moment = self._sound()
        present = self._predictor.at(moment)
        self._set(self._retuner.conclude(trial, present, tried, self._targets, bold))
        self._retunes += 1
        slowdown = 1 if self._retuner.is_gentle else _COARSE_SLOWDOWN
        self._retune_due = self._after(slowdown * self.policy.retune)
        return tried

    def _start_move(self) -> None:
        move, self._move, gimbals = self._move, None, self._rig.gimbals
        assert move
        self._steering.forget_pose()
        self.moves += 1
        self.refreshes += move.reason == "refresh"
        self.travel += float(np.abs(move.joints - gimbals.joints()).sum())
        gimbals.start_move(move.joints, _SPEED_SHARE * self._rig.spec.gimbals.speed)
        self._moving, self._poll_due = True, self._after(_POLL_MOVING)

    def _poll_servos(self) -> None:
        gimbals = self._rig.gimbals
        if self._moving:
            self._moving = gimbals.moving()
        else:
            gimbals.confirm()
        self._rotations = gimbals.rotations()
        self._poll_due = self._after(_POLL_MOVING if self._moving else _POLL_RESTING)

    def _look(self) -> None:
        predictor, efficiency = self._predictor, np.linalg.norm(self._tx, axis=1)
        self._steering.look(predictor.at(predictor.time) / efficiency, predictor.time)
        self._look_due = self._now() + _LOOK_INTERVAL

    def _tour(self, progress: Progress) -> None:
        """Hear every user from all round the cone, and come back."""
        gimbals, antennas = self._rig.gimbals, self._rig.spec.array.count
        start, count = gimbals.joints(), min(max(32 // antennas, 3), 9)
        poses = survey_rotations(antennas, gimbals.usable_tilt, count, vary_roll=False)
        tour = [joints_toward(gimbals, rotations, start, spare_roll=True) for rotations in poses]
        tour.append(joints_toward(gimbals, gimbals.rotations(), start, spare_roll=True))
        gimbals.check_plan(tour)
        states = self._capability.sounding_states
        for done, joints in enumerate(tour):
            progress("Finding the users", done, len(tour))
            self._go(joints)
            powers = []
            for codes in states:
                self._set(codes)
                powers.append(np.abs(self._sound()[0] / np.linalg.norm(self._tx, axis=1)) ** 2)
            # Matched polarizations give about twice the mean over orthogonal ones.
            power = np.mean(powers, axis=0) * min(len(states), 2)
            self._steering.learner.arrive(gimbals.rotations()[..., 2], power)
        progress("Finding the users", len(tour), len(tour))

    def _settle_in(self) -> None:
        """Tune the polarizations to a new pose."""
        self._predictor = Predictor(*self._sound(), self.policy.interval)
        for _ in range(5 * len(self._sides)):
            for _ in range(2):
                self._predictor.observe(*self._sound())
            self._retune(bold=True)
            self._predictor.observe(*self._sound(), retuned=True)

    def _plan_at_once(self) -> Move | None:
        steering = self._steering
        steering.forget_pose()
        for _ in range(LOOKS):
            self._rig.context.wait(_LOOK_INTERVAL / 2)
            self._predictor = Predictor(*self._sound(), self.policy.interval)
            self._look()
        move = steering.think(self._targets, self._working)
        while steering.is_thinking:
            self._rig.context.checkpoint()
            move = steering.think(self._targets, self._working)
        steering.forget_pose()
        self._predictor = Predictor(*self._sound(), self.policy.interval)
        return move

    def _go(self, joints: Real) -> None:
        self._despite_faults(lambda: self._rig.move(joints))

    def _set(self, codes: Codes) -> None:
        self._rig.feeds.set(codes)
        self._codes = codes
        self._tx, self._rx = self._feeds.tx_polarization(codes), self._feeds.rx_polarization(codes)

    def _sound(self) -> tuple[Complex, float]:
        """The gains (K,M), and when they held. The servos and feeds are checked by chores."""
        readings: list[Reading] = []
        seconds = np.full(len(self._links), self.policy.pilot)
        self._rig.sounder.measure(self._links, seconds, readings.append)
        gains = np.reshape([reading.value for reading in readings], (-1, len(self._working)))
        return gains * self._working, (readings[0].time + readings[-1].time) / 2

    def _despite_faults(self, action: Callable[[], Complex | None]) -> Complex | None:
        try:
            return action()
        except AntennaError as error:
            if self._on_fault == "stop":
                raise with_fault_hint(error) from None
            self._rig.gimbals.freeze(error.antennas)
            self._working = ~self._rig.gimbals.frozen | (self._on_fault != "drop")
            if not self._working.any():
                raise
            self._steering.forget_pose()
            self._moving = False
            return None

    def _sinrs(self, gains: Complex) -> Real:
        return sinrs(gains, self._beamformers, self._noise)

    def _after(self, seconds: float) -> float:
        """When a chore is next due. However slow the sounder is, every chore gets its turn."""
        return self._now() + max(seconds, 5 * self._experience[_Chore.THINK].lifetime)

    def _now(self) -> float:
        return self._rig.clock.now()
