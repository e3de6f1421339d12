"""How soon the service honours a stop, and its memory beside a stalled subscriber.

    python benchmarks/service.py stop [--trials 5] [--only solve ...]
    python benchmarks/service.py memory [--updates 100000]

The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import zmq

from polarig.controller import Client, Controller
from polarig.controller.dry_run.stage import Stage
from polarig.controller.service.server import Service, favour_latency
from polarig.controller.service.sockets import Sockets
from polarig.drivers.rig import Rig
from polarig.model.errors import StoppedError
from polarig.sim.bench import Bench
from polarig.sim.clock import BenchClock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.rigs import small_rig, write_rig
from support.service import launched

STOP_MS, GROWTH_MB = 100, 2.0
PROCESSES = multiprocessing.get_context("spawn")

# What is running: its command, the command's arguments, and the stage to interrupt.
SITUATIONS = {
    "move": ("move", {"joints": {"pan": 0.5, "tilt": 0.2, "roll": 1}, "speed": 0.1}, ""),
    "sweep": ("measure", {"seconds": 5}, ""),
    "sounding": ("optimize", {}, "Sounding"),
    "solve": ("optimize", {}, "Fitting and solving"),
    "calibration": ("calibrate", {}, ""),
    "fit": ("calibrate", {"routines": ["feeds"]}, "fitting"),
    "tracking": ("track", {}, "Tracking"),
}


class SharedClock(BenchClock):
    """Wall time for two processes. While `hurried`, waits are skipped, to reach a stage sooner."""

    def __init__(self, skipped, hurried):
        super().__init__()
        self.skipped, self.hurried = skipped, hurried

    def now(self):
        return time.monotonic() + self.skipped.value

    def sleep(self, seconds):
        if not self.hurried.value:
            self.stall(seconds)
            return
        with self.skipped.get_lock():
            self.skipped.value += seconds


def serve(spec, shared, pipe):
    with Sockets("127.0.0.1", 0, 0, None) as sockets, Rig(spec, clock=SharedClock(*shared)) as rig:
        service = Service(Controller(spec, rig, Stage(spec), None, "stop", None), sockets)
        favour_latency()
        threading.Thread(target=lambda: (pipe.recv(), service.close()), daemon=True).start()
        pipe.send(str(sockets.endpoints.commands))
        service.run()


@contextmanager
def served_bench():
    """The 16-antenna bench in this process, and its service in another, as a lab has them."""
    shared = PROCESSES.Value("d", 0.0), PROCESSES.Value("b", False, lock=False)
    bench = Bench(small_rig((4, 4), 5), clock=SharedClock(*shared))
    ours, theirs = PROCESSES.Pipe()
    with bench.serving() as spec:
        process = PROCESSES.Process(target=serve, args=(spec, shared, theirs), daemon=True)
        process.start()
        theirs.close()
        favour_latency()  # devices do not pause to collect garbage
        try:
            with Client(ours.recv(), timeout=60) as client:
                yield bench, client
        finally:
            ours.send("close")
            process.join()


def stop_once(bench, client, situation, delay):
    """Milliseconds until the bench is still with RF off, the reply says so, and the job has ended.

    None if the stage was over before the stop came.
    """
    command, arguments, stage = SITUATIONS[situation]
    bench.clock.hurried.value = True
    client.resume()
    client.park()
    bench.clock.hurried.value = bool(stage)
    with client.watch() as messages:
        job = client.start(command, **arguments)
        for message in messages:
            if (state := getattr(message, "job", None)) and state.id == job:
                assert not state.has_ended, state
                if stage in state.stage:
                    break
    bench.clock.hurried.value = False
    time.sleep(delay)

    with ThreadPoolExecutor(1) as pool:
        began = safe = time.perf_counter()
        reply = pool.submit(client.stop)
        while not wait([reply], 0.001).done:
            if bench.rack.rf_on or bench.mechanics.moving:
                safe = time.perf_counter()
        confirmed = time.perf_counter()
    with suppress(StoppedError):
        client.wait(job)
    times = 1e3 * (np.array([safe, confirmed, time.perf_counter()]) - began)
    assert not (bench.rack.rf_on or bench.mechanics.moving)
    interrupted = reply.result().job.stage
    return times if stage in interrupted else None


def stop(trials, only):
    random, passed = np.random.default_rng(0), True
    print(f"Milliseconds from sending a stop, at M = 16, K = 5; {trials} trials of each")
    print(f"Median and worst; the target is {STOP_MS} for the first two columns")
    print(f"{'during':12}{'still, RF off':>16}{'confirmed':>16}{'job ended':>16}")
    with served_bench() as (bench, client):
        for situation in only or SITUATIONS:
            rows, longest = [], 0.4 if situation in ("solve", "fit") else 3.0
            while len(rows) < trials:
                times = stop_once(bench, client, situation, random.uniform(0.1, 1) * longest)
                rows += [] if times is None else [times]
                longest /= 2 if times is None else 1
            medians, worst = np.median(rows, axis=0), np.max(rows, axis=0)
            passed &= (met := max(worst[:2]) <= STOP_MS)
            cells = "".join(f"{a:11.0f}{b:5.0f}" for a, b in zip(medians, worst, strict=True))
            print(f"{situation:12}{cells}{'' if met else '  MISSED'}", flush=True)
    return passed


def memory(updates):
    """`polarig serve` tracks, while one subscriber to every topic never reads."""
    with (
        tempfile.TemporaryDirectory() as folder,
        launched(
            "serve", write_rig(folder, (2, 1), 1, sounder="sdr"), "--sim", "--quick", "--port", "0"
        ) as (process, announced),
        Client(announced["commands"], timeout=60) as client,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,
        client.watch_weights() as weights,
    ):
        stalled.connect(announced["publish"])
        stalled.subscribe(b"")
        assert stalled.poll(60_000)
        client.track()
        service, sizes = psutil.Process(process.pid), []
        print(f"{'updates':>8}{'resident MB':>13}")
        for mark in np.linspace(0, updates, 11)[1:]:
            while (w := weights.latest()).sequence < mark:
                assert not client.status().job.has_ended
                time.sleep(0.2)
            sizes.append(service.memory_info().rss / 1e6)
            print(f"{w.sequence:8}{sizes[-1]:13.1f}", flush=True)
        client.stop()
    growth = max(sizes) - sizes[0]
    print(f"growth after the first tenth: {growth:.2f} MB (target: flat, under {GROWTH_MB:g} MB)")
    return growth < GROWTH_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["stop", "memory"], help="default: both")
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=SITUATIONS)
    parser.add_argument("--updates", type=int, default=100_000)
    given = parser.parse_args()
    passed = given.part == "memory" or stop(given.trials, given.only)
    passed &= given.part == "stop" or memory(given.updates)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
