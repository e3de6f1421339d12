"""`polarig track`: follow moving users for a while, and say how well that went."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polarig.controller.cli import options
from polarig.controller.cli.bench_flags import (
    Blockage,
    Turn,
    Walk,
    simulation_from,
    with_mobility,
)
from polarig.controller.cli.options import OnFault, parse_rates, quantity
from polarig.controller.cli.output import note, print_json, reporting_errors, showing_progress
from polarig.controller.tracking.policy import TrackingPolicy
from polarig.model.decibels import to_dbm
from polarig.model.errors import InputError, StorageError, UnreachableError

if TYPE_CHECKING:
    from polarig.controller.tracking.tracker import Update

_USUAL = TrackingPolicy()


def _policy(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Policy")


def track(
    rig: options.RigFile,
    seconds: Annotated[float, typer.Option(help="How long to track, in rig time.")] = 10.0,
    rate: options.Rate = None,
    calibration: options.CalibrationFile = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="A new file, with a row for each update."),
    ] = None,
    interval: Annotated[str, _policy("Between two Ws.")] = f"{1e3 * _USUAL.interval:g}ms",
    pilot: Annotated[str, _policy("Sounding for each W.")] = f"{1e3 * _USUAL.pilot:g}ms",
    reliability: Annotated[
        float, _policy("The share of the time for which the margin should meet all rates.")
    ] = _USUAL.reliability,
    max_power: Annotated[str, _policy("Radiated.")] = f"{to_dbm(_USUAL.max_power):g}dBm",
    threshold: Annotated[
        str, _policy("The net saving for which the gimbals move.")
    ] = f"{_USUAL.threshold:g}dB",
    travel_cost: Annotated[
        str, _policy("Taken off that saving for each radian that the average antenna turns.")
    ] = f"{_USUAL.travel_cost:g}dB",
    frozen: Annotated[
        bool,
        typer.Option(
            "--frozen", help="Hold the gimbals and feeds: only W follows.", rich_help_panel="Policy"
        ),
    ] = False,
    on_fault: options.OnFaultOption = OnFault.STOP,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
    walk: Walk = None,
    turn: Turn = None,
    blockage: Blockage = None,
) -> None:
    """Follow moving users, and report how well. To publish each W, track through `serve`."""
    with reporting_errors(as_json):
        from polarig.controller.control import open_rig
        from polarig.controller.loop.run import require_phase
        from polarig.controller.tracking.tracker import checked_rates
        from polarig.model.rig import load_rig

        spec = load_rig(rig)
        require_phase(spec)
        rates = checked_rates(spec, None if rate is None else parse_rates(rate)).rates
        policy = TrackingPolicy(
            interval=quantity("--interval", interval, "time"),
            pilot=quantity("--pilot", pilot, "time"),
            reliability=reliability,
            max_power=quantity("--max-power", max_power, "power"),
            retune=math.inf if frozen else _USUAL.retune,
            threshold=math.inf if frozen else quantity("--threshold", threshold, "ratio"),
            travel_cost=quantity("--travel-cost", travel_cost, "ratio"),
        )
        if not 0 < seconds < math.inf:
            raise InputError("--seconds must be a finite time above zero")
        if log and log.exists():
            raise InputError(f"{log} exists: choose another name")
        bench = simulation_from(sim, scene, seed, impairments, faults)
        bench = with_mobility(bench, walk, turn, blockage)
        with (
            open_rig(
                spec, sim=bench, calibration=calibration, on_fault=on_fault.value, trace=trace
            ) as controller,
            _logging(log, spec.user_names) as write,
            showing_progress() as progress,
        ):
            summary = controller.track_for(
                seconds, rates, policy=policy, on_update=write, progress=progress
            )
    if not calibration:
        note("note: uncalibrated, so radiated power assumes the rig file's losses")
    if as_json:
        print_json(summary)
    else:
        print(_describe(summary, spec.user_names))
    if summary["status"] != "ok":
        raise typer.Exit(UnreachableError.exit_status)


@contextmanager
def _logging(path: Path | None, users: Sequence[str]) -> Iterator[Callable[["Update"], None]]:
    if path is None:
        yield lambda _: None
        return
    try:
        file = path.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    rows = csv.writer(file)

    def write(update: "Update") -> None:
        numbers = update.time, to_dbm(update.configuration.power), *update.achieved
        try:
            rows.writerow([*(f"{number:.4f}" for number in numbers), int(update.moving)])
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}") from error

    with file:
        rows.writerow(["rig_seconds", "power_dbm", *users, "moving"])
        yield write


def _describe(summary: dict[str, Any], users: Sequence[str]) -> str:
    lines = ["Simulated result\n"] * summary["simulated"]
    lines.append(f"{'bit/s/Hz':<18}{'target':>8}{'mean':>10}")
    for name, target, rate in zip(users, summary["target_rates"], summary["rates"], strict=True):
        lines.append(f"{name:<18}{target:8.3f}{rate:10.3f}")
    power = summary["power_dbm"]
    facts = {
        "All rates met": f"{summary['met']:.1%} of the time, by the sounder's readings"
        + ": too seldom" * (summary["status"] != "ok"),
        "Radiated power": "none" if power is None else f"{power:.2f} dBm on average",
        "Updates": "{updates} in {rig_seconds:.1f} s, {update_rate_hz:.0f} a second".format(
            **summary
        ),
        "Gimbal moves": "{moves}, of {travel_deg:.0f} deg a servo in all".format(**summary),
    }
    if truth := summary.get("truth"):
        facts["Truly met"] = f"{truth['met']:.1%} of the time"
        excess = f"{truth['excess_db']:.2f} dB above each moment's optimum"
        facts["True power"] = f"{truth['power_dbm']:.2f} dBm ({excess})"
    return "\n".join([*lines, "", *(f"{name:<16}{fact}" for name, fact in facts.items())])
