"""The closed loop against each simulated bench's own truth.

python benchmarks/closed_loop.py ideal        no impairments: rooms, a weak user, Table I
python benchmarks/closed_loop.py flawed       typical and harsh, calibrated and not
python benchmarks/closed_loop.py examples     each example rig, ideal and typical
python benchmarks/closed_loop.py demo         time, memory and repeatability of the demo
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from polarig.calibration import load_calibration, save_calibration
from polarig.controller import open_rig
from polarig.controller.rig_template import rig_text
from polarig.model.decibels import to_db
from polarig.model.layout import table1_layout
from polarig.model.rig import load_rig, rig_from_text
from support.bench import Watched
from support.scenes import RAY_TRACED, ROOT


@dataclass(frozen=True)
class Case:
    name: str
    simulation: Watched
    calibration: Path | None = None
    rate: float = 2.0
    rig: Path | None = None


def score(case):
    spec = load_rig(case.rig) if case.rig else rig_from_text(rig_text())
    calibration = case.calibration and calibration_for(spec, case)
    with open_rig(spec, sim=case.simulation, calibration=calibration) as controller:
        result = controller.optimize(case.rate)
    truth = result.truth
    row = {
        "excess": to_db(truth.configuration.power / truth.optimum),
        "met": bool((truth.rates >= case.rate).all()),
        "claimed": result.status == "ok",
        "tilt": case.simulation.running.score()["max_true_tilt_deg"],
        "poses": result.poses,
        "rig_seconds": result.rig_seconds,
        "power_error": to_db(result.power / truth.configuration.power),
    }
    print(f"  {case.name:24}", *(f"{key} {value:.3g}" for key, value in row.items()), flush=True)
    return row


def calibration_for(spec, case):
    if not case.calibration.exists():
        with open_rig(spec, sim=case.simulation) as controller:
            save_calibration(case.calibration, controller.calibrate())
    return load_calibration(case.calibration)


def report(title, cases, target, workers):
    print(title, flush=True)
    with ProcessPoolExecutor(workers) as pool:
        rows = list(pool.map(score, cases))
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    excess = column["excess"]
    print(
        f"= above the optimum: mean {excess.mean():.2f} dB, worst {excess.max():.2f} dB ({target})"
    )
    print(f"= every true rate met: {column['met'].sum()} of {len(rows)}")
    print(f"= success claimed falsely: {np.sum(column['claimed'] & ~column['met'])} (target 0)")
    print(f"= largest true tilt, along every path: {column['tilt'].max():.2f} deg (limit 36)")
    print(f"= most poses: {column['poses'].max()} (target 16)")
    print(f"= rig time: median {np.median(column['rig_seconds']):.0f} s")
    print(f"= reported less true power: mean {column['power_error'].mean():+.2f} dB\n", flush=True)


def ideal(options):
    weak = np.ones((5, 2))
    weak[2] = 10 ** (-25 / 20)
    scenes = dict(RAY_TRACED)
    scenes["one user 25 dB down"] = table1_layout(100).scene().with_user_gains(weak)
    cases = [
        Case(name, Watched(scene, 0, "none"), None, options.rate) for name, scene in scenes.items()
    ]
    cases += [
        Case(f"Table I seed {seed}", Watched(None, seed, "none"), None, options.rate)
        for seed in range(options.seeds)
    ]
    report("No impairments", cases, "target 0.5 and 1", options.workers)


def flawed(options):
    for impairments, target in (("typical", 0.6), ("harsh", 1)):
        for calibrated in (True, False):
            cases = [
                Case(
                    f"seed {seed}",
                    Watched(None, seed, impairments),
                    options.keep / f"{impairments}-{seed}.json" if calibrated else None,
                    options.rate,
                )
                for seed in range(options.seeds)
            ]
            title = f"{impairments}, {'calibrated' if calibrated else 'uncalibrated'}"
            report(
                title,
                cases,
                f"target: mean {target}" if calibrated else "no target",
                options.workers,
            )


def examples(options):
    rigs = [rig for rig in sorted(ROOT.glob("examples/rigs/*.yaml")) if rig.stem != "power-sensor"]
    for impairments, calibrated in (("none", False), ("typical", True), ("typical", False)):
        cases = [
            Case(
                rig.stem,
                Watched(None, 0, impairments),
                options.keep / f"{rig.stem}.json" if calibrated else None,
                options.rate,
                rig,
            )
            for rig in rigs
        ]
        title = f"{impairments}, {'calibrated' if calibrated else 'uncalibrated'}"
        report(title, cases, "target: worst 1", options.workers)


def demo(_):
    import resource

    outputs = []
    for _ in range(2):
        start = time.perf_counter()
        command = [sys.executable, "-m", "polarig.controller", "demo", "--json"]
        outputs.append(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))
        print(f"demo: {time.perf_counter() - start:.1f} s (target 30)")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB (target 500)")
    print(f"same seed, same result: {outputs[0] == outputs[1]}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ideal, flawed, examples, demo)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--rate", type=float, default=2.0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--keep", type=Path, default=Path("runs/calibrations"), help="calibrations, made if missing"
    )
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
