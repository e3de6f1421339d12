"""The Python in the manual runs, and the manual names all that there is."""

import re
from pathlib import Path

import numpy as np
import pytest

import polarig.controller
from polarig.controller.service import messages
from polarig.controller.service.commands import COMMANDS
from polarig.model.layout import table1_layout
from polarig.model.scene import save_scene
from support.rigs import small_rig, write_rig
from support.service import serving

DOCS = Path(__file__).parents[2] / "docs"
REMOTE, PYTHON = ((DOCS / name).read_text("utf-8") for name in ("remote.md", "python.md"))


def run_blocks(page, served):
    """The variables that a page's Python leaves, with the service's own ports put in."""
    variables = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        block = block.replace("tcp://127.0.0.1:5570", served.address)
        block = block.replace("tcp://127.0.0.1:5571", served.publish)
        assert "Client()" not in block
        exec(block, variables)
    return variables


def test_the_program_without_polarig_gets_the_same_w():
    with serving(small_rig((2, 1), 2)) as served, served.client() as client:
        found = run_blocks(REMOTE, served)["W"]
        np.testing.assert_array_equal(found, client.wait(1)["configuration"]["beamformers"])


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spec = small_rig((1, 1), 1)
    write_rig(tmp_path, (1, 1), 1)
    layout = table1_layout(0, antenna_positions=spec.antenna_positions, users=1)
    save_scene(tmp_path / "scene.npz", layout.scene())
    with serving(spec) as served:
        found = run_blocks(PYTHON, served)
    assert found["W"].shape == found["w"].beamformers.shape == (1, 1)
    assert found["w"].valid
    assert found["solution"].rates == pytest.approx([2])


def test_every_command_argument_key_and_public_name_is_in_the_manual():
    for name, command in COMMANDS.items():
        (row,) = [line for line in REMOTE.splitlines() if line.startswith(f"| `{name}` |")]
        for argument in command.model_fields.keys() - COMMANDS["status"].model_fields.keys():
            assert f"`{argument}`" in row
    records = messages.RigFacts, messages.JobState, messages.ServoHealth
    for record in (*messages.MESSAGES.values(), *records):
        assert not [key for key in record.model_fields if f"`{key}`" not in REMOTE]
    assert not [name for name in polarig.controller.__all__ if name not in PYTHON]
