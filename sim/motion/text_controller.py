"""A microcontroller that drives gimbal axes on the text commands that a rig file describes."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from string import Formatter

from polarig.model.rig.gimbals import MIDDLE_TICK, TICK, TextSpec
from polarig.sim.clock import BenchClock
from polarig.sim.faults import FaultPlan
from polarig.sim.motion.servo import Servo
from polarig.sim.motion.wiring import SerialDevice
from polarig.sim.wire import Line

_BOOT_TIME = 0.8
_BANNER = "gimbal controller starting", "ready"
_IDENTITY = "simulated gimbal controller 1.0"
_TICKS_PER_DEGREE = math.radians(1) / TICK


class TextController(SerialDevice):
    """Opening the port restarts it. It ignores input while it boots, then prints a banner.

    `own_profile` is the speed and acceleration, in degrees, for commands that give none.
    """

    def __init__(
        self,
        name: str,
        baud: int,
        clock: BenchClock,
        faults: FaultPlan,
        dialect: TextSpec,
        servos: Sequence[Servo],
        own_profile: tuple[float, float],
    ) -> None:
        super().__init__(name, baud, clock, faults)
        self._dialect = dialect
        self._servos = {servo.id: servo for servo in servos}
        self._own_profile = own_profile
        self._awake_at = 0.0
        self._banner_due = False
        commands = [(dialect.move, self._move), (dialect.stop, self._stop)]
        if dialect.feedback:
            commands.append((dialect.position, self._position))
        self._commands = [(_pattern(text), action) for text, action in commands if text]

    def attach(self, line: Line) -> Callable[[bytes], None]:
        self._restart()
        return super().attach(line)

    def _restart(self) -> None:
        now = self._clock.now()
        self._awake_at, self._banner_due = now + _BOOT_TIME, True
        for servo in self._servos.values():
            servo.reset(now)

    def _take(self, buffer: bytearray) -> Callable[[], bytes] | None:
        line, found, rest = bytes(buffer).partition(self._dialect.terminator.encode())
        if not found:
            return None
        buffer[:] = rest
        return partial(self._respond, line.decode("latin-1").strip())

    def _respond(self, line: str) -> bytes:
        if self._faults.strikes("controller-reset", self.name):
            self._restart()
        if self._clock.now() < self._awake_at:
            return b""
        banner = b"".join(map(self._line, _BANNER)) if self._banner_due else b""
        self._banner_due = False
        return banner + self._obey(line)

    def _obey(self, line: str) -> bytes:
        if line == self._dialect.identify:
            return self._line(_IDENTITY)
        for pattern, action in self._commands:
            if match := pattern.fullmatch(line):
                fields = {name: float(value) for name, value in match.groupdict().items()}
                if "id" not in fields:
                    replies = [action(servo, fields) for servo in self._servos.values()]
                    return self._line(replies[0])
                servo = self._servos.get(int(fields["id"]))
                if servo is None or not servo.addressed(self._clock.now()):
                    return self._line("ERROR no such axis")
                if servo.suffers("servo-write-lost"):
                    return b""
                reply = self._line(action(servo, fields))
                return reply and self._over_the_wire(servo, reply)
        return self._line("ERROR unknown command")

    def _move(self, servo: Servo, fields: dict[str, float]) -> str:
        goal = MIDDLE_TICK + (fields["angle"] - self._centre) * _TICKS_PER_DEGREE
        speed = fields.get("speed") or self._own_profile[0]
        ramp = fields.get("acceleration") or self._own_profile[1]
        servo.drive(self._clock.now(), goal, speed * _TICKS_PER_DEGREE, ramp * _TICKS_PER_DEGREE)
        return self._dialect.ok

    def _stop(self, servo: Servo, fields: dict[str, float]) -> str:
        servo.shaft.halt(self._clock.now())
        return self._dialect.ok

    def _position(self, servo: Servo, fields: dict[str, float]) -> str:
        degrees = (servo.shaft.at(self._clock.now())[0] - MIDDLE_TICK) / _TICKS_PER_DEGREE
        angle = round(degrees + self._centre, 3) + 0.0
        return self._dialect.position_reply.format(id=servo.id, angle=angle)

    @property
    def _centre(self) -> float:
        return math.degrees(self._dialect.centre)

    def _line(self, text: str) -> bytes:
        return (text + self._dialect.terminator).encode() if text else b""


def _pattern(template: str) -> re.Pattern[str]:
    parts = (
        re.escape(literal) + (rf"\s*(?P<{name}>[-+]?\d+(?:\.\d*)?)" if name else "")
        for literal, name, _, _ in Formatter().parse(template.strip())
    )
    return re.compile("".join(parts))
