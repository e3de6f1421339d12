"""Open a rig in this process, optimize, and read the result.

    python examples/notebook.py RIG.yaml

It runs on a simulated bench. Leave out `sim=True` to use the devices in the rig file.
"""

import sys

import numpy as np

from polarig.controller import open_rig
from polarig.model.decibels import to_dbm

with open_rig(sys.argv[1], sim=True) as rig:
    result = rig.optimize(rates=2)
    print(f"{result.status}: {to_dbm(result.power):.2f} dBm, rates {result.rates.round(2)}")

    # What each user receives from its own stream: h times W, with no conjugate.
    gains = rig.measure(seconds=0.1).gains
    received = np.abs(gains @ result.configuration.beamformers).diagonal() ** 2
    print("received:", ", ".join(f"{to_dbm(watts):.1f} dBm" for watts in received))

    rig.move({"pan": np.radians(10)}, antennas=0)
    rig.set_polarization("RHCP", antennas=0)
    rig.park()
