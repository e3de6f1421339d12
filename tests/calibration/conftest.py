from typing import NamedTuple

import pytest

from polarig.calibration import Calibration, calibrate
from polarig.model.rig import RigSpec
from polarig.sim.bench import Bench
from support.bench import simulated
from support.planted import lean_rig


class Calibrated(NamedTuple):
    spec: RigSpec
    bench: Bench
    calibration: Calibration

    def reopened(self, spec=None, **simulation):
        """The same bench on another day."""
        return simulated(spec or self.spec, seed=1, impairments="harsh", **simulation)


@pytest.fixture(scope="session")
def harsh():
    """Three antennas, with a reversed servo and a reversed shifter among them."""
    spec = lean_rig(3, user_bits=3)
    with simulated(spec, seed=1, impairments="harsh") as (rig, bench):
        return Calibrated(spec, bench, calibrate(rig))
