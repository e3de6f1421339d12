"""Tests for a lab's own devices. They touch nothing unless `--rig` names a rig file."""

from pathlib import Path

import pytest

from polarig.controller.dry_run.simulation import Simulation
from polarig.controller.dry_run.stage import staged
from polarig.model.errors import InputError
from polarig.model.rig import load_rig


def pytest_addoption(parser):
    # Flags, unlike environment variables, cannot linger until the next ordinary test run.
    group = parser.getgroup("hardware", "tests on a lab's own rig")
    group.addoption("--rig", type=Path, help="the rig file of the devices to test")
    group.addoption("--allow-motion", action="store_true", help="park, then turn axes by 20 deg")
    group.addoption("--allow-rf", action="store_true", help="set the feeds, and turn RF on")
    group.addoption("--sim", action="store_true", help="rehearse on a simulated bench")
    group.addoption("--fault", action="append", help="with --sim: a fault to inject")


@pytest.fixture
def stage(pytestconfig):
    path = pytestconfig.getoption("--rig", None)
    if path is None:
        pytest.skip("needs devices: pytest tests/hardware --rig=RIG.yaml")
    sim, faults = pytestconfig.getoption("--sim"), pytestconfig.getoption("--fault") or ()
    if faults and not sim:
        pytest.exit("--fault describes a simulated bench: add --sim, or drop it", 2)
    try:
        spec = load_rig(path)
    except InputError as error:
        pytest.exit(str(error), 2)
    with staged(spec, Simulation(faults=tuple(faults)) if sim else None) as stage:
        yield stage


@pytest.fixture
def motion_allowed(stage, pytestconfig):
    if not pytestconfig.getoption("--allow-motion"):
        pytest.skip("moves the gimbals: add --allow-motion")


@pytest.fixture
def rf_allowed(stage, pytestconfig):
    if not pytestconfig.getoption("--allow-rf"):
        pytest.skip("sets the feeds and turns RF on: add --allow-rf")
