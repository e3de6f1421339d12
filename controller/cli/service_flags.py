"""Flags of the commands that serve, or that talk to a service."""

from pathlib import Path
from typing import Annotated

import typer

from polarig.model.errors import InputError

Connect = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A running `polarig serve`, as in tcp://127.0.0.1:5570."),
]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This client's key, from `polarig keys`.")
]


def parse_port(flag: str, text: str) -> int:
    """0 stands for any free port."""
    if text == "*":
        return 0
    if not (text.isdecimal() and len(text) <= 5 and int(text) < 2**16):
        raise InputError(f"{flag} {text!r}: give 1 to 65535, or 0 or * for any free port")
    return int(text)
