"""The end of a run, for a terminal."""

from collections.abc import Sequence
from typing import Any

import typer

from polarig.controller.cli.output import note, print_json
from polarig.model.counting import counted
from polarig.model.errors import UnreachableError


def conclude(summary: dict[str, Any], names: Sequence[str], as_json: bool) -> None:
    """Print a run's summary, and exit with status 3 unless every rate was proved."""
    for warning in summary["warnings"]:
        note(f"note: {warning}")
    if as_json:
        print_json(summary)
    else:
        _print_table(summary, names)
    if summary["status"] != "ok":
        note(
            "error: fresh readings did not confirm every rate: either the channel is changing, or "
            "these rates need finer readings than the sounder gives"
        )
        raise typer.Exit(UnreachableError.exit_status)


def _print_table(summary: dict[str, Any], names: Sequence[str]) -> None:
    truth, fixed, power = summary.get("truth"), summary["fixed_power_dbm"], summary["power_dbm"]
    columns = {"target": summary["target_rates"], "measured": summary["rates"]}
    columns |= {"true": truth["rates"]} if truth else {}
    width = max(16, *map(len, names))
    lines = ["Simulated result", ""] if summary["simulated"] else []
    lines.append("bit/s/Hz".ljust(width) + "".join(f"{title:>10}" for title in columns))
    for k, name in enumerate(names):
        rates = "".join(f"{column[k]:10.3f}" for column in columns.values())
        proved = summary["assured_rates"][k] >= summary["target_rates"][k]
        lines.append(f"{name:<{width}}{rates}  {'met' if proved else 'NOT MET'}")
    facts = {
        "Radiated power": f"{power:.2f} dBm (drive {summary['drive_power_dbm']:.2f} dBm)",
        "Fixed array": "cannot reach these rates"
        if fixed is None
        else f"{fixed:.2f} dBm ({fixed - power:.2f} dB saved)",
        "Rig time": f"{summary['rig_seconds']:.1f} s for {counted(summary['poses'], 'pose')} "
        f"and {summary['readings']} readings",
    }
    if truth:
        excess = truth["power_dbm"] - truth["optimum_dbm"]
        facts["True power"] = f"{truth['power_dbm']:.2f} dBm ({excess:.2f} dB above the optimum)"
    print("\n".join([*lines, "", *(f"{key:<{width}}{value}" for key, value in facts.items())]))
