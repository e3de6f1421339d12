"""The SINR of received QPSK symbols, against the SINR that the service reports with each W.

python benchmarks/baseband.py

examples/baseband.py runs as its own process. It is also the rig's sounder, so both the channel
estimates and the verdict come from samples that went through the simulated bench.
"""

import argparse
import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from polarig.controller import Client, Controller, Simulation
from polarig.controller.dry_run.stage import Stage
from polarig.controller.rig_template import rig_text
from polarig.controller.service.server import Service
from polarig.controller.service.sockets import Sockets
from polarig.drivers.rig import Rig
from polarig.model.rig import rig_from_text
from polarig.model.rig.spec import SDR

BASEBAND = Path(__file__).parents[1] / "examples" / "baseband.py"


def compare(simulation, rate, updates):
    """Measured less reported dB for each user: (K,) after a run, and (updates,K) in tracking."""
    spec = rig_from_text(rig_text(sounder="sdr"))
    bench = simulation.bench(spec)
    with ExitStack() as stack:
        enter = stack.enter_context
        pointed, sockets = enter(bench.serving()), enter(Sockets("127.0.0.1", 0, 0, None))
        flags = ["--radio", pointed.addresses[SDR], "--weights", str(sockets.endpoints.publish)]
        command = [sys.executable, BASEBAND, *flags, "--listen", "tcp://127.0.0.1:*"]
        baseband = enter(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(baseband.kill)
        lines = map(json.loads, baseband.stdout)
        pointed = pointed.at_addresses(pointed.addresses | {SDR: next(lines)["listening"]})
        rig = enter(Rig(pointed, clock=bench.clock))
        service = Service(Controller(spec, rig, Stage(pointed), None, "stop", None), sockets)
        thread = threading.Thread(target=service.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(service.close)
        client = enter(Client(str(sockets.endpoints.commands), timeout=60))
        errors = (np.subtract(line["measured_db"], line["reported_db"]) for line in lines)
        client.optimize(rate)
        after_run, job = next(errors), client.track()
        tracking = np.array(list(islice(errors, updates)))
        client.cancel(job)
    return after_run, tracking


def main(options):
    runs, tracked = [], []
    for seed, (impairments, rate) in enumerate([("none", 2), ("typical", 2), ("harsh", 4)]):
        after_run, tracking = compare(Simulation(None, seed, impairments), rate, options.updates)
        print(f"  {impairments:8} {rate} bit/s/Hz: measured less reported {after_run.round(2)} dB")
        runs.append(after_run)
        tracked.append(tracking)
    print(f"= after a run, the largest difference: {np.abs(runs).max():.2f} dB (target 0.3)")
    size = np.abs(tracked)
    print(
        f"= while tracking users at rest: median {np.median(size):.2f} dB (target 0.3), "
        f"{np.mean(size <= 0.3):.0%} of {size.size} within it; a polarization trial moves the rest"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--updates", type=int, default=40, help="Ws compared while tracking")
    main(parser.parse_args())
