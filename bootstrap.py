"""Set up polarig in `.venv` beside this file, then run something in it.

    python bootstrap.py demo       any polarig command
    python bootstrap.py test       the tests; further arguments go to pytest

Needs only Python 3.11 or newer. Set POLARIG_VENV to keep the environment elsewhere.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepared(extras: str) -> Path:
    """The environment's Python, with the checkout installed. Reinstalls only after a change."""
    home = Path(os.environ.get("POLARIG_VENV", ROOT / ".venv")).resolve()
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(home, with_pip=True)
    stamp, project = home / f"polarig{extras}.installed", (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != project:
        print(f"Installing polarig{extras} into {home} ...", file=sys.stderr)
        install = ["-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
        if subprocess.call([str(python), *install], cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_bytes(project)
    return python


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("polarig needs Python 3.11 or newer.")
    if arguments[:1] == ["test"]:
        # The tests start many processes, which would each compile the checkout again.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        pytest = ["-m", "pytest", "-n", "auto", "--maxprocesses", "8", *arguments[1:]]
        return subprocess.call([str(prepared("[test]")), *pytest], cwd=ROOT)
    command = [str(prepared("")), "-m", "polarig.controller", *arguments]
    with subprocess.Popen(command) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue  # polarig got it too, and must be left to make the rig safe


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
