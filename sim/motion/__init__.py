"""Simulated gimbals: their mechanics, and servos that speak the wire protocols."""

from polarig.sim.motion.faults import FAULTS
from polarig.sim.motion.mechanics import Mechanics
from polarig.sim.motion.truth import Score

__all__ = ["FAULTS", "Mechanics", "Score"]
