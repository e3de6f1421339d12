"""Scoring a calibration against the flaws that a simulated bench planted."""

from typing import NamedTuple

import numpy as np

from polarig.calibration.settings import reference_states
from polarig.model.geometry import direction, spiral
from polarig.model.rig.nominal import nominal_feeds


class StateErrors(NamedTuple):
    """Errors and their claimed sigmas, one for each state down to 20 dB of attenuation."""

    degrees: np.ndarray
    decibels: np.ndarray
    sigma_degrees: np.ndarray
    sigma_decibels: np.ndarray


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def relative_truth(nominal, true):
    """True gains against the reference states, and a mask of the other states that count."""
    reference = reference_states(nominal)[..., None]
    strongest = np.abs(np.take_along_axis(nominal, reference, -1))
    counts = (np.abs(nominal) > 0.0999 * strongest) & (np.arange(nominal.shape[-1]) != reference)
    at_reference = np.take_along_axis(true, reference, -1)
    return true / np.where(at_reference == 0, 1, at_reference), counts


def state_errors(calibration, bench, sides=("antennas", "users")):
    nominal, true, part = nominal_feeds(bench.rig), bench.flaws.feeds, calibration.results.feeds
    wired = np.abs(nominal.splitter).max(axis=-1, keepdims=True) > 0
    tables = {
        "antennas": [
            ([path.splitter for path in part.antennas], nominal.splitter, true.splitter),
            ([path.shifter for path in part.antennas], nominal.tx_shifter * wired, true.tx_shifter),
        ],
        "users": [([path.shifter for path in part.users], nominal.rx_shifter, true.rx_shifter)],
    }
    columns = []
    for found, drawn, planted in (table for side in sides for table in tables[side]):
        relative, counts = relative_truth(drawn, planted)
        values, sigma_degrees, sigma_decibels = (
            np.array([[getattr(arm, name) for arm in pair] for pair in found])[counts]
            for name in ("values", "phase_sigma_deg", "gain_sigma_db")
        )
        columns.append(
            [*in_degrees_and_db(values / relative[counts]), sigma_degrees, sigma_decibels]
        )
    return StateErrors(*np.concatenate(columns, axis=1))


def in_degrees_and_db(ratios):
    return np.angle(ratios, deg=True), 20 * np.log10(np.abs(ratios))


def angle_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def pointing_errors(rig, bench, alignment, count=8):
    """Command boresights across the cone. Degrees (count,M) by which the true ones miss."""
    rig.gimbals.set_alignment(alignment)
    errors = []
    for aim in spiral(count, rig.gimbals.usable_tilt):
        rotations = np.tile(np.eye(3), (rig.spec.array.count, 1, 1))
        rotations[:, :, 2] = aim
        rig.move(rig.gimbals.plan(rotations, spare_roll=True))
        errors.append(angle_between(bench.mechanics.rotations()[..., 2], aim))
    return np.array(errors)


def rim_errors(calibration, bench, count=24):
    """Degrees (count,M) by which the calibrated geometry misses, around the rim of the cone."""
    spec, true, found = bench.rig, bench.flaws.alignment, calibration.alignment(bench.rig)
    kinematics, rng = spec.gimbals.kinematics, np.random.default_rng(0)
    errors = []
    for azimuth in np.linspace(0, 2 * np.pi, count, endpoint=False):
        aim = direction(spec.array.max_tilt, np.full(spec.array.count, azimuth))
        joints = kinematics.point(aim, np.zeros_like(true.zero))
        sides = rng.choice([-0.5, 0.5], joints.shape)
        servos = (joints - found.zero + sides * found.backlash) * found.direction
        real = true.direction * (servos - sides * found.direction * true.backlash) + true.zero
        errors.append(
            angle_between(
                (found.mount @ kinematics.rotations(joints))[..., 2],
                (true.mount @ kinematics.rotations(real))[..., 2],
            )
        )
    return np.array(errors)


def field_errors(calibration, bench):
    """For some polarizations (n,M): the share of the field that R @ v gets wrong, whatever its
    phase, and the error in dB of |v|^2.
    """
    spec, true = bench.rig, bench.flaws
    model, alignment = calibration.feed_model(spec), calibration.alignment(spec) or true.alignment
    kinematics, rng = spec.gimbals.kinematics, np.random.default_rng(0)
    believed, real = (
        (each.mount @ kinematics.rotations(each.zero))[..., :2]
        for each in (alignment, true.alignment)
    )
    shares, levels = [], []
    for _ in range(12):
        wanted = rng.normal(size=(spec.array.count, 4)).view(complex)
        codes = model.nearest(wanted, np.ones((spec.users.count, 2), complex))
        a = np.einsum("mij,mj->mi", believed, model.tx_polarization(codes))
        b = np.einsum("mij,mj->mi", real, true.feeds.tx_polarization(codes))
        sizes = np.linalg.norm([a, b], axis=-1)
        match = np.abs(np.sum(a.conj() * b, axis=1)) / sizes.prod(axis=0)
        shares.append(np.sqrt(np.maximum(1 - match**2, 0)))
        levels.append(20 * np.log10(sizes[0] / sizes[1]))
    return np.array(shares), np.array(levels)
