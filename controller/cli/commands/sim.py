"""`polarig sim` and `polarig faults`: the simulated bench, for other programs."""

import json
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from polarig.controller.cli import options
from polarig.controller.cli.bench_flags import Blockage, Turn, Walk, bench_from, with_mobility
from polarig.controller.cli.output import note, print_json, reporting_errors
from polarig.model.errors import InputError


def sim(
    rig: options.RigFile,
    write_rig: Annotated[
        Path,
        typer.Option(metavar="FILE", help="Written once ready: the rig, pointed at the bench."),
    ],
    pty: Annotated[
        bool, typer.Option("--pty", help="Put servo buses on pseudo-terminals (not on Windows).")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the bench's own score when it is stopped.")
    ] = False,
    score: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="A new file that always holds the bench's score."),
    ] = None,
    radio_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Let your baseband transmit through this port."),
    ] = None,
    sounder: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where that baseband answers as the SDR sounder."),
    ] = None,
    scene: options.SceneFile = None,
    seed: options.Seed = None,
    impairments: options.ImpairmentsOption = None,
    faults: options.Faults = None,
    walk: Walk = None,
    turn: Turn = None,
    blockage: Blockage = None,
) -> None:
    """Serve simulated devices on loopback, in real time, until stopped."""
    with reporting_errors(as_json):
        from polarig.model.rig import load_rig, save_rig
        from polarig.model.rig.spec import SDR
        from polarig.model.storage import write_atomically

        spec = load_rig(rig)
        _check_replaceable(write_rig, rig)
        if score and score.exists():
            raise InputError(f"{score} exists: choose another name")
        if sounder and (SDR not in spec.addresses or radio_port is None):
            raise InputError("--sounder needs a rig whose sounder is of kind sdr, and --radio-port")
        simulation = with_mobility(
            bench_from(scene, seed, impairments, faults), walk, turn, blockage
        )
        assert simulation
        bench = replace(simulation, real_time=True).bench(spec)
        with ExitStack() as stack, suppress(KeyboardInterrupt):
            pointed = stack.enter_context(bench.serving(terminals=pty))
            if radio_port is not None:
                note(f"The radio is at {stack.enter_context(bench.serving_radio(radio_port))}")
            if sounder:
                pointed = pointed.at_addresses(pointed.addresses | {SDR: sounder})
            save_rig(write_rig, pointed)
            note(f"Serving {len(pointed.addresses)} simulated devices. Ctrl-C stops them.")
            note(f'Use them with: polarig run "{write_rig}" --out DIR')
            while True:
                if score:
                    write_atomically(score, json.dumps(bench.score()))
                time.sleep(0.1)
        if as_json:
            print_json(bench.score())


def list_faults() -> None:
    """List the faults that a simulated bench can rehearse."""
    from polarig.controller.dry_run.simulation import describe_faults

    print(describe_faults())


def _check_replaceable(target: Path, rig: Path) -> None:
    """Only an earlier bench's file is overwritten: any other holds addresses that someone typed."""
    from polarig.model.rig import load_rig

    if not target.exists() or (target.is_file() and not target.stat().st_size):
        return
    with suppress(InputError):
        addresses = load_rig(target).addresses.values()
        ours = all(
            "127.0.0.1" in at or at.startswith(("/dev/pts/", "/dev/ttys")) for at in addresses
        )
        if ours and not target.samefile(rig):
            return
    raise InputError(f"{target} exists, and no simulated bench wrote it: choose another name")
