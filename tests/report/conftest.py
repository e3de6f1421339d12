import shutil
from types import SimpleNamespace

import pytest

from polarig.controller import Simulation, open_rig
from polarig.model.errors import AntennaError
from support.commands import polarig_json
from support.rigs import small_rig

RIG_NAME = "<script>alert(1)</script> & co"
USER_NAMES = ['=HYPERLINK("x");@SUM(1)', "Zoë 東京 $x^{$ <b>"]


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A run with awkward names, its result, and its report with the tables exported."""
    root = tmp_path_factory.mktemp("finished")
    rig = small_rig((3, 1), changes={"name": RIG_NAME, "users.names": USER_NAMES})
    with open_rig(rig, sim=Simulation(impairments="none")) as controller:
        result = controller.optimize([1, 2], out=root / "run")
    paths = {"csv": root / "csv", "mat": root / "run.mat", "page": root / "page.html"}
    flags = "--out", paths["page"], "--csv", paths["csv"], "--mat", paths["mat"]
    printed = polarig_json("report", root / "run", *flags)
    return SimpleNamespace(run=root / "run", rig=rig, result=result, printed=printed, **paths)


@pytest.fixture
def run(finished, tmp_path):
    """A copy of the finished run, to damage."""
    return shutil.copytree(finished.run, tmp_path / "run")


@pytest.fixture(scope="session")
def jammed(tmp_path_factory):
    """The folder of a run that a fault ended early."""
    folder = tmp_path_factory.mktemp("jammed")
    bench = Simulation(impairments="none", faults=("jam:target=2,at=1s",))
    with open_rig(small_rig((2, 1)), sim=bench) as controller, pytest.raises(AntennaError):
        controller.optimize(out=folder)
    return folder


@pytest.fixture
def empty(run):
    """A run that was killed before its first reading. With no figures, its page is quick."""
    for name in "readings.jsonl", "result.npz", "truth.npz", "channel.npz":
        (run / name).unlink()
    record = run / "run.json"
    record.write_text(record.read_text("utf-8").replace('"ok"', '"running"'), "utf-8")
    return run
