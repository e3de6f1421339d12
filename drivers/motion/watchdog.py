"""Keeps the servos' bus watchdogs fed for as long as this process lives."""

import threading
from collections.abc import Callable

from polarig.drivers.context import Context

# Fractions of the watchdog's time. The thread acts only when checkpoints have stopped coming.
_CHORE_DUE, _THREAD_DUE = 0.45, 0.7
BETWEEN_BUSES = 0.6
"""One round of a large rig's buses can outlast the watchdog, with no checkpoint on the way."""
_THREAD_NAP = 0.025


class Feeder:
    """Feeds at checkpoints, and from a thread during a long solve or a blocked instrument."""

    def __init__(self, feed: Callable[[float], None], context: Context) -> None:
        self._feed = feed
        self._context = context
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="servo watchdog", daemon=True)
        self._thread.start()
        context.upkeep.append(self._chore)

    def close(self) -> None:
        self._context.upkeep.remove(self._chore)
        self._closing.set()
        self._thread.join()

    def _chore(self) -> None:
        self._feed(_CHORE_DUE)

    def _watch(self) -> None:
        while not self._closing.wait(_THREAD_NAP):
            self._feed(_THREAD_DUE)
