"""VISA instruments: shifters, attenuators, switches, VNAs, generators and power sensors."""

from polarig.drivers.rf.feeds import Feeds
from polarig.drivers.rf.instruments import Instruments
from polarig.drivers.rf.plugins import InstrumentDriver
from polarig.drivers.rf.sounder import open_sounder

__all__ = ["Feeds", "InstrumentDriver", "Instruments", "open_sounder"]
