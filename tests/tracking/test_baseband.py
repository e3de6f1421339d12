"""The example baseband, as its own process: the rig's sounder, and the judge of W."""

import json
import runpy
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from polarig.controller import Controller, Simulation
from polarig.controller.dry_run.stage import Stage
from polarig.controller.service.messages import Weights
from polarig.controller.service.publisher import Publisher
from polarig.drivers.rig import Rig
from support.rigs import small_rig
from support.scenes import ROOT
from support.service import until

BASEBAND = ROOT / "examples" / "baseband.py"


def test_symbols_arrive_with_the_reported_sinr_and_not_with_a_wrong_w():
    spec = small_rig(sounder="sdr")
    bench = Simulation(seed=1).bench(spec)
    with ExitStack() as stack:
        pointed, context = stack.enter_context(bench.serving()), zmq.Context()
        stack.callback(context.destroy, linger=0)
        radio, topics = pointed.addresses["sdr"], context.socket(zmq.XPUB)
        topics.xpub_manual = True
        weights = f"tcp://127.0.0.1:{topics.bind_to_random_port('tcp://127.0.0.1')}"
        flags = "--radio", radio, "--weights", weights, "--listen", "tcp://127.0.0.1:*"
        process = subprocess.Popen([sys.executable, BASEBAND, *flags], stdout=subprocess.PIPE)
        lines = map(json.loads, stack.enter_context(process).stdout)
        stack.callback(process.kill)
        pointed = pointed.at_addresses(pointed.addresses | {"sdr": next(lines)["listening"]})
        with Rig(pointed, clock=bench.clock) as rig:
            assert rig.identities["sdr"].startswith("example baseband")
            result = Controller(spec, rig, Stage(pointed), None, "stop", None).optimize([2, 4])
        w, publisher = result.configuration.beamformers, Publisher(topics)
        facts = {"valid": True, "reason": None, "rig_time": 0.0, "simulated": True}
        publisher.publish(Weights(beamformers=w, rates=result.rates.tolist(), **facts))
        until(lambda: topics.poll(0))
        publisher.admit_subscribers()
        line = next(lines)

        example = runpy.run_path(str(BASEBAND))
        radio, rng = example["Radio"](context, radio), np.random.default_rng(0)
        conjugated, halved = (
            example["measure_sinrs"](radio, x, 5000, rng) for x in (w.conj(), w / 2)
        )
    assert line["measured_db"] == pytest.approx(line["reported_db"], abs=0.3)
    assert line["measured_db"] == pytest.approx(10 * np.log10([3, 15]), abs=0.4)
    assert (10 * np.log10([conjugated, halved]) < np.subtract(line["reported_db"], 3)).all()
