"""Algorithm 1, semidefinite program and all, in the closed loop on the simulated bench."""

import numpy as np
import pytest

from polarig.controller.solvers.ao.sdp import SemidefiniteBeamformer
from polarig.model.geometry import tilt_of, without_roll
from support.commands import polarig_json
from support.rigs import write_rig


@pytest.mark.parametrize("scheme", ["joint", "rotation", "boresight", "fixed"])
def test_each_scheme_meets_the_rate_with_only_its_own_freedom(tmp_path, monkeypatch, scheme):
    programs, solve = [], SemidefiniteBeamformer.covariances
    monkeypatch.setattr(
        SemidefiniteBeamformer, "covariances", lambda *given: programs.append(1) or solve(*given)
    )
    rig, out = write_rig(tmp_path, (2, 1), users=1), tmp_path / "run"
    flags = "--sim", "--impairments", "none", "--method", "ao", "--scheme", scheme
    truth = polarig_json("run", rig, *flags, "--out", out)["truth"]
    assert programs
    assert min(truth["rates"]) >= 2
    assert truth["power_dbm"] < truth["optimum_dbm"] + 1

    with np.load(out / "truth.npz") as real:
        rotations, tx = real["rotations"], real["tx_polarization"]
    tilt = np.degrees(tilt_of(rotations)).max()
    assert tilt <= 36
    assert (tilt > 1) == (scheme != "fixed")
    if scheme != "joint":
        assert np.all(abs(tx[:, 0]) < 0.05 * abs(tx[:, 1]))
    if scheme == "boresight":
        assert np.allclose(rotations, without_roll(rotations[:, :, 2]), atol=0.01)
