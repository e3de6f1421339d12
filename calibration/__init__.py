"""Routines that measure a rig, their fits, and the calibration file."""
