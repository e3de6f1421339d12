"""Routines that measure a rig through its drivers, their fits, and the calibration file."""

from polarig.calibration.estimate import estimate_time
from polarig.calibration.file import ROUTINES, Calibration, load_calibration, save_calibration
from polarig.calibration.health import Health, check_health
from polarig.calibration.procedure import calibrate

__all__ = [
    "ROUTINES",
    "Calibration",
    "Health",
    "calibrate",
    "check_health",
    "estimate_time",
    "load_calibration",
    "save_calibration",
]
