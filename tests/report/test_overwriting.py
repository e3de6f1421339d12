"""A report replaces only what an earlier one wrote."""

import shutil

import pytest

from polarig.controller.report import write_report
from polarig.model.errors import InputError


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def write(empty, tmp_path):
    return lambda: write_report(empty, csv=tmp_path / "csv", mat=tmp_path / "run.mat")


def test_reporting_again_gives_the_same_files_and_leaves_the_run_alone(write, tmp_path):
    run = contents(tmp_path)
    written = write()
    first = contents(tmp_path)
    assert write() == written
    assert contents(tmp_path) == first == run | {path: first[path] for path in written}


@pytest.mark.parametrize(
    "name", ["run/report.html", "run.mat", "csv/summary.csv", "csv/tables.csv"]
)
@pytest.mark.parametrize("edited", [False, True], ids=["foreign", "edited"])
def test_a_file_of_the_users_stops_everything(write, tmp_path, name, edited):
    if edited:
        write()
    (tmp_path / "csv").mkdir(exist_ok=True)
    with (tmp_path / name).open("ab") as file:
        file.write(b"my notes")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"will not overwrite .*{name[-7:]}"):
        write()
    assert contents(tmp_path) == before


def test_tables_of_an_earlier_export_do_not_stay_beside_the_new_ones(finished, write, tmp_path):
    folder = shutil.copytree(finished.csv, tmp_path / "csv")
    (folder / "mine.csv").write_text("1,2")
    (folder / "users.csv").write_text("edited")
    write()
    left = {path.stem for path in folder.iterdir()}
    assert left == {"summary", "tables", "mine", "users"}


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("out", "run/result.npz", "ends in .html"),
        ("mat", "run/run.json", "ends in .mat"),
        ("out", "folder.html", "will not overwrite"),
        ("csv", "run/rig.yaml", "is not a folder"),
    ],
)
def test_a_wrong_destination_is_refused(empty, tmp_path, option, name, message):
    (tmp_path / "folder.html").mkdir()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        write_report(empty, **{option: tmp_path / name})
    assert contents(tmp_path) == before
