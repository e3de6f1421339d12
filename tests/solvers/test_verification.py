from dataclasses import replace

import numpy as np
import pytest

from polarig.controller.solvers import SCHEMES, ao, solve
from polarig.controller.solvers.verification import WrongAnswerError, verified_rates
from support.problems import gimbal, small_problem


@pytest.fixture(scope="module")
def solution():
    return solve(small_problem())


@pytest.mark.parametrize(
    ("array", "factor", "changes", "message"),
    [
        ("beamformers", [1, 0.999], {}, "user 2: rate not met"),
        ("beamformers", np.nan, {}, "not finite"),
        ("rotations", [1, -1, 1], {}, "not a rotation"),
        ("tx_polarization", 1.01, {}, "not of unit norm"),
        ("rx_polarization", 1.01, {}, "users 1 and 2: polarization beyond its freedom"),
        ("rotations", 1, {"max_tilt": 0.01}, "past the tilt limit"),
        ("rotations", 1, {"frozen": np.arange(4) == 1}, "antenna 2: turned, though it is held"),
        ("rotations", 1, {"freedom": SCHEMES["rotation"]}, "polarization beyond its freedom"),
    ],
)
def test_a_planted_wrong_answer_is_rejected(monkeypatch, solution, array, factor, changes, message):
    wrong = replace(
        solution.configuration, **{array: getattr(solution.configuration, array) * factor}
    )
    monkeypatch.setattr(ao, "solve_ao", lambda *_, **__: replace(solution, configuration=wrong))
    with pytest.raises(WrongAnswerError, match=message):
        solve(replace(small_problem(), **changes), method="ao")


def test_a_pose_out_of_the_gimbals_reach_is_rejected(solution):
    problem = small_problem(kinematics=gimbal("pan-tilt", (-1, 1), (-1, 1)))
    with pytest.raises(WrongAnswerError, match="out of the gimbal's reach"):
        verified_rates(problem, solution.configuration)
