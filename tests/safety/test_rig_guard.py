"""What the rig layer promises whatever its devices and callers do."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarig.controller import Simulation
from polarig.controller.dry_run.stage import staged
from polarig.drivers.rig import Rig
from polarig.model.errors import DeviceError, InterlockError, StoppedError
from polarig.model.feeds import Codes
from polarig.model.rig import save_rig
from polarig.sim.faults import Fault
from support.bench import simulated
from support.commands import polarig, process_of
from support.rigs import small_rig, write_rig

LINKS = np.argwhere(np.ones((2, 4)))
FAR = np.tile([0.5, 0.0, 1.5], (4, 1))


def at_rest(bench):
    bench.clock.sleep(0.3)  # time to brake
    return not bench.score()["moving"] and not bench.score()["rf_on"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_in_mid_exchange_and_all_through_the_clean_up_leave_the_rig_safe(number):
    with simulated(small_rig(), impairments="none") as (rig, bench):
        rig.measure(LINKS)
        began, heard = bench.clock.now(), []

        def signal_at_every_exchange(device, direction, _text):
            if bench.clock.now() > began + 0.3:
                heard.extend(direction * (device == "vna"))
                signal.raise_signal(number)

        rig.context.trace = signal_at_every_exchange
        with pytest.raises(StoppedError):
            rig.move(FAR)
        rig.context.trace = None
        assert at_rest(bench)
        assert heard[-1] == "<"  # RF off was read back
        assert 0 < bench.mechanics.score.travel < 0.7 * FAR.sum()


@pytest.mark.parametrize(
    ("kind", "device", "flag"),
    [("bus-dead", "left", "rf_on"), ("instrument-hung", "vna", "moving")],
)
def test_a_device_failing_at_shutdown_is_named_and_the_rest_made_safe(kind, device, flag):
    spec = small_rig(changes={"instruments.vna.timeout": "100 ms", "gimbals.speed": "20 deg/s"})
    device = device if device in spec.addresses else next(iter(spec.buses))
    with staged(spec, Simulation(impairments="none")) as stage:
        bench = stage.bench
        with pytest.raises(DeviceError, match=device), stage.rig() as rig:
            rig.measure(LINKS)
            rig.gimbals.start_move(FAR)
            assert bench.score()[flag]
            bench.faults.add(Fault(kind, device))
        bench.clock.sleep(0.1)
        assert not bench.score()[flag]


def test_threads_take_turns():
    with simulated(small_rig(), impairments="none") as (rig, bench), ThreadPoolExecutor(4) as pool:
        rig.set_codes(Codes.zeros(4, 2))
        truth = bench.true_gains()
        readings = pool.map(lambda link: rig.measure([link] * 5, 0.02).values, LINKS)
        for link, values in zip(LINKS, readings, strict=True):
            assert values == pytest.approx(truth[tuple(link)], abs=5e-6)


def test_a_second_process_is_refused_and_told_who_holds_the_rig(tmp_path):
    with simulated(small_rig()) as (rig, bench):
        save_rig(tmp_path / "rig.yaml", rig.spec)
        with process_of("run", tmp_path / "rig.yaml", "--out", tmp_path / "run") as second:
            _, complaint = second.communicate()
        assert second.returncode == 4
        assert f"in use by process {os.getpid()}" in complaint
        assert bench.score()["travel_deg"] == 0
        rig.measure(LINKS)


def test_a_rig_is_free_again_once_closed():
    with staged(small_rig(), Simulation()) as stage:
        with stage.rig(), pytest.raises(DeviceError, match="in use"):
            Rig(stage.spec).__enter__()
        with stage.rig() as rig:
            assert rig.simulated


def test_readings_taken_while_a_feed_had_lost_its_state_are_repeated():
    with simulated(small_rig(), impairments="none") as (rig, bench):
        codes = Codes(*(np.tile([0, 20], (count, 1)) for count in (4, 4, 2)))
        rig.set_codes(codes)
        truth, seen = bench.true_gains(), []
        bench.faults.add(Fault("state-lost", "osp", at=bench.clock.now() + 0.05))
        values = rig.measure(LINKS, 0.02, seen.append).values
        assert len(seen) > len(LINKS)
        assert values == pytest.approx(truth.ravel(), abs=5e-6)


@pytest.mark.parametrize(("links", "seconds"), [([[0, 4]], 0), ([[-1, 0]], 0), ([[0, 0]], np.nan)])
def test_a_reading_that_the_rig_cannot_take_is_refused_with_rf_still_off(links, seconds):
    with simulated(small_rig()) as (rig, bench):
        with pytest.raises(InterlockError):
            rig.measure(links, seconds)
        assert bench.score()["max_level_dbm"] is None


def test_a_trace_is_added_only_to_a_trace(tmp_path):
    rig, trace = write_rig(tmp_path, (1, 1), 1), tmp_path / "trace.log"
    written, sizes = rig.read_bytes(), []
    for _ in range(2):
        assert polarig("check", rig, "--sim", "--trace", trace).exit_code == 0
        sizes.append(trace.stat().st_size)
    assert 0 < sizes[0] < sizes[1]
    assert "is not a trace" in polarig("check", rig, "--sim", "--trace", rig).stderr
    assert rig.read_bytes() == written
