"""`polarig serve` and `polarig keys`: the rig over ZeroMQ."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from polarig.controller.cli import options
from polarig.controller.cli.bench_flags import Blockage, Turn, Walk, simulation_from, with_mobility
from polarig.controller.cli.options import OnFault, parse_rates
from polarig.controller.cli.output import note, print_json, reporting_errors
from polarig.controller.cli.service_flags import parse_port
from polarig.controller.service.addresses import DEFAULT_PORT, LOOPBACK
from polarig.drivers.signals import redirecting_signals
from polarig.model.errors import InputError

_NETWORK = "Network"


def serve(
    rig: options.RigFile,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. Any but loopback needs --keys.",
            rich_help_panel=_NETWORK,
        ),
    ] = LOOPBACK,
    port: Annotated[
        str, typer.Option(help="For commands; 0 or * picks a free one.", rich_help_panel=_NETWORK)
    ] = str(DEFAULT_PORT),
    publish_port: Annotated[
        str | None,
        typer.Option(
            help="For state, W and telemetry (default: the next).", rich_help_panel=_NETWORK
        ),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder from `polarig keys`.", rich_help_panel=_NETWORK),
    ] = None,
    records: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save every run and calibration in here.")
    ] = None,
    rate: options.Rate = None,
    calibration: options.CalibrationFile = None,
    on_fault: options.OnFaultOption = OnFault.STOP,
    trace: options.Trace = None,
    as_json: options.Json = False,
    sim: options.Sim = False,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help="Run the bench as fast as it goes, not in real time.",
            rich_help_panel="Simulated bench",
        ),
    ] = False,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
    walk: Walk = None,
    turn: Turn = None,
    blockage: Blockage = None,
) -> None:
    """Own the rig, take commands over ZeroMQ, and publish its state and each new W."""
    with reporting_errors(as_json):
        from polarig.controller.control import open_rig
        from polarig.controller.service.keys import load_service_keys
        from polarig.controller.service.server import Service, favour_latency
        from polarig.controller.service.sockets import Sockets
        from polarig.controller.tracking.tracker import checked_rates
        from polarig.model.rig import load_rig

        spec = load_rig(rig)
        rates = checked_rates(spec, None if rate is None else parse_rates(rate)).rates
        simulation = simulation_from(sim, scene, seed, impairments, faults)
        simulation = with_mobility(simulation, walk, turn, blockage)
        if quick and not sim:
            raise InputError("--quick describes a simulated bench: add --sim, or drop it")
        if records and records.exists() and not records.is_dir():
            raise InputError(f"--records {records} is not a folder")
        with (
            Sockets(
                "0.0.0.0" if host == "*" else host,
                *_ports(port, publish_port),
                load_service_keys(keys) if keys else None,
            ) as sockets,
            open_rig(
                spec,
                sim=simulation and replace(simulation, real_time=not quick),
                calibration=calibration,
                on_fault=on_fault.value,
                trace=trace,
            ) as controller,
        ):
            service = Service(controller, sockets, rates=rates, records=records)
            favour_latency()
            with redirecting_signals(service.close):
                endpoints = {name: str(at) for name, at in vars(sockets.endpoints).items()}
                _announce(endpoints, controller.rig.simulated, as_json)
                service.run()
        note("Closed. The gimbals hold still, and RF is off.")


def make_keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or an existing key folder.")],
    clients: Annotated[
        list[str] | None,
        typer.Option("--client", metavar="NAME", help="A client to admit; may be repeated."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make the CURVE keys that a service needs to listen beyond this computer."""
    with reporting_errors(as_json):
        from polarig.controller.service import keys

        files = [str(path) for path in keys.make_keys(folder, clients or ["client"])]
        if as_json:
            print_json({"status": "ok", "keys": str(folder), "clients": files})
        else:
            print(f'Start the service with --keys "{folder}". Each client needs its own file:')
            print("\n".join(f"  {path}" for path in files))


def _ports(port: str, publish_port: str | None) -> tuple[int, int]:
    first = parse_port("--port", port)
    return first, parse_port("--publish-port", publish_port or str(first and first + 1))


def _announce(endpoints: dict[str, str], simulated: bool, as_json: bool) -> None:
    if as_json:
        print_json({"status": "serving", **endpoints, "simulated": simulated})
    else:
        print("\n".join(f"{name:<10}{at}" for name, at in endpoints.items()), flush=True)
    note(f"Serving {'a simulated' if simulated else 'the'} rig. Ctrl-C makes it safe and closes.")
    note(f"Watch it with: polarig monitor {endpoints['commands']}")
