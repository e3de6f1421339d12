"""Routines that measure a rig through its drivers, their fits, and the calibration file."""

from polarig.calibration.file import ROUTINES, Calibration, load_calibration, save_calibration

__all__ = ["ROUTINES", "Calibration", "load_calibration", "save_calibration"]
