"""Run trials on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from polarig.controller.studies.trials import Outcome, Trial, run_trial
from polarig.model.errors import PolarigError

_THREAD_SETTINGS = (
    "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)  # fmt: skip
_MOST_ON_WINDOWS = 61


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(trials: Sequence[Trial], workers: int, keep: Callable[[Outcome], None]) -> None:
    """Hand each outcome to `keep` as it arrives. One worker is this process itself."""
    workers = min(workers, len(trials), _MOST_ON_WINDOWS if sys.platform == "win32" else workers)
    if workers <= 1:
        for trial in trials:
            keep(run_trial(trial))
        return
    # Windows can only spawn, and a fork would copy the locks that other threads hold.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    bystanders = set(multiprocessing.active_children())
    started = set()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        with _inheritance_for_workers():
            futures = [pool.submit(run_trial, trial) for trial in trials[:workers]]
            started = set(multiprocessing.active_children()) - bystanders
        futures += [pool.submit(run_trial, trial) for trial in trials[workers:]]
        for future in as_completed(futures):
            keep(future.result())
    except BrokenProcessPool as error:
        raise PolarigError(
            "a worker process died, perhaps for lack of memory: try fewer workers"
        ) from error
    finally:
        # A trial can take minutes, and one that is cut short simply runs again.
        for process in started:
            process.terminate()
        held_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


@contextmanager
def _inheritance_for_workers() -> Iterator[None]:
    """Workers begun in here have one BLAS thread, and no Ctrl-C while they import."""
    before = {name: os.environ.get(name) for name in _THREAD_SETTINGS}
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    if sys.platform != "win32":
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()


def _exit_when_closed(lifeline: Any) -> None:
    """The parent's end closes even when it is killed outright, so no worker outlives it."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(0)
