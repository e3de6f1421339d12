"""One process at a time on each device. The system frees a claim when its process dies."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from polarig.model.errors import DeviceError

_LONGEST_TURN = 30


@contextmanager
def claiming(addresses: Mapping[str, str]) -> Iterator[None]:
    """Hold every address, or raise a DeviceError that says who does."""
    with ExitStack() as held:
        for name, address in addresses.items():
            held.enter_context(_claim(name, address))
        yield


@contextmanager
def _claim(name: str, address: str) -> Iterator[None]:
    # Keyed on the device, so two rig files or two names for one port cannot share it.
    device = os.path.realpath(address) if address.startswith("/") else address.lower()
    stem = _folder() / hashlib.sha256(device.encode()).hexdigest()[:20]
    lock, holder = FileLock(stem.with_suffix(".lock"), mode=0o666), stem.with_suffix(".holder")
    # A lock's file may be deleted only while nobody is between opening and locking it.
    turnstile = FileLock(stem.with_name("turnstile"), timeout=_LONGEST_TURN, mode=0o666)
    try:
        with turnstile:
            lock.acquire(blocking=False)
    except Timeout:
        raise DeviceError(
            f"{name} ({address}) is in use by {_read(holder)}: wait for it, or stop it"
        ) from None
    except OSError as error:
        raise DeviceError(f"cannot claim {name}: {error}") from error
    try:
        command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:3]])
        with suppress(OSError):
            since = time.strftime("%Y-%m-%d %H:%M:%S")
            holder.write_text(f"process {os.getpid()} ({command}), since {since}", "utf-8")
        yield
    finally:
        with suppress(OSError), turnstile:
            lock.release()
            holder.unlink()
            Path(lock.lock_file).unlink()
        lock.release()


def _folder() -> Path:
    folder = Path(tempfile.gettempdir()) / "polarig-claims"
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)  # everyone in the lab must see everyone's claims
    return folder


def _read(holder: Path) -> str:
    try:
        return holder.read_text("utf-8")
    except OSError:
        return "another process"
