"""Flags that `reproduce` and `sweep` share."""

from pathlib import Path
from typing import Annotated

import typer

from polarig.controller.cli.options import Effort

_WHERE = "Where it runs"

Folder = Annotated[
    Path, typer.Option(metavar="DIR", help="The study's folder. An unfinished study resumes.")
]
FirstSeed = Annotated[int, typer.Option(min=0, help="The seed of the first draw.")]
EffortOption = Annotated[Effort, typer.Option(help="How hard the direct method searches.")]
Beamformer = Annotated[
    bool,
    typer.Option(
        "--exact-beamformer/--sdp",
        help="How Algorithm 1 finds W: by duality, or by the paper's far slower SDP.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="Local processes (default: one a core).", rich_help_panel=_WHERE),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="A Dask scheduler, as in tcp://host:8786.", rich_help_panel=_WHERE
    ),
]
