import numpy as np
import pytest

from polarig.calibration import calibrate, check_health
from polarig.model.errors import InputError
from support.planted import lean_rig


def verdicts(health):
    return [element.verdict for element in health.elements]


def test_an_unchanged_rig_is_good(harsh):
    with harsh.reopened() as (rig, _):
        health = check_health(rig, harsh.calibration)
    assert not health.ailing
    assert health.rig_seconds < 10


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("element-drift:target=1", ["drifted", "good", "good"]),
        ("element-dead:target=2", ["good", "dead", "good"]),
        ("recabled:target=3", ["good", "good", "re-cabled"]),
    ],
)
def test_the_element_and_its_ailment_are_named(harsh, fault, expected):
    with harsh.reopened(faults=(fault,)) as (rig, _):
        health = check_health(rig, harsh.calibration)
    assert verdicts(health) == expected
    if "drifted" in expected:
        assert health.elements[0].gain_db == pytest.approx((0, -1.5), abs=0.15)
        assert health.elements[0].phase_deg == pytest.approx(-12, abs=1)


def test_a_dead_majority_is_not_taken_for_the_sounder(harsh):
    with harsh.reopened(faults=("element-dead:target=1", "element-dead:target=2")) as (rig, _):
        health = check_health(rig, harsh.calibration)
    assert (verdicts(health), health.level_db) == (["dead", "dead", "good"], 0)


def test_a_slipped_gimbal_has_moved(harsh):
    with harsh.reopened() as (rig, bench):
        bench.flaws.alignment.zero[1, 0] += np.radians(8)
        assert verdicts(check_health(rig, harsh.calibration)) == ["good", "moved", "good"]


def test_moved_probes_are_refused(harsh):
    spec = lean_rig(3, user_bits=3, changes={"probes.0.polarization": "0 deg"})
    with harsh.reopened(spec) as (rig, _), pytest.raises(InputError, match="own probes"):
        check_health(rig, harsh.calibration)


def test_redoing_only_the_feeds_does_not_hide_new_cables(harsh):
    with harsh.reopened(faults=("recabled:target=3",)) as (rig, _):
        redone = calibrate(rig, routines=["feeds"], add_to=harsh.calibration)
        assert verdicts(check_health(rig, redone)) == ["good", "good", "re-cabled"]
    assert redone.results.elements == harsh.calibration.results.elements
    assert redone.results.feeds != harsh.calibration.results.feeds
