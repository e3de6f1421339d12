"""Optimizers, the closed loop, run records, the service, reports and the command line.

The names below are the public interface. Each is imported on first use, so that the command line
starts without loading numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from polarig.controller.control import Controller, open_rig
    from polarig.controller.dry_run.simulation import Simulation
    from polarig.controller.loop.result import RunResult
    from polarig.controller.manual import Measurement
    from polarig.controller.service.client import Client, RemoteResult
    from polarig.controller.service.errors import BusyError, ControlError, ServiceTimeoutError
    from polarig.controller.service.messages import State, Telemetry, Weights
    from polarig.controller.solvers import Problem, Solution, solve
    from polarig.controller.tracking.policy import TrackingPolicy
    from polarig.controller.tracking.tracker import Tracker, Update

__all__ = [
    "BusyError",
    "Client",
    "ControlError",
    "Controller",
    "Measurement",
    "Problem",
    "RemoteResult",
    "RunResult",
    "ServiceTimeoutError",
    "Simulation",
    "Solution",
    "State",
    "Telemetry",
    "Tracker",
    "TrackingPolicy",
    "Update",
    "Weights",
    "open_rig",
    "solve",
]

_HOMES = {
    "control": ("Controller", "open_rig"),
    "dry_run.simulation": ("Simulation",),
    "loop.result": ("RunResult",),
    "manual": ("Measurement",),
    "service.client": ("Client", "RemoteResult"),
    "service.errors": ("BusyError", "ControlError", "ServiceTimeoutError"),
    "service.messages": ("State", "Telemetry", "Weights"),
    "solvers": ("Problem", "Solution", "solve"),
    "tracking.policy": ("TrackingPolicy",),
    "tracking.tracker": ("Tracker", "Update"),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
