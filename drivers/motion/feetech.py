"""Feetech STS3215 servos. They have no watchdog, and a goal turns their torque on."""

import math
import struct
from collections.abc import Mapping, Sequence

from polarig.drivers.context import Context
from polarig.drivers.motion.bus import Goal, Identity, ServoState, Steps
from polarig.drivers.motion.packets import FeetechCodec
from polarig.drivers.motion.register_bus import (
    RegisterBus,
    name_bits,
    to_position,
    to_ticks,
    to_units,
)
from polarig.model.rig.gimbals import TICK, BusSpec, GimbalsSpec

_MODEL, _NO_LOAD_RPM = 777, 50
_TORQUE, _PROFILE = 40, 41
# From 0: firmware (two numbers), model, min and max position, phase bits, mode.
_SETTINGS = struct.Struct("<BBxH4xHH5xB14xB")
# From 40: torque, goal, speed, position, voltage, temperature, status, moving.
_STATE = struct.Struct("<BxH2xH8xH4xBBxBB")
_FAULTS = {
    0x01: "voltage",
    0x02: "angle sensor",
    0x04: "overheating",
    0x08: "over-current",
    0x20: "overload",
}
_FINE_SPEED, _MULTI_TURN = 0x04, 0x10
_COARSE_STEPS = Steps(TICK, 50 * TICK, 100 * TICK)
_SIGN = 0x8000


def _signed(word: int) -> int:
    """Feetech writes sign and magnitude."""
    return -(word ^ _SIGN) if word & _SIGN else word


class FeetechBus(RegisterBus):
    codec = FeetechCodec()
    bauds = 1_000_000, 500_000, 250_000, 128_000, 115_200, 76_800, 57_600, 38_400
    id_register, torque_register, lock_register = 5, _TORQUE, 55
    position_register = 56, 2
    steps = _COARSE_STEPS

    def __init__(self, name: str, spec: BusSpec, gimbals: GimbalsSpec, context: Context) -> None:
        super().__init__(name, spec, gimbals, context)
        self._speed_steps: dict[int, float] = {}

    @classmethod
    def describe(cls, table: bytes) -> tuple[str, str]:
        major, minor, number, *_ = _SETTINGS.unpack_from(table)
        return "STS3215" if number == _MODEL else f"model {number}", f"{major}.{minor}"

    def identify(self, ids: Sequence[int]) -> dict[int, Identity]:
        identities = {}
        for servo, status in self.registers.read(ids, 0, _SETTINGS.size).items():
            _, _, number, lowest, highest, phase, mode = _SETTINGS.unpack(status.data)
            self._speed_steps[servo] = TICK if phase & _FINE_SPEED else _COARSE_STEPS.speed
            self._takes_goals[servo] = number == _MODEL and not mode
            wrong = {
                f"model {number} is not an STS3215 ({_MODEL})": number != _MODEL,
                f"its mode (33) is {mode}: set it to 0 with Feetech's FD program": mode,
                "it counts turns: clear bit 4 of register 18 with Feetech's FD program": (
                    phase & _MULTI_TURN
                ),
            }
            problems = [text for text, found in wrong.items() if found]
            problems += self._speed_problems("STS3215", _NO_LOAD_RPM)
            span = to_position(lowest), to_position(highest)
            identities[servo] = Identity(*self.describe(status.data), tuple(problems), span)
        if self._speed_steps:
            self.steps = self.steps._replace(speed=max(self._speed_steps.values()))
        return identities

    def read(self, ids: Sequence[int]) -> dict[int, ServoState]:
        states = {}
        for servo, status in self.registers.read(ids, _TORQUE, _STATE.size).items():
            torque, goal, speed, ticks, decivolts, celsius, bits, moving = _STATE.unpack(
                status.data
            )
            bits |= status.error
            fault = (
                f"hardware error ({name_bits(bits, _FAULTS)}): remove the cause" if bits else None
            )
            states[servo] = ServoState(
                to_position(_signed(ticks)),
                bool(moving),
                torque == 1 and speed != 0,
                to_position(_signed(goal)),
                fault,
                float(celsius),
                decivolts / 10,
            )
        return states

    def engage(self, goals: Mapping[int, Goal]) -> None:
        # In one write, so that torque is never on with an old goal.
        data = {servo: b"\x01" + self._pack(servo, goal) for servo, goal in goals.items()}
        self.registers.write(_TORQUE, data)
        self.registers.read_once(list(goals)[:1], _TORQUE, 1)

    def command(self, goals: Mapping[int, Goal]) -> None:
        self.registers.write(_PROFILE, {servo: self._pack(servo, goals[servo]) for servo in goals})

    def _pack(self, servo: int, goal: Goal) -> bytes:
        ramp = 0
        if math.isfinite(goal.acceleration):
            ramp = to_units(goal.acceleration, self.steps.acceleration, 254)
        # Until a servo's unit of speed is known, the coarse one is the safe guess.
        speed = to_units(goal.speed, self._speed_steps.get(servo, _COARSE_STEPS.speed), _SIGN - 1)
        return struct.pack("<BHHH", ramp, to_ticks(goal.position), 0, speed)

    def _ticks(self, data: bytes) -> int:
        return _signed(int.from_bytes(data, "little"))
