"""What every driver of one rig shares: its clock, its trace, and the request to stop."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from polarig.model.errors import StoppedError


class Clock(Protocol):
    """Rig time, in seconds. Drivers wait for hardware on this clock and on no other."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class SystemClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


Tracer = Callable[[str, str, str], None]
"""Takes a device's name, ">" (sent), "<" (received) or "!" (trouble), and readable text."""

_LONGEST_NAP = 0.02


@dataclass
class Context:
    """`upkeep` holds the chores that must not wait, such as feeding a bus watchdog."""

    clock: Clock = field(default_factory=SystemClock)
    trace: Tracer | None = None
    halt: threading.Event = field(default_factory=threading.Event)
    upkeep: list[Callable[[], None]] = field(default_factory=list)

    def checkpoint(self) -> None:
        """Call between exchanges, holding no device's lock, and never while making things safe."""
        if self.halt.is_set():
            raise StoppedError("stopped on request")
        for chore in self.upkeep:
            chore()

    def wait(self, seconds: float) -> None:
        """Let rig time pass, without missing a stop or a chore."""
        end = self.clock.now() + seconds
        while (left := end - self.clock.now()) > 1e-9:
            self.clock.sleep(min(left, _LONGEST_NAP))
            self.checkpoint()
