"""`polarig move`, `set`, `measure`, `stop` and `park`: single steps, through the interlocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polarig.controller.cli import options
from polarig.controller.cli.bench_flags import simulation_from
from polarig.controller.cli.options import quantity
from polarig.controller.cli.output import note, print_json, reporting_errors
from polarig.controller.cli.service_flags import Connect, KeyFile
from polarig.model.errors import InputError

if TYPE_CHECKING:
    from polarig.controller.control import Controller
    from polarig.controller.dry_run.simulation import Simulation

_NUMBERS = "Numbered from 1, as in 3 or 1,2,5-8."

Antennas = Annotated[
    list[str] | None, typer.Option("--antenna", metavar="N", help=f"{_NUMBERS} Default: all.")
]
Users = Annotated[list[str] | None, typer.Option("--user", metavar="N", help=_NUMBERS)]
Angle = Annotated[
    str | None,
    typer.Option(metavar="ANGLE", help="Such as 10deg.", rich_help_panel="Joint angles"),
]
RawCodes = Annotated[
    str | None,
    typer.Option(metavar="H,V", help="A code for each arm.", rich_help_panel="Raw codes"),
]


def move(
    rig: options.RigFile,
    antennas: Antennas = None,
    pan: Angle = None,
    tilt: Angle = None,
    azimuth: Angle = None,
    elevation: Angle = None,
    roll: Angle = None,
    boresight: Annotated[
        str | None,
        typer.Option(
            metavar="POLAR,AZIMUTH",
            help="Aim this far from +z, toward this angle from +x, as in 20deg,90deg.",
        ),
    ] = None,
    speed: Annotated[str | None, typer.Option(help="Such as 10deg/s.")] = None,
    calibration: options.CalibrationFile = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Move antennas to joint angles or a boresight. Other antennas and axes stay as they are."""
    with reporting_errors(as_json):
        from polarig.controller.cli import hand_flags, hand_tables

        angles = {"pan": pan, "tilt": tilt, "azimuth": azimuth, "elevation": elevation}
        joints = hand_flags.joint_angles(angles | {"roll": roll})
        if (joints is None) == (boresight is None):
            raise InputError("give either joint angles, such as --pan 10deg, or --boresight")
        aim, chosen = hand_flags.boresight(boresight), hand_flags.indices("--antenna", antennas)
        pace = quantity("--speed", speed, "angular speed") if speed else None
        simulation = simulation_from(sim, scene, seed, impairments, faults)
        with _opened(rig, simulation, calibration, trace) as controller:
            controller.move(joints, boresight=aim, antennas=chosen, speed=pace)
        hand_tables.show_poses(controller, chosen, as_json)


def set_feeds(
    rig: options.RigFile,
    antennas: Antennas = None,
    users: Users = None,
    polarization: Annotated[
        str | None,
        typer.Option(help="H, V, +45, -45, LHCP, RHCP, or a slant from H such as 30deg."),
    ] = None,
    splitter: RawCodes = None,
    phase: RawCodes = None,
    calibration: options.CalibrationFile = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Set the polarization of antennas, or with --user of users. The others stay as they are."""
    with reporting_errors(as_json):
        from polarig.controller.cli import hand_flags, hand_tables

        if (polarization is None) == (splitter is None and phase is None):
            raise InputError("give either --polarization, or raw codes with --splitter and --phase")
        jones = None if polarization is None else hand_flags.polarization(polarization)
        split, shift = hand_flags.codes("--splitter", splitter), hand_flags.codes("--phase", phase)
        tx, rx = hand_flags.indices("--antenna", antennas), hand_flags.indices("--user", users)
        simulation = simulation_from(sim, scene, seed, impairments, faults)
        with _opened(rig, simulation, calibration, trace) as controller:
            if jones is None:
                codes = controller.set_codes(splitter=split, phase=shift, antennas=tx, users=rx)
            else:
                codes = controller.set_polarization(jones, antennas=tx, users=rx)
        hand_tables.show_feeds(controller, codes, tx, rx, as_json)


def measure(
    rig: options.RigFile,
    antennas: Antennas = None,
    users: Users = None,
    time: Annotated[str, typer.Option(help="How long to average each link.")] = "10ms",
    calibration: options.CalibrationFile = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Read the gain of links as the rig stands, then turn RF off."""
    with reporting_errors(as_json):
        from polarig.controller.cli import hand_flags, hand_tables

        seconds = quantity("--time", time, "time")
        tx, rx = hand_flags.indices("--antenna", antennas), hand_flags.indices("--user", users)
        simulation = simulation_from(sim, scene, seed, impairments, faults)
        with _opened(rig, simulation, calibration, trace) as controller:
            measurement = controller.measure(antennas=tx, users=rx, seconds=seconds)
        hand_tables.show_gains(controller, measurement, as_json)


def stop(
    rig: Annotated[Path | None, typer.Argument(metavar="RIG.yaml", help="The rig file.")] = None,
    connect: Connect = None,
    key: KeyFile = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Hold every servo that answers and turn RF off. Use --connect while a service has the rig."""
    with reporting_errors(as_json):
        simulation = simulation_from(sim, scene, seed, impairments, faults)
        if connect and not (rig or trace or simulation):
            from polarig.controller.service.client import Client

            with Client(connect, key=key) as client:
                client.stop()
        elif rig and not (connect or key):
            from polarig.controller.dry_run.stage import staged
            from polarig.controller.manual import make_safe
            from polarig.model.rig import load_rig

            with staged(load_rig(rig), simulation) as stage:
                make_safe(stage.rig(trace=trace))
        else:
            raise InputError("give either a rig file, or --connect with the address of its service")
        if as_json:
            print_json({"status": "ok"})
        else:
            print(f"Every {'simulated ' * sim}gimbal is still, and RF is off.")


def park(
    rig: options.RigFile,
    calibration: options.CalibrationFile = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Turn RF off and move every antenna to its home pose."""
    with reporting_errors(as_json):
        from polarig.controller.cli import hand_tables

        simulation = simulation_from(sim, scene, seed, impairments, faults)
        with _opened(rig, simulation, calibration, trace) as controller:
            controller.park()
        hand_tables.show_poses(controller, None, as_json)


@contextmanager
def _opened(
    rig: Path, simulation: "Simulation | None", calibration: Path | None, trace: Path | None
) -> Iterator["Controller"]:
    from polarig.controller.control import open_rig

    with open_rig(rig, sim=simulation, calibration=calibration, trace=trace) as controller:
        yield controller
    if simulation:
        note("note: --sim starts a new bench each time; `polarig sim` keeps one between commands")
