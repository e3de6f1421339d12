"""Questions and answers over a serial line to a microcontroller that may restart."""

import re
from collections.abc import Callable, Iterable

from polarig.drivers.context import Context
from polarig.drivers.motion.port import Port
from polarig.model.errors import DeviceError
from polarig.model.rig.gimbals import BusSpec, TextSpec

_ATTEMPTS = 3
_BOOT_POLL = 0.5
_LINE_BYTES = 80
_LOST_REPLIES = 2  # a longer silence is taken for a boot


class TextLine:
    """`restarted` is called when the controller is seen to have restarted. Not thread-safe."""

    def __init__(
        self,
        name: str,
        spec: BusSpec,
        dialect: TextSpec,
        context: Context,
        restarted: Callable[[], None],
    ) -> None:
        self._name = name
        self._spec = spec
        self._dialect = dialect
        self._clock = context.clock
        self._restarted = restarted
        self._port = Port(name, spec, context)
        self.identity = ""
        self.last_heard = ""
        self._banner: set[str] = set()

    def open(self) -> None:
        if not self._port.is_open:
            self._port.open()
            self._restarted()
            self._banner |= self._shake_hands()

    def close(self) -> None:
        self._port.close()

    def ask(self, text: str, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The answer, if one fits. Every command is absolute, so it is safe to repeat."""
        for _ in range(_ATTEMPTS):
            self.open()
            lines = self._exchange(text)
            self.last_heard = lines[-1] if lines else ""
            if len(lines) == 1 and (match := pattern.fullmatch(lines[0])):
                return match
            self._shake_hands(lines if len(lines) > 1 else self._banner.intersection(lines))
        return None

    def tell(self, text: str) -> None:
        """Send a command that has no answer, and wait until the controller has dealt with it."""
        self.open()
        self._overhear()
        with self._port.exchange((text + self._dialect.terminator).encode()):
            self._port.trace(">", text)
        if (lines := self._exchange(self._dialect.identify)) != [self.identity]:
            self._shake_hands(lines)
            if len(lines) > 1:
                self._port.trace("!", f"{text!r} drew {lines[0]!r}")

    def check_alive(self) -> None:
        self.open()
        if (lines := self._exchange(self._dialect.identify)) != [self.identity]:
            self._shake_hands(lines)

    def _shake_hands(self, already_heard: Iterable[str] = ()) -> set[str]:
        """Wait out a boot, until the same one line comes twice in a row. Returns the banner."""
        deadline = self._clock.now() + self._dialect.boot
        previous: list[str] = []
        said, heard, silences = set(already_heard), 0, 0
        while (lines := self._exchange(self._dialect.identify)) != previous or len(lines) != 1:
            said.update(lines)
            previous = lines
            heard += bool(lines)
            if heard > _LINE_BYTES or (not lines and self._clock.now() >= deadline):
                self.close()
                raise DeviceError(
                    f"bus {self._name}: no steady answer to {self._dialect.identify!r} on "
                    f"{self._spec.port} at {self._spec.baud} baud: check the baud rate, "
                    "text.terminator and text.boot, and that the controller is running"
                )
            if not lines:
                silences += 1
                self._clock.sleep(_BOOT_POLL)
        self.identity = lines[0]
        banner = said - {self.identity, self._dialect.ok}
        if banner or silences > _LOST_REPLIES:
            self._restarted()
        return banner

    def _exchange(self, text: str) -> list[str]:
        """The lines that answer `text`, less its echo: one, unless more were already coming."""
        terminator = self._dialect.terminator.encode()
        unasked = self._overhear()
        stream = b""
        lines: list[str] = []
        with self._port.exchange(text.encode() + terminator, _LINE_BYTES):
            self._port.trace(">", text)
            while self._port.waiting and not (lines and not stream):
                *whole, stream = (stream + self._port.read_available()).split(terminator)
                lines += [line for line in _decoded(whole) if line != text]
                stream = stream.lstrip()
        for line in lines:
            self._port.trace("<", line)
        # The banner may have come before the first question.
        return lines if self.identity else unasked + lines

    def _overhear(self) -> list[str]:
        """The lines that came between two commands. Only a banner among them means anything."""
        lines = _decoded(self._port.read_unasked().split(self._dialect.terminator.encode()))
        if not self._banner.isdisjoint(lines):
            self._port.trace("!", "it has restarted")
            self._restarted()
        return lines


def _decoded(lines: Iterable[bytes]) -> list[str]:
    return [text for line in lines if (text := line.decode("ascii", "replace").strip())]
