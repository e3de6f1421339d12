"""Every result figure of the paper, and its claims beside what is measured."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from polarig.controller.solvers.direct.search import Effort
from polarig.controller.solvers.problem import SCHEMES
from polarig.controller.studies.cases import Case, Sweep
from polarig.controller.studies.claims import judge_claims
from polarig.controller.studies.coverage import coverage, write_coverage
from polarig.controller.studies.plots import Curve, plot_curves, plot_sweep
from polarig.controller.studies.results import Results, summary, write_csv
from polarig.controller.studies.runner import Execution, run_study
from polarig.controller.studies.verdicts import Claim, markdown_table
from polarig.model.storage import write_atomically

QUICK_DRAWS, FULL_DRAWS = 8, 100
# Twice the 15 that the paper says are enough, to see whether they are.
_TRACED_ROUNDS = 30
_METHOD_NAMES = {"ao": "Algorithm 1", "direct": "direct method"}
_TITLES = {
    "rate": "Power against rate",
    "tilt": "Power against tilt limit",
    "directivity": "Power against directivity",
    "antennas": "Power against number of antennas",
    "users": "Power against number of users",
}


@dataclass(frozen=True)
class Reproduction:
    """`infeasible` of the `trials` had no answer. Each of `figures` has a CSV file beside it."""

    claims: list[Claim]
    figures: list[Path]
    trials: int
    infeasible: int


def paper_sweeps(base: Case) -> dict[str, Sweep]:
    """Section VI. Where its text names no values, these span the range that it discusses."""
    schemes = {"scheme": tuple(SCHEMES)}
    tilts = tuple(map(math.radians, (0, 18, 36, 54, 70, 90)))
    factors = (0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0)
    return {
        "convergence": Sweep(
            {"scheme": ("joint", "rotation", "boresight")},
            replace(base, method="ao", traced_rounds=_TRACED_ROUNDS),
        ),
        "rate": Sweep({"rate": (1.0, 2.0, 3.0, 4.0, 5.0), **schemes}, base),
        "tilt": Sweep({"max_tilt": tilts, **schemes}, base),
        "directivity": Sweep(
            {"directivity": factors, "max_tilt": (base.max_tilt, tilts[-1]), **schemes}, base
        ),
        "antennas": Sweep({"array": tuple((4, n) for n in (2, 4, 6, 8, 10)), **schemes}, base),
        "users": Sweep({"users": (1, 3, 5, 7, 9), **schemes}, base),
    }


def reproduce(
    folder: str | Path,
    *,
    draws: int = FULL_DRAWS,
    method: str = "ao",
    effort: Effort = "quick",
    exact_beamformer: bool = True,
    seed: int = 0,
    execution: Execution | None = None,
) -> Reproduction:
    """Write the figures, their CSV files and the claims into `folder`, resuming what is there.

    The convergence figure is about Algorithm 1, and uses it whatever the `method`.
    """
    folder = Path(folder)
    sweeps = paper_sweeps(Case(method=method, effort=effort, exact_beamformer=exact_beamformer))
    results = run_study(sweeps, folder, [None] * draws, seed, execution or Execution())
    maps = coverage()
    write_coverage(folder, maps)
    _write_convergence(folder, sweeps["convergence"], results)
    for name, title in _TITLES.items():
        write_csv(folder / f"{name}.csv", results.table(sweeps[name]))
        plot_sweep(folder / f"{name}.png", sweeps[name], results, _heading(title, sweeps[name]))
    claims = judge_claims(sweeps, results, maps)
    write_csv(folder / "claims.csv", [asdict(claim) for claim in claims])
    write_atomically(folder / "claims.md", markdown_table(claims))
    outcomes = [outcome for outcome in results.outcomes.values() if outcome.draw < draws]
    return Reproduction(
        claims,
        [folder / f"{name}.png" for name in ("coverage", *sweeps)],
        len(outcomes),
        sum(outcome.power_dbm is None for outcome in outcomes),
    )


def _heading(title: str, sweep: Sweep) -> str:
    """`title`, the method, and the parameters that the sweep holds still."""
    base = sweep.base
    settings = {
        "array": f"M = {math.prod(base.array)}",
        "users": f"K = {base.users}",
        "rate": f"{base.rate:g} bit/s/Hz",
        "directivity": f"p = {base.directivity:g}",
        "max_tilt": f"tilt limit {math.degrees(base.max_tilt):g} deg",
    }
    held = ", ".join(text for name, text in settings.items() if name not in sweep.axes)
    return f"{title} ({_METHOD_NAMES[base.method]})\n{held}"


def _write_convergence(folder: Path, sweep: Sweep, results: Results) -> None:
    curves = [Curve(case.scheme, results.rounds(case)) for case in sweep.cases()]
    rows = [
        {"round": number, "scheme": curve.scheme} | summary(powers)
        for curve in curves
        for number, powers in enumerate(curve.powers)
    ]
    write_csv(folder / "convergence.csv", rows)
    ticks = {str(number): number for number in range(len(curves[0].powers))}
    title = _heading("Power against iteration", sweep)
    plot_curves(folder / "convergence.png", ticks, "Round", curves, title)
