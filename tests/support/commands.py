"""Runs `polarig` commands, in this process or as one of their own."""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from typer.testing import CliRunner

from polarig.controller.cli.app import app
from support.service import until

POLARIG = [sys.executable, "-m", "polarig.controller"]


def polarig(*arguments):
    """A mistake in the program itself is raised, so that it cannot pass for an exit status."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def polarig_json(*arguments, status=0):
    result = polarig(*arguments, "--json")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)


@contextmanager
def process_of(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*POLARIG, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class SeparateBench:
    rig: Path
    score_file: Path

    def score(self):
        """The bench's score, taken after this call began."""
        first = self._latest()["seconds"]
        second = until(lambda: (now := self._latest()["seconds"]) > first and now)
        return until(lambda: (score := self._latest())["seconds"] > second and score)

    def _latest(self):
        return json.loads(self.score_file.read_text())


@contextmanager
def separate_bench(rig, *flags):
    """A `polarig sim` process for a rig file, with its own files beside that one."""
    bench = SeparateBench(rig.with_name("bench.yaml"), rig.with_name("score.json"))
    files = "--write-rig", bench.rig, "--score", bench.score_file
    with process_of("sim", rig, *files, *flags) as process:
        until(lambda: bench.score_file.exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        yield bench
