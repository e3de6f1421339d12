"""Run trials on a Dask cluster."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from importlib import import_module
from importlib.metadata import version
from typing import Any

from polarig.controller.studies.trials import Outcome, Trial, run_trial
from polarig.model.errors import InputError, PolarigError

_CONNECT_SECONDS = 10


def run_on_cluster(trials: Sequence[Trial], address: str, keep: Callable[[Outcome], None]) -> None:
    """Hand each outcome to `keep` as it arrives from the scheduler at `address`."""
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'polarig[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client, warnings.catch_warnings():
        # A user's own scenes travel with the tasks, which Dask would advise against.
        warnings.filterwarnings("ignore", "Sending large graph")
        _check_workers(client)
        try:
            futures = client.map(run_trial, trials, pure=False)
            for future in distributed.as_completed(futures, loop=client.loop):
                keep(future.result())
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise PolarigError(f"the cluster at {address} failed: {error}") from error


def _check_workers(client: Any) -> None:
    """Another release could give other numbers."""
    ours = version("polarig")
    for worker, theirs in client.run(version, "polarig", on_error="return").items():
        if theirs != ours:
            found = f"polarig {theirs}" if isinstance(theirs, str) else "no polarig"
            raise InputError(f"the Dask worker {worker} has {found}: install polarig {ours} there")
