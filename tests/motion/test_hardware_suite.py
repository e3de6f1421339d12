"""The tests in tests/hardware work, can fail, and go no further than they are allowed."""

import os
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

from support.rigs import write_rig
from support.scenes import ROOT


def rehearse(folder, *flags):
    """How many tests of each file ended in each way."""
    rig, report = write_rig(folder, (2, 1), 1), folder / "report.xml"
    command = [sys.executable, "-m", "pytest", "tests/hardware", "-p", "no:cacheprovider"]
    command += [f"--rig={rig}", "--sim", "--tb=short", f"--junitxml={report}", *flags]
    bare = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    output = subprocess.run(command, cwd=ROOT, env=bare, capture_output=True, text=True).stdout
    outcomes = Counter(
        (case.get("classname").rpartition("test_")[2], next(iter(case), case).tag)
        for case in ElementTree.parse(report).iter("testcase")
    )
    return {
        f"{name} {tag.replace('testcase', 'passed')}": n for (name, tag), n in outcomes.items()
    }, output


def test_a_sound_bench_passes_them_all(tmp_path):
    outcomes, output = rehearse(tmp_path, "--allow-motion", "--allow-rf")
    assert outcomes == {"answers passed": 2, "motion passed": 5, "rf passed": 5}, output


def test_faults_fail_them_and_nothing_moves_without_leave(tmp_path):
    faults = "--fault=element-dead:target=2", "--fault=servo-reply-corrupt:target=1,at=0.05s"
    outcomes, output = rehearse(tmp_path, "--allow-rf", *faults)
    assert outcomes == {
        "answers passed": 1,
        "answers failure": 1,
        "motion skipped": 5,
        "rf passed": 2,
        "rf failure": 3,
    }, output
    assert "bus: no valid answer from ID 1" in output
    assert "antenna 2" in output
