"""`polarig run` and `polarig demo`: the closed loop."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polarig.controller.cli import options
from polarig.controller.cli.bench_flags import bench_from, simulation_from
from polarig.controller.cli.options import Impairments, Method, OnFault, Scheme, parse_rates
from polarig.controller.cli.output import reporting_errors, showing_progress
from polarig.controller.cli.run_table import conclude
from polarig.model.errors import InputError

if TYPE_CHECKING:
    from polarig.model.rig import RigSpec

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for the run's record.")]


def demo(
    out: Out = None,
    rate: options.Rate = None,
    scheme: options.SchemeOption = Scheme.JOINT,
    method: options.MethodOption = Method.DIRECT,
    calibration: options.CalibrationFile = None,
    as_json: options.Json = False,
    scene: Annotated[
        Path | None, typer.Option(help="A scene in place of the built-in room.")
    ] = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Run the whole loop on the built-in simulated rig, in a ray-traced room."""
    with reporting_errors(as_json):
        from polarig.controller.rig_template import rig_text
        from polarig.model.rig import rig_from_text

        room = scene or Path(str(files("polarig.controller") / "data" / "lab.npz"))
        opening = {"sim": bench_from(room, seed, impairments, faults), "calibration": calibration}
        _start(rig_from_text(rig_text()), opening, out, rate, scheme, method, as_json)


def run(
    rig: Annotated[Path | None, typer.Argument(metavar="RIG.yaml", help="The rig file.")] = None,
    out: Out = None,
    rate: options.Rate = None,
    scheme: Annotated[Scheme | None, typer.Option(help="What may change (default joint).")] = None,
    method: Annotated[Method | None, typer.Option(help="The optimizer (default direct).")] = None,
    calibration: options.CalibrationFile = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Continue a run that was stopped.")
    ] = None,
    on_fault: Annotated[
        OnFault | None,
        typer.Option(
            help="With an antenna dead or jammed: stop (default), drop it, or use it as it stands."
        ),
    ] = None,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
) -> None:
    """Find the least power that meets every rate, set it on the rig, and prove it."""
    with reporting_errors(as_json):
        from polarig.model.rig import load_rig

        opening: dict[str, Any] = {"trace": trace}
        if on_fault:
            opening["on_fault"] = str(on_fault)
        if resume:
            if any((out, rate, scheme, method, calibration)):
                raise InputError(
                    "--resume keeps the run's own --out, --rate, --scheme, --method and "
                    "--calibration: leave them out"
                )
            _resume(resume, rig, opening, as_json, sim, scene, seed, impairments, faults)
        elif rig and out:
            opening["sim"] = simulation_from(sim, scene, seed, impairments, faults)
            opening["calibration"] = calibration
            scheme, method = scheme or Scheme.JOINT, method or Method.DIRECT
            _start(load_rig(rig), opening, out, rate, scheme, method, as_json)
        else:
            raise InputError("give a rig file and --out DIR, or --resume DIR")


def _start(
    spec: "RigSpec",
    opening: dict[str, Any],
    out: Path | None,
    rate: str | None,
    scheme: Scheme,
    method: Method,
    as_json: bool,
) -> None:
    from polarig.controller.control import open_rig
    from polarig.controller.loop.result import Request
    from polarig.controller.loop.run import require_phase
    from polarig.controller.record.folder import check_unused

    rates = Request.for_rig(spec, None if rate is None else parse_rates(rate)).rates
    require_phase(spec)
    if out:
        check_unused(out, spec)
    with open_rig(spec, **opening) as controller, showing_progress() as progress:
        result = controller.optimize(
            rates, scheme=str(scheme), method=str(method), out=out, progress=progress
        )
    conclude(result.summary(), spec.user_names, as_json)


def _resume(
    path: Path,
    rig: Path | None,
    opening: dict[str, Any],
    as_json: bool,
    sim: bool,
    scene: Path | None,
    seed: int | None,
    impairments: Impairments | None,
    faults: list[str] | None,
) -> None:
    """A dry run resumes as one, on the bench that it had, unless flags describe another."""
    from polarig.controller.control import check_resumable, open_rig
    from polarig.controller.record.folder import SCENE, RunFolder
    from polarig.model.rig import load_rig

    folder = RunFolder.open(path)
    spec = load_rig(rig) if rig else folder.rig
    check_resumable(folder, spec)
    opening.setdefault("on_fault", folder.record.request.on_fault)
    if bench := folder.record.bench:
        sim, seed = True, bench.seed if seed is None else seed
        scene = scene or (path / SCENE if (path / SCENE).exists() else None)
        impairments = impairments or Impairments(bench.impairments)
    simulation = simulation_from(sim, scene, seed, impairments, faults)
    with (
        open_rig(spec, sim=simulation, calibration=folder.calibration, **opening) as controller,
        showing_progress() as progress,
    ):
        result = controller.resume(path, progress=progress)
    conclude(result.summary(), spec.user_names, as_json)
