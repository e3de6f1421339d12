"""Holds a whole rig against its file, by asking questions only."""

from collections.abc import Callable
from dataclasses import dataclass

from polarig.drivers.rig import Rig


@dataclass(frozen=True)
class Checkup:
    """What each device that answered says it is, and every mismatch with its remedy."""

    identities: dict[str, str]
    problems: list[str]
    simulated: bool


def check_rig(rig: Rig, progress: Callable[[str, int, int], None] = lambda *_: None) -> Checkup:
    """Inspect a rig that is not connected. No servo is written to, and no RF setting changes."""
    with rig.reserved():
        problems: list[str] = []
        parts = {
            "servos": rig.gimbals.inspect,
            "instruments": rig.instruments.inspect,
            "sounder": rig.sounder.inspect,
        }
        for name, inspect in parts.items():
            progress(f"Asking the {name}", 0, 1)
            problems += inspect()
            progress(f"Asking the {name}", 1, 1)
        return Checkup(rig.identities, problems, rig.simulated)
