import shutil
import subprocess
import sys
import zipfile

from support.scenes import ROOT

PACKAGES = "calibration", "controller", "drivers", "model", "sim"


def test_the_wheel_holds_every_module_and_data_file_under_one_namespace(tmp_path):
    # Built from a copy, so that no earlier build's leftovers can stand in for a missing file.
    source = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=lambda *_: ["__pycache__"])
    expected = {
        f"polarig/{f.relative_to(source).as_posix()}" for f in source.rglob("*") if f.is_file()
    }
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
