import numpy as np
import pytest

from polarig.controller.solvers.ao import sdp
from polarig.controller.solvers.ao.sdp import SemidefiniteBeamformer
from polarig.controller.solvers.beamforming import least_power
from polarig.model.channel import sinrs
from polarig.model.errors import InputError, UnreachableError

TARGETS, NOISE = np.array([1.0, 3, 15]), np.array([1e-11, 2e-11, 1e-12])


def drawn_gains(levels_db=(-70, -70, -70), seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, 3, 4))
    return (parts[0] + 1j * parts[1]) * 10 ** (np.array(levels_db)[:, None] / 20)


def assert_optimal(beamformers, gains):
    exact = least_power(gains, TARGETS, NOISE).power
    assert np.sum(np.abs(beamformers) ** 2) == pytest.approx(exact, rel=1e-4, abs=0)
    assert sinrs(gains, beamformers, NOISE) == pytest.approx(TARGETS)


def test_one_program_matches_the_exact_beamformer_on_any_scale():
    program = SemidefiniteBeamformer(4, TARGETS, NOISE)
    for seed, levels in enumerate([(-30,) * 3, (-140,) * 3, (-60, -80, -100), (-30, -85, -140)]):
        gains = drawn_gains(levels, seed)
        assert_optimal(program(gains), gains)


def test_the_interior_point_solver_takes_over_when_the_first_gives_up(monkeypatch):
    monkeypatch.setitem(sdp._SCS_OPTIONS, "max_iters", 5)
    assert_optimal(SemidefiniteBeamformer(4, TARGETS, NOISE)(drawn_gains()), drawn_gains())


def test_the_relaxation_is_tight():
    matrices = SemidefiniteBeamformer(4, TARGETS, NOISE).covariances(
        drawn_gains(), np.zeros((3, 4)), 0
    )
    values = np.linalg.eigvalsh(matrices)
    assert values[:, -1] == pytest.approx(values.sum(axis=1), rel=1e-3)


def test_the_rank_penalty_is_that_of_p2_2():
    # For one user, P2.2 is the least of w^H C w with |h w|^2 given: w lies along C^-1 conj(h).
    gains, anchor = drawn_gains()[:1], np.array([0.6, 0.8j, 0, 0])
    price = np.eye(4) + 5 * (np.eye(4) - np.outer(anchor, anchor.conj()))
    beam = np.linalg.solve(price, gains[0].conj())
    beam *= np.sqrt(TARGETS[0] * NOISE[0]) / abs(gains[0] @ beam)
    found = SemidefiniteBeamformer(4, TARGETS[:1], NOISE[:1]).covariances(gains, anchor[None], 5)
    expected = np.outer(beam, beam.conj())
    assert np.linalg.norm(found[0] - expected) < 1e-3 * np.linalg.norm(expected)


def test_penalties_grow_until_the_rank_is_one(monkeypatch):
    program, penalties = SemidefiniteBeamformer(4, TARGETS, NOISE), []
    solved = program.covariances

    def blurred(gains, anchors, penalty):
        penalties.append(penalty)
        return solved(gains, anchors, penalty) + (penalty < 10) * 1e-6 * np.eye(4)

    monkeypatch.setattr(program, "covariances", blurred)
    assert_optimal(program(drawn_gains()), drawn_gains())
    assert penalties == [0, 1, 10]


def test_users_on_one_channel_are_unreachable():
    with pytest.raises(UnreachableError):
        SemidefiniteBeamformer(4, TARGETS, NOISE)(drawn_gains()[[0, 0, 0]])


def test_a_program_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="exact beamformer"):
        SemidefiniteBeamformer(256, np.ones(32), np.ones(32))
