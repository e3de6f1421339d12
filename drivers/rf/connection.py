"""What every instrument shares: one user at a time, and bounded retries on a fresh connection."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from polarig.drivers.context import Context
from polarig.drivers.rf.port import AbsentError
from polarig.drivers.rf.replies import ExchangeError
from polarig.model.errors import DeviceError
from polarig.model.rig.rf import InstrumentSpec

T = TypeVar("T")

_PAUSES = (0.0, 0.3, 1.5, 5.0)
"""Seconds before each retry. The last one repeats, for an instrument that is booting."""


class RefusedError(DeviceError):
    """An instrument understood a setting, and did not take it as given."""


class Connection(ABC):
    """`epoch` changes whenever the instrument may have lost its state."""

    def __init__(self, name: str, spec: InstrumentSpec, context: Context) -> None:
        self.name, self.spec, self.context = name, spec, context
        self.identity: str | None = None
        self.epoch = 0
        self._lock = threading.RLock()
        self._is_open = False
        self._urgent = self._in_use = False

    def __str__(self) -> str:
        return f"{self.name} ({self.spec.type} at {self.spec.address})"

    @abstractmethod
    def _open(self) -> str:
        """Connect, get in step with the instrument, and return its identity."""

    @abstractmethod
    def _release(self) -> None:
        """Let go of whatever is open, without fail."""

    def connect(self) -> None:
        self.attempt(lambda: None)

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            self._release()

    def attempt(self, work: Callable[[], T], *, urgent: bool = False) -> T:
        """Do `work` with the instrument to ourselves, again on a fresh connection if it is lost.

        Urgent work makes things safe, so a request to stop does not end it.
        """
        troubles: list[str] = []
        while True:
            try:
                return self._once(work, urgent)
            except ExchangeError as error:
                self.trace("!", str(error))
                troubles.append(str(error))
                never_there = isinstance(error, AbsentError) and self.identity is None
                if never_there or len(troubles) > self.spec.retries:
                    raise DeviceError(self._give_up(troubles)) from error
            pause = _PAUSES[min(len(troubles), len(_PAUSES)) - 1]
            (self.context.clock.sleep if urgent else self.context.wait)(pause)

    def trace(self, direction: str, text: str) -> None:
        if self.context.trace:
            self.context.trace(self.name, direction, text)

    def _once(self, work: Callable[[], T], urgent: bool) -> T:
        with self._lock:
            # A signal handler can cut into this thread's own exchange. Neither may then read the
            # other's reply, so the intruder gets a connection of its own.
            intruding, self._in_use, self._urgent = self._in_use, True, urgent
            try:
                if intruding or not self._is_open:
                    self._reopen()
                return work()
            except BaseException as error:
                # Ctrl-C too can leave a reply on its way, which must never answer a later query.
                if not (self._is_open and isinstance(error, RefusedError)):
                    self.close()
                raise
            finally:
                self._in_use = intruding
                if intruding:
                    self.close()

    def _reopen(self) -> None:
        self.close()
        self.epoch += 1
        identity = self._open()
        if self.identity not in (None, identity):
            raise DeviceError(
                f"{self} was '{self.identity}' and is now '{identity}': "
                "check that each instrument keeps its address"
            )
        self.identity, self._is_open = identity, True

    def _give_up(self, troubles: list[str]) -> str:
        tries = f" after {len(troubles)} tries" if len(troubles) > 1 else ""
        return (
            f"{self} failed{tries}: {'; then '.join(dict.fromkeys(troubles))}. "
            "Check its power, cable, address and type, and that no other program holds it"
        )
