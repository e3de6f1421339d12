"""The entry point."""

import importlib
import pkgutil

import typer

from polarig.controller.cli import commands
from polarig.drivers.signals import redirecting_signals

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
    # Being told to terminate takes the same way out as Ctrl-C, through every clean-up.
    with redirecting_signals(_interrupt):
        app()


def _interrupt() -> None:
    raise KeyboardInterrupt
