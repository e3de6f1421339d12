"""A lab's own baseband as the sounder, over ZeroMQ."""

from polarig.drivers.sdr.sounder import SdrSounder

__all__ = ["SdrSounder"]
