"""A readable log of every exchange with a device."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polarig.drivers.context import Clock, Tracer
from polarig.model.errors import InputError

_LINE = re.compile(rb" *\d+\.\d{4}  .+ [<>!] ")


@contextmanager
def tracing(path: Path, clock: Clock) -> Iterator[Tracer]:
    """Append lines of rig time, device, direction and text to `path`."""
    try:
        if _holds_something_else(path):
            raise InputError(f"{path} is not a trace, so none is added to it: choose another name")
        file = path.open("a", encoding="utf-8", buffering=1)
    except OSError as error:
        raise InputError(f"cannot write the trace to {path}: {error.strerror}") from error
    lock, start = threading.Lock(), clock.now()

    def trace(device: str, direction: str, text: str) -> None:
        # A full disk must not keep a stop command from reaching its device.
        with lock, suppress(OSError):
            file.write(f"{clock.now() - start:10.4f}  {device:<8} {direction} {text}\n")

    try:
        yield trace
    finally:
        with suppress(OSError):
            file.close()


def _holds_something_else(path: Path) -> bool:
    # /dev/stderr may lead to a log that has other lines.
    if not path.is_file() or path.is_relative_to("/dev"):
        return False
    with path.open("rb") as file:
        first = file.readline(200)
    return bool(first) and not _LINE.match(first)
