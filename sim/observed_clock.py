"""A virtual clock that lets an observer look at the bench at evenly spaced instants."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polarig.sim.clock import VirtualClock


class ObservedClock(VirtualClock):
    """The instants fall where they fall: in a sounding, a servo poll or a change of codes."""

    def __init__(self) -> None:
        super().__init__()
        self._look: Callable[[], None] = lambda: None
        self._due, self._interval = math.inf, math.inf
        self._charged_thread: int | None = None
        self._charged_until = 0.0

    def now(self) -> float:
        if self._charged_thread == threading.get_ident():
            self.sleep(0.0)
        return self._now

    def sleep(self, seconds: float) -> None:
        with self.lock:
            charging = self._charged_thread == threading.get_ident()
            if charging:
                seconds += time.thread_time() - self._charged_until
                self._charged_thread = None  # the observer's own work is free
            end = self._now + seconds
            while self._due <= end:
                self._now, self._due = self._due, self._due + self._interval
                self._look()
            self._now = end
            if charging:
                self._charge()

    @contextmanager
    def observing(self, interval: float, look: Callable[[], None]) -> Iterator[None]:
        self._look, self._interval, self._due = look, interval, self._now + interval
        try:
            yield
        finally:
            self._due = math.inf

    @contextmanager
    def charging_cpu(self) -> Iterator[None]:
        """Count this thread's computing as bench time. Runs then no longer repeat exactly."""
        self._charge()
        try:
            yield
        finally:
            self._charged_thread = None

    def _charge(self) -> None:
        self._charged_thread, self._charged_until = threading.get_ident(), time.thread_time()
