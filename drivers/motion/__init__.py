"""Everything that moves: the gimbals, and the interface that a servo driver implements."""

from polarig.drivers.motion.bus import Goal, Identity, ServoBus, ServoState, Steps
from polarig.drivers.motion.gimbals import Gimbals

__all__ = ["Gimbals", "Goal", "Identity", "ServoBus", "ServoState", "Steps"]
