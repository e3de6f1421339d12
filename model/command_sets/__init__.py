"""Command sets: what to say to each type of instrument, as data that a lab can extend."""

from polarig.model.command_sets.checks import problems
from polarig.model.command_sets.library import DRIVER_GROUP, command_set, shipped_types
from polarig.model.command_sets.schema import CommandSet

__all__ = ["DRIVER_GROUP", "CommandSet", "command_set", "problems", "shipped_types"]
