"""CPU cost of the RF drivers and the simulated rack together, and how soon a stop is honoured.

Run as `python benchmarks/instruments.py`.
"""

import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from polarig.model.errors import StoppedError
from polarig.model.feeds import Codes
from polarig.sim.clock import RealClock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.rf import default_rig, random_codes, rf_bench


def cpu_ms(work, repeats):
    start = time.process_time()
    for index in range(repeats):
        work(index)
    return 1e3 * (time.process_time() - start) / repeats


def costs():
    spec = default_rig()
    links = np.argwhere(np.ones((spec.receivers, spec.array.count)))
    states = [random_codes(spec, seed) for seed in range(300)]
    phases = [Codes(states[0].splitter, s.tx_phase, states[0].rx_phase) for s in states]
    with rf_bench(spec, traced=False) as bench:
        bench.measure(links)
        bench.feeds.set(states[0])
        rounds = [cpu_ms(lambda _: bench.measure(links), 3) / len(links) for _ in range(40)]
        print(
            f"one reading, with its switching     {np.median(rounds):6.3f} ms CPU (target 0.35); "
            f"rounds span {min(rounds):.3f} to {max(rounds):.3f}"
        )
        for label, work in {
            "Feeds.set, all 74 parts": lambda index: bench.feeds.set(states[index]),
            "Feeds.set, 32 shifters": lambda index: bench.feeds.set(phases[index]),
            "Feeds.confirm": lambda _: bench.feeds.confirm(),
            "Sounder.confirm": lambda _: bench.sounder.confirm(),
        }.items():
            print(f"{label:35} {cpu_ms(work, len(states)):6.3f} ms CPU")


def stop_delay(after, *faults):
    """Wall seconds from the request to stop, during a long reading, until RF is off."""
    with rf_bench(default_rig(), clock=RealClock(), traced=False) as bench:

        def measure():
            with suppress(StoppedError):
                bench.measure([[0, 0]], 60.0)

        bench.measure([[0, 0]])
        for fault in faults:
            bench.inject(fault)
        worker = threading.Thread(target=measure)
        worker.start()
        time.sleep(after)
        start = time.perf_counter()
        bench.context.halt.set()
        bench.sounder.rf_off()
        delay = time.perf_counter() - start
        worker.join()
        assert not bench.rack.rf_on
        return delay


if __name__ == "__main__":
    costs()
    worst = max(stop_delay(0.1 + 0.005 * step) for step in range(10))
    print(f"stop to RF off, worst of 10         {1e3 * worst:6.0f} ms (target 100)")
    late = stop_delay(0.1, "late-reply:target=vna")
    print(f"the same, while a reply is late     {1e3 * late:6.0f} ms (target 100)")
