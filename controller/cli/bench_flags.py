"""From the simulated-bench flags to a `Simulation`."""

from pathlib import Path
from typing import TYPE_CHECKING

from polarig.controller.cli.options import Impairments
from polarig.model.errors import InputError

if TYPE_CHECKING:
    from polarig.controller.dry_run.simulation import Simulation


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
