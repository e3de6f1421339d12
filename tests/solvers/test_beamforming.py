import itertools

import cvxpy
import numpy as np
import pytest

from polarig.controller.solvers import least_power
from polarig.model.channel import sinrs
from polarig.model.errors import InputError, UnreachableError


def random_gains(users, antennas, seed=0):
    return np.random.default_rng(seed).normal(size=(users, 2 * antennas)).view(complex)


def cone_program_power(gains, targets, noise):
    beams = cvxpy.Variable(gains.shape[::-1], complex=True)
    received = gains @ beams
    constraints = [
        cvxpy.norm(cvxpy.hstack([received[k], np.sqrt(noise[k : k + 1])]))
        <= np.sqrt(1 + 1 / target) * cvxpy.real(received[k, k])
        for k, target in enumerate(targets)
    ]
    program = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(beams, "fro")), constraints)
    return program.solve(solver="CLARABEL") ** 2


@pytest.mark.parametrize(("users", "antennas", "target"), [(5, 16, 3), (4, 4, 30), (5, 3, 0.7)])
def test_the_power_is_that_of_a_cone_program(users, antennas, target):
    gains, noise = random_gains(users, antennas), np.linspace(0.5, 2, users)
    targets = target * np.linspace(0.5, 1.5, users)
    precoder = least_power(gains, targets, noise)
    assert precoder.power == pytest.approx(cone_program_power(gains, targets, noise), rel=1e-5)
    assert sinrs(gains, precoder.beamformers, noise) == pytest.approx(targets, rel=1e-9)


def test_one_user_gets_the_matched_beam_with_no_conjugate():
    precoder = least_power(np.array([[3j, 4]]), np.array([25.0]), np.array([1.0]))
    assert precoder.beamformers[:, 0] == pytest.approx([-0.6j, 0.8])


def test_gradient_and_duals_match_finite_differences():
    gains, targets, noise = random_gains(4, 6), np.array([3, 0, 7, 1.0]), np.linspace(1, 2, 4)
    precoder = least_power(gains, targets, noise)
    nudge, louder = 1e-6 * random_gains(4, 6, seed=1), 1e-6 * np.array([1, 2, -1, 3])
    ahead, behind = (least_power(gains + sign * nudge, targets, noise).power for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(2 * np.vdot(precoder.gradient, nudge).real, 1e-6)
    noisier = least_power(gains, targets, noise + louder).power
    assert noisier - precoder.power == pytest.approx(precoder.duals @ louder, rel=1e-4)


def test_a_user_with_no_rate_gets_no_beam_even_if_unseen():
    gains = random_gains(3, 4) * [[1], [0], [1]]
    precoder = least_power(gains, np.array([3, 0, 3.0]), np.ones(3))
    assert not precoder.beamformers[:, 1].any()
    assert precoder.power == pytest.approx(least_power(gains[::2], np.full(2, 3), np.ones(2)).power)
    assert least_power(gains, np.zeros(3), np.ones(3)).power == 0


def test_the_rates_are_met_exactly_when_the_rank_condition_allows():
    rng, outcomes = np.random.default_rng(0), set()
    for seed in range(200):
        users, antennas = rng.integers(2, 6), rng.integers(1, 6)
        rows = random_gains(users, antennas, seed)
        rows[1] = rows[0] + rng.choice([0, 1e-2, 1]) * rows[1]
        targets = 2 ** (10 ** rng.uniform(-2, 1, users)) - 1
        groups = np.array(list(itertools.product([False, True], repeat=users))[1:])
        reachable = all(
            np.sum((targets / (1 + targets))[group]) < np.linalg.matrix_rank(rows[group])
            for group in groups
        )
        gains = rows * 10 ** (rng.uniform(-140, -30, (users, 1)) / 20)
        outcomes.add(reachable)
        if reachable:
            beams = least_power(gains, targets, np.full(users, 1e-11)).beamformers
            assert sinrs(gains, beams, 1e-11) == pytest.approx(targets, rel=1e-6)
        else:
            with pytest.raises(UnreachableError):
                least_power(gains, targets, np.full(users, 1e-11))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("gains", "target", "reason"),
    [
        (random_gains(3, 4) * [[1], [0], [1]], 3, "no antenna reaches user 2"),
        (random_gains(3, 4)[[0, 1, 2, 1]], 3, "users 2 and 4 cannot be told apart.*under 1 bit"),
        (random_gains(3, 4)[[0, 0]], 1, "users 1 and 2 cannot be told apart"),
        (random_gains(4, 3), 3, "too many users.*3 antennas.*under 2 bit"),
    ],
)
def test_unreachable_rates_name_their_cause(gains, target, reason):
    with pytest.raises(UnreachableError, match=reason):
        least_power(gains, np.full(len(gains), target), np.ones(len(gains)))


@pytest.mark.parametrize(
    ("gain", "targets", "noise"),
    [(np.nan, [1, 1], [1, 1]), (1, [1, -1], [1, 1]), (1, [1, 1], [0, 1]), (1, [1, 1, 1], [1, 1])],
)
def test_bad_arguments_are_refused(gain, targets, noise):
    with pytest.raises(InputError):
        least_power(gain * np.eye(2), np.array(targets), np.array(noise))
