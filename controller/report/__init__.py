"""Pages and exports from a run folder or a calibration file."""

from polarig.controller.report.writing import write_report

__all__ = ["write_report"]
