"""The bench's clock, and the lock under which its devices take turns."""

import threading
import time
from abc import ABC, abstractmethod


class BenchClock(ABC):
    """Devices hold `lock` while they handle a message, so they share state without more care."""

    def __init__(self) -> None:
        self.lock = threading.Condition()

    @abstractmethod
    def now(self) -> float:
        """Bench seconds."""

    @abstractmethod
    def sleep(self, seconds: float) -> None:
        """Let bench time pass: a sweep, bytes on a wire, or a controller's wait."""

    def stall(self, seconds: float) -> None:
        """Hold one device up in wall time, as a late reply does, while the others carry on."""
        end = time.perf_counter() + seconds
        with self.lock:
            while (left := end - time.perf_counter()) > 0:
                self.lock.wait(left)


class VirtualClock(BenchClock):
    """Time passes only when something takes time, so a dry run is quick and repeatable."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        with self.lock:
            self._now += seconds


class RealClock(BenchClock):
    """Wall time since the bench was first used, for programs that keep their own clock."""

    def __init__(self) -> None:
        super().__init__()
        self._origin: float | None = None

    def now(self) -> float:
        if self._origin is None:
            self._origin = time.perf_counter()
        return time.perf_counter() - self._origin

    def sleep(self, seconds: float) -> None:
        self.stall(seconds)
