"""The gradients of Appendices A to C, the manifolds, and conjugate gradient."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polarig.controller.solvers.ao.blocks import gains_by_rotation, gains_by_rx, gains_by_tx
from polarig.controller.solvers.ao.manifolds import Circles, Rotations, Spheres
from polarig.controller.solvers.ao.objective import Tuning, WorstUser
from polarig.controller.solvers.ao.poses import within_tilt
from polarig.controller.solvers.ao.rcg import conjugate_gradient
from polarig.controller.solvers.ao.subproblems import RotationBlock, polarization_cost
from polarig.controller.solvers.beamforming import least_power
from polarig.controller.solvers.problem import SCHEMES, Problem
from polarig.model.channel import port_channels, sinrs
from polarig.model.configuration import Configuration
from polarig.model.geometry import planar_array, tilt_of, without_roll
from polarig.model.layout import table1_layout

SOFT = Tuning(softmin_sharpness=3, sinr_sharpness=5, tilt_sharpness=8)


def normal(rng, like):
    noise = rng.normal(size=like.shape)
    return noise + 1j * rng.normal(size=like.shape) if np.iscomplexobj(like) else noise


def on(manifold_name, rng):
    if manifold_name == "rotations":
        return Rotations(), Rotation.from_rotvec(rng.normal(size=(4, 3))).as_matrix()
    point = normal(rng, np.zeros((4, 2), complex))
    if manifold_name == "spheres":
        return Spheres(), point / np.linalg.norm(point, axis=1, keepdims=True)
    return Circles(), point


def setting(directivity=2.0, **changes):
    """Some users are short of their targets, some antennas over the limit, some paths behind."""
    rng = np.random.default_rng(1)
    scene = table1_layout(3, antenna_positions=planar_array(2, 2, 0.06), users=3).scene()
    problem = Problem(scene, np.array([1.0, 2, 3]), np.full(3, 1e-11), directivity, **changes)
    held = Configuration(
        Rotation.from_rotvec(0.6 * rng.normal(size=(4, 3))).as_matrix(),
        on("spheres", rng)[1],
        np.exp(1j * rng.normal(size=(3, 2))),
        np.zeros((4, 3)),
    )
    beams = least_power(held.gains(scene, directivity), problem.targets, problem.noise).beamformers
    held = replace(held, beamformers=beams * [0.9, 1.2, 1])
    return problem, held, WorstUser(held.beamformers, problem.targets, problem.noise, SOFT)


def assert_gradient_matches_differences(cost, point):
    rng, gradient = np.random.default_rng(2), cost(point)[1]()
    for _ in range(5):
        step = 1e-6 * normal(rng, point)
        difference = (cost(point + step)[0] - cost(point - step)[0]) / 2
        assert np.vdot(gradient, step).real == pytest.approx(difference, rel=1e-5, abs=0)


@pytest.mark.parametrize("scheme", ["rotation", "boresight"])
@pytest.mark.parametrize("directivity", [0, 0.5, 2])
@pytest.mark.parametrize("frozen", [None, np.array([False, True, False, False])])
def test_appendix_a(scheme, directivity, frozen):
    problem, held, worst = setting(directivity, freedom=SCHEMES[scheme], frozen=frozen)
    assert (problem.scene.departure @ held.rotations[:, :, 2:] < 0).any()
    assert (tilt_of(held.rotations) > problem.max_tilt).any()
    block = RotationBlock(problem, held)
    point = block.poses.point(held.rotations[block.movable])
    assert_gradient_matches_differences(block.cost(worst, 2.0, 3.0), point)


def test_appendices_b_and_c():
    problem, held, worst = setting()
    channels = port_channels(problem.scene, held.rotations, problem.directivity)
    tx, rx = held.tx_polarization, held.rx_polarization
    for gains_of, point in ((gains_by_tx(channels, rx), tx), (gains_by_rx(channels, tx), rx)):
        assert_gradient_matches_differences(polarization_cost(gains_of, worst, 3.0), point)


def test_every_block_gives_the_models_gains():
    problem, held, _ = setting()
    channels = port_channels(problem.scene, held.rotations, 2)
    tx, rx, expected = held.tx_polarization, held.rx_polarization, held.gains(problem.scene, 2)
    assert gains_by_rotation(problem.scene, 2, tx, rx)(held.rotations)[0] == pytest.approx(expected)
    assert gains_by_tx(channels, rx)(tx)[0] == pytest.approx(expected)
    assert gains_by_rx(channels, tx)(rx)[0] == pytest.approx(expected)


def test_sharp_smoothing_tends_to_eq_27():
    problem, held, worst = setting()
    gains = held.gains(problem.scene, 2)
    margins = sinrs(gains, held.beamformers, problem.noise) / problem.targets
    sharp = replace(worst, tuning=Tuning(softmin_sharpness=1e6, sinr_sharpness=1e6))
    expected = -margins.min() + 7 * np.sum(np.maximum(0, 1 - margins) ** 2)
    assert sharp.cost(gains, 7)[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["rotations", "spheres", "circles"])
def test_projection_is_orthogonal_and_retraction_follows_it(name):
    rng = np.random.default_rng(3)
    manifold, point = on(name, rng)
    vector = normal(rng, point)
    tangent = manifold.project(point, vector)
    assert np.allclose(manifold.project(point, tangent), tangent)
    assert np.vdot(tangent, vector - tangent).real == pytest.approx(0, abs=1e-12)
    far, near = (
        np.linalg.norm(manifold.retract(point, t * tangent) - point - t * tangent)
        for t in (1e-3, 1e-4)
    )
    assert far / near == pytest.approx(100, rel=0.01)


def test_rotations_retract_by_the_svd_of_eq_34():
    rng = np.random.default_rng(4)
    manifold, point = on("rotations", rng)
    tangent = manifold.project(point, 5 * normal(rng, point))
    left, _, right = np.linalg.svd(point + tangent)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    assert np.allclose(manifold.retract(point, tangent), left @ right)


def test_long_steps_stay_on_the_spheres_and_circles():
    rng = np.random.default_rng(5)
    for name, size in (("spheres", lambda p: np.linalg.norm(p, axis=1)), ("circles", np.abs)):
        manifold, point = on(name, rng)
        moved = manifold.retract(point, manifold.project(point, 9 * normal(rng, point)))
        assert np.allclose(size(moved), size(point))


def test_the_spheres_keep_the_common_phase_that_eq_37_drops():
    manifold, point = on("spheres", np.random.default_rng(6))
    assert np.allclose(manifold.project(point, 1j * point), 1j * point)


def test_conjugate_gradient_finds_an_ill_conditioned_eigenvector():
    spectrum = np.geomspace(1, 1000, 12)

    def rayleigh(x):
        return float(np.sum(spectrum * x * x)), lambda: 2 * spectrum * x

    start = np.full((1, 12), 12**-0.5)
    found = conjugate_gradient(Spheres(), rayleigh, start, iterations=400, tolerance=1e-14)
    assert rayleigh(found)[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("limit", [0, 1e-4, 0.6, 2.0])
def test_clipping_obeys_the_limit_exactly_and_keeps_the_roll(limit):
    rotations = Rotation.from_rotvec(np.random.default_rng(7).normal(size=(200, 3))).as_matrix()
    clipped = within_tilt(rotations, limit)
    assert tilt_of(clipped).max() <= limit
    assert np.allclose(tilt_of(clipped), np.minimum(tilt_of(rotations), limit))
    before, after = (without_roll(r[:, :, 2]).mT @ r for r in (rotations, clipped))
    assert np.allclose(before, after)
