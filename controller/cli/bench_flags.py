"""From the simulated-bench flags to a `Simulation`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polarig.controller.cli.options import Impairments, quantity
from polarig.model.errors import InputError

if TYPE_CHECKING:
    from polarig.controller.dry_run.simulation import Simulation

_PANEL = "Simulated bench"

Walk = Annotated[
    str | None,
    typer.Option(metavar="SPEED", help="Users walk, as in 0.5m/s.", rich_help_panel=_PANEL),
]
Turn = Annotated[
    str | None,
    typer.Option(metavar="SPEED", help="Users turn, as in 20deg/s.", rich_help_panel=_PANEL),
]
Blockage = Annotated[
    str | None,
    typer.Option(
        metavar="LOSS",
        help="Each user's strongest path loses this for 2 s in every 20, as in 15dB.",
        rich_help_panel=_PANEL,
    ),
]


def bench_from(
    scene: Path | None, seed: int | None, impairments: Impairments | None, faults: list[str] | None
) -> "Simulation":
    from polarig.controller.dry_run.simulation import Simulation

    return Simulation(
        scene, seed or 0, str(impairments or Impairments.TYPICAL), tuple(faults or ())
    )


def simulation_from(
    sim: bool,
    scene: Path | None,
    seed: int | None,
    impairments: Impairments | None,
    faults: list[str] | None,
) -> "Simulation | None":
    """None without `--sim`. A bench flag is then refused: it shows that a dry run was meant."""
    if sim:
        return bench_from(scene, seed, impairments, faults)
    flags = {
        "--scene": scene,
        "--seed": seed,
        "--impairments": impairments,
        "--fault": faults or None,
    }
    if given := [flag for flag, value in flags.items() if value is not None]:
        raise InputError(f"{', '.join(given)} describes a simulated bench: add --sim, or drop it")
    return None


def with_mobility(
    simulation: "Simulation | None", walk: str | None, turn: str | None, blockage: str | None
) -> "Simulation | None":
    """`simulation` with its users moving as the flags say."""
    if simulation is None:
        if walk or turn or blockage:
            raise InputError("--walk, --turn and --blockage describe a simulated bench: add --sim")
        return None
    return replace(
        simulation,
        walk=quantity("--walk", walk or "0 m/s", "speed"),
        turn=quantity("--turn", turn or "0 deg/s", "angular speed"),
        blockage=quantity("--blockage", blockage or "0 dB", "ratio"),
    )
