"""Keeps some parts of one instrument in their wanted states, through reconnections."""

from collections.abc import Collection, Mapping

from polarig.drivers.rf.connection import Connection
from polarig.drivers.rf.parts import PartAccess, require_held, strays
from polarig.model.wiring import Part


class Bank:
    def __init__(self, connection: Connection, access: PartAccess) -> None:
        self._connection, self._access = connection, access
        self._wanted: dict[Part, int] = {}
        self._epoch: int | None = None
        """The connection's epoch when it last held all that is wanted."""
        self._disturbed = False

    def set(self, codes: Mapping[Part, int]) -> bool:
        """Send what changed, and return whether anything was sent."""
        wanted, connection = self._wanted, self._connection
        changes = {part: code for part, code in codes.items() if wanted.get(part) != code}
        if not changes and self._epoch == connection.epoch:
            return False
        before = dict(wanted)
        wanted.update(changes)
        try:
            connection.attempt(lambda: self._write(changes, first=not before))
        except BaseException:
            # Some of it may have arrived. Go back to the last state that was accepted whole.
            self._wanted, self._epoch = before, None
            raise
        return True

    def read(self, parts: Collection[Part]) -> dict[Part, float]:
        return self._connection.attempt(lambda: self._access.read(parts, self._wanted))

    def confirm(self) -> bool:
        """Whether the parts have held their states since the last call. Restores them if not."""
        if self._wanted:
            self._connection.attempt(self._audit)
        disturbed, self._disturbed = self._disturbed, False
        return not disturbed

    def _write(self, changes: Mapping[Part, int], first: bool) -> None:
        if first or self._epoch == self._connection.epoch:
            self._access.write(changes)
            self._epoch = self._connection.epoch
        else:
            self._restore()

    def _audit(self) -> None:
        found = self._access.read(self._wanted, self._wanted)
        if self._epoch != self._connection.epoch or strays(found, self._wanted):
            self._restore()

    def _restore(self) -> None:
        self._connection.trace("!", "restoring its state")
        self._disturbed = True
        self._access.write(self._wanted)
        require_held(self._access.read(self._wanted, self._wanted), self._wanted)
        self._epoch = self._connection.epoch
