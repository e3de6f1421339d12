"""Sets every part, and looks for its effect on the air, at the rig file's own level."""

import numpy as np
import pytest

from polarig.drivers.checkup import check_rig
from polarig.model.feeds import Codes
from polarig.model.wiring import feed_parts, flatten, unflatten

SECONDS = 0.05

pytestmark = pytest.mark.usefixtures("rf_allowed")


@pytest.fixture
def rig(stage):
    """Only the RF side is connected, so that no servo is written to."""
    rig = stage.rig()
    with rig.reserved():
        try:
            rig.sounder.rf_off()
            yield rig
        finally:
            rig.sounder.rf_off()


def resting_codes(spec):
    codes = Codes.zeros(spec.array.count, spec.users.count)
    if spec.feeds.splitter and spec.feeds.splitter.kind == "hybrid":
        codes.splitter[:] = spec.feeds.splitter.states // 4
    return codes


def read(rig, links):
    """Amplitude ratios, with no phase from a power sensor."""
    readings = []
    rig.sounder.measure(np.array(links), np.full(len(links), SECONDS), readings.append)
    assert rig.sounder.confirm() and rig.feeds.confirm(), "an instrument lost its settings"
    values = np.array([reading.value for reading in readings])
    return values if rig.sounder.coherent else np.sqrt(np.abs(values))


def changes(rig, alter):
    """By what factor each antenna's best link changes when its own codes alone are altered."""
    factors = []
    for antenna in range(rig.spec.array.count):
        rig.feeds.set(codes := resting_codes(rig.spec))
        links = [(receiver, antenna) for receiver in range(rig.spec.receivers)]
        best = links[np.abs(read(rig, links)).argmax()]
        before = read(rig, [best])[0]
        alter(codes, antenna)
        rig.feeds.set(codes)
        factors.append(read(rig, [best])[0] / before)
    return np.array(factors)


def by_antenna(values):
    return {f"antenna {m + 1}": float(value) for m, value in enumerate(values)}


def test_every_part_holds_its_highest_lowest_and_other_codes(rig):
    antennas, rng = rig.spec.array.count, np.random.default_rng(0)
    for choose in (lambda states: states - 1), rng.integers, (lambda _: 0):
        cells = flatten(Codes.zeros(antennas, rig.spec.users.count))
        for part in feed_parts(rig.spec):
            cells[list(part.cells)] = choose(part.states)
        rig.feeds.set(unflatten(cells, antennas))
        assert flatten(rig.feeds.read()).tolist() == cells.tolist()


def test_every_antenna_is_heard_steadily(rig):
    wander = by_antenna(np.abs(changes(rig, lambda codes, antenna: None) - 1))
    assert wander == pytest.approx(dict.fromkeys(wander, 0), abs=0.1)


def test_each_antennas_attenuators_weaken_that_antenna(rig):
    splitter = rig.spec.feeds.splitter
    if splitter is None or splitter.kind != "attenuators":
        pytest.skip("the rig has no attenuators")
    code = min(max(round(6 / splitter.step), 1), splitter.states - 1)

    def attenuate(codes, antenna):
        codes.splitter[antenna] = code

    losses = by_antenna(-20 * np.log10(np.abs(changes(rig, attenuate))))
    assert losses == pytest.approx(dict.fromkeys(losses, code * splitter.step), abs=2)


def test_each_antennas_shifters_turn_that_antenna(rig):
    shifters = rig.spec.feeds.shifters
    if shifters is None or not rig.sounder.coherent:
        pytest.skip("needs shifters, and a sounder that measures phase")

    def half_a_turn(codes, antenna):
        codes.tx_phase[antenna] = 1 << (shifters.bits - 1)

    turns = by_antenna(np.degrees(np.angle(changes(rig, half_a_turn))) % 360)
    assert turns == pytest.approx(dict.fromkeys(turns, 180), abs=30)


def test_rf_is_off_after_a_reading(stage):
    rig = stage.rig()
    with rig.reserved():
        try:
            read(rig, [(0, 0)])
        finally:
            rig.sounder.rf_off()
    assert [line for line in check_rig(stage.rig()).problems if "RF" in line] == []
