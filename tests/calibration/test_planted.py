"""The routines against the flaws that the bench planted."""

import numpy as np
import pytest

from polarig.calibration import calibrate, estimate_time
from polarig.model.errors import InputError
from support import planted
from support.bench import simulated
from support.planted import lean_rig, rms
from support.rigs import small_rig


def test_full_size_feeds_from_far_fewer_readings_than_combinations():
    with simulated(small_rig((1, 1), 1), seed=2) as (rig, bench):
        found = calibrate(rig, routines=["feeds"])
    errors = planted.state_errors(found, bench)
    assert rms(errors.degrees) < 0.5
    assert rms(errors.decibels) < 0.05
    assert 0.6 < rms(errors.degrees / errors.sigma_degrees) < 1.4
    assert 0.6 < rms(errors.decibels / errors.sigma_decibels) < 1.4
    assert found.readings < 1500 < 64 * 64
    assert found.parts == ("feeds",)


def test_the_reversed_servo_and_shifter_are_found_and_named(harsh):
    found, flaws = harsh.calibration, harsh.bench.flaws
    assert not found.problems()
    assert np.array_equal(found.alignment(harsh.spec).direction, flaws.alignment.direction)
    shifters = flaws.feeds.tx_shifter
    advancing = np.angle(shifters[..., 2] / shifters[..., 0]) > 0
    assert np.array_equal([path.backward for path in found.results.feeds.antennas], advancing)
    [(m, arm)], [(n, axis)] = np.argwhere(advancing), np.argwhere(flaws.alignment.direction < 0)
    assert found.warnings == [
        f"feeds: antenna {m + 1}: the {'HV'[arm]} shifter counts the other way",
        f"gimbals: antenna {n + 1}: {('pan', 'tilt', 'roll')[axis]} runs the other way",
    ]


def test_moves_then_point_true_with_the_backlash_out(harsh):
    with harsh.reopened() as (rig, bench):
        errors = planted.pointing_errors(rig, bench, harsh.calibration.alignment(harsh.spec), 5)
    assert errors.max() < 0.15 < np.degrees(bench.flaws.alignment.backlash.min()) / 2
    bounds = [each.boresight_bound_deg for each in harsh.calibration.results.gimbals.antennas]
    assert (planted.rim_errors(harsh.calibration, bench) < bounds).all()


def test_error_bars_of_gimbals_and_elements_are_neither_bold_nor_timid(harsh):
    for name, scores in planted.geometry_scores(harsh.calibration, harsh.bench).items():
        assert 0.2 < rms(scores) < 2.5, name


def test_elements_and_their_cuts(harsh):
    true = harsh.bench.flaws.radiators
    found = harsh.calibration.elements(harsh.spec)
    assert found.directivity == pytest.approx(true.directivity, abs=0.05)
    assert found.phase_centre == pytest.approx(true.phase_centre, abs=0.005)
    for element, p in zip(
        harsh.calibration.results.elements.antennas, true.directivity, strict=True
    ):
        co_polar = [cut for cut in element.cuts if cut.co_polar]
        assert [cut.plane for cut in co_polar] == ["H", "V"]
        mean = np.mean([cut.measured_db for cut in co_polar], axis=0)
        # The port's field is foreshortened by another cosine in one of the two planes (eq. 8).
        formula = 20 * (p + 0.5) * np.log10(np.cos(np.radians(co_polar[0].angle_deg)))
        assert mean - mean.max() == pytest.approx(formula, abs=0.3)


def test_the_chosen_codes_radiate_the_field_that_the_model_expects(harsh):
    shares, levels = planted.field_errors(harsh.calibration, harsh.bench)
    assert shares.max() < 0.02
    assert np.abs(levels).max() < 0.3


def test_the_estimate_brackets_the_rig_time(harsh):
    expected = estimate_time(harsh.spec)
    assert 0.8 * expected.seconds < harsh.calibration.rig_seconds < expected.most_seconds
    assert harsh.calibration.readings == pytest.approx(expected.readings, rel=0.2)


def test_reflections_are_warned_of_and_widen_the_pointing_bound():
    spec = lean_rig(changes={"gimbals.zero_tolerance": "12 deg"})
    with simulated(spec, faults=("probe-reflection",)) as (rig, bench):
        found = calibrate(rig, routines=["gimbals"])
    assert any("reflections" in text for text in found.warnings + found.problems())
    (gimbal,) = found.results.gimbals.antennas
    assert 0.15 < planted.rim_errors(found, bench).max() < gimbal.boresight_bound_deg
    assert bench.score()["max_true_tilt_deg"] < 36


def test_a_dead_element_is_a_bad_fit_that_spares_the_others():
    spec = lean_rig(2, splitter="none", bits=2)
    with simulated(spec, faults=("element-dead:target=2",)) as (rig, bench):
        found = calibrate(rig, routines=["feeds", "gimbals"])
    assert [text.split(": ")[:2] for text in found.problems()] == [
        [routine, "antenna 2"] for routine in ("feeds", "gimbals")
    ]
    assert planted.rim_errors(found, bench)[:, 0].max() < 0.3
    found.check_matches(spec, without=[1])
    with pytest.raises(InputError, match="fit was bad"):
        found.check_matches(spec)
