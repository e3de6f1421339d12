"""Simulated RF instruments, which decode their protocols from the bytes on the wire."""

from polarig.sim.rf.faults import FAULTS
from polarig.sim.rf.rack import Rack

__all__ = ["FAULTS", "Rack"]
