"""The entry point."""

import importlib
import pkgutil

import typer

from polarig.controller.cli import commands

app = typer.Typer(
    help="Control a testbed of rotatable, polarization-reconfigurable antennas.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


for module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{module.name}").register(app)


def main() -> None:
    app()
