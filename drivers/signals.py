"""Keeps Ctrl-C and SIGTERM from cutting an exchange or a clean-up short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A closed terminal (SIGHUP) and Ctrl-Break exist on some systems only.
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


@contextmanager
def redirecting_signals(instead: Callable[[], None]) -> Iterator[None]:
    """Inside, a signal to stop calls `instead`. Only the main thread ever receives one."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {
        number: signal.signal(number, lambda *_: instead())
        for number in STOP_SIGNALS
        # Under nohup, a closed terminal is no reason to stop.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
