"""The SDR sounder, against the simulated radio and against basebands that misbehave."""

import json
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from polarig.controller import Simulation
from polarig.drivers.context import Context
from polarig.drivers.sdr import SdrSounder
from polarig.model.errors import DeviceError, InputError, StoppedError
from support.rigs import small_rig

LINKS = np.argwhere(np.ones((2, 4)))
FACTS = {"identity": "mine", "antennas": 4, "receivers": 5, "shortest": 0.001}


def spec_at(address, timeout="20 s"):
    changes = {"sounder.address": address, "sounder.timeout": timeout}
    return small_rig(sounder="sdr", changes=changes)


@contextmanager
def on_the_bench(*faults, timeout="20 s"):
    bench = Simulation(faults=faults).bench(spec_at("tcp://<host>:1", timeout))
    with bench.serving_radio() as address:
        sounder = SdrSounder(spec_at(address, timeout), Context(bench.clock))
        try:
            yield sounder, bench
        finally:
            sounder.close()


@contextmanager
def scripted(answer):
    """A plain REP socket. `answer(request)` gives the reply's header, and any further frames."""
    context = zmq.Context()
    socket = context.socket(zmq.REP)
    socket.linger = 0
    port = socket.bind_to_random_port("tcp://127.0.0.1")

    def serve():
        with socket, pytest.raises(zmq.ContextTerminated):
            while True:
                request = json.loads(socket.recv())
                header, *frames = answer(request)
                header = {"version": 1, "id": request["id"], **FACTS, **header}
                socket.send_multipart([json.dumps(header).encode(), *frames])

    thread = threading.Thread(target=serve)
    thread.start()
    sounder = SdrSounder(spec_at(f"tcp://127.0.0.1:{port}"), Context())
    try:
        yield sounder
    finally:
        sounder.close()
        context.term()
        thread.join()


def read(sounder, links=LINKS, seconds=0.001):
    readings = []
    sounder.measure(links, np.broadcast_to(seconds, len(links)), readings.append)
    return readings


def values(readings):
    return np.array([reading.value for reading in readings])


def test_one_sounding_reads_every_link_with_the_noise_of_the_link_budget():
    with on_the_bench() as (sounder, bench):
        truth = bench.true_gains().ravel()
        errors = np.array([values(read(sounder, seconds=0.004)) - truth for _ in range(50)])
        assert bench.radio.soundings == 50
        assert bench.clock.now() == pytest.approx(50 * 0.005)
        assert bench.score()["rf_on"]
        sounder.rf_off()
        assert not bench.score()["rf_on"]
    # -80 dBm of noise, and a quarter of 10 dBm for 4000 samples.
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(1e-11 / (0.0025 * 4000), rel=0.15)


def test_a_repeated_link_is_read_afresh_and_a_long_reading_in_pieces():
    with on_the_bench() as (sounder, bench):
        first, probe, again = read(sounder, np.array([[1, 2], [4, 0], [1, 2]]), [0.12, 0.01, 0.001])
        assert bench.radio.soundings == 4
    assert (first.seconds, probe.seconds, again.seconds) == pytest.approx((0.12, 0.12, 0.001))
    assert (probe.receiver, probe.antenna) == (4, 0)
    assert first.value != again.value
    assert first.time == pytest.approx(0.06, abs=0.002)


@pytest.mark.parametrize(
    "fault", ["late-reply", "stale-sweep", "cut-reply", "not-a-number", "dropped-connection"]
)
def test_a_spoilt_reply_never_becomes_a_reading(fault):
    with on_the_bench(f"{fault}:target=sdr,at=2ms", timeout="0.5 s") as (sounder, bench):
        for seconds in (0.002, 0.003, 0.004):
            readings = read(sounder, seconds=seconds)
            assert readings[0].seconds == pytest.approx(seconds)
            assert np.abs(values(readings) - bench.true_gains().ravel()).max() < 1e-5
        assert bench.faults.struck


def test_a_refusal_comes_in_the_basebands_own_words():
    with (
        on_the_bench("setting-refused:target=sdr") as (sounder, _),
        pytest.raises(DeviceError, match="refused sound: the synthesizer does not lock"),
    ):
        read(sounder)


def test_a_silent_baseband_times_out_and_rf_is_not_claimed_off():
    with on_the_bench("instrument-hung:target=sdr", timeout="20 ms") as (sounder, _):
        assert "no answer in 0.02 s" in sounder.inspect()[0]
        with pytest.raises(DeviceError, match="RF may still be on"):
            sounder.rf_off()


def test_rf_off_from_another_thread_ends_a_long_measurement():
    with on_the_bench() as (sounder, bench):
        begun, sound = threading.Event(), bench.radio.sound
        bench.radio.sound = lambda *request: (begun.set(), sound(*request))[1]
        stopper = threading.Thread(target=lambda: (begun.wait(), sounder.rf_off()))
        stopper.start()
        with pytest.raises(StoppedError):
            read(sounder, seconds=3000.0)
        stopper.join()
        assert not bench.radio.on


def test_the_documented_bytes_are_understood():
    requests = []

    def answer(request):
        requests.append(request)
        if request["command"] == "identify":
            return [{}]
        gains = {"frame": 1, "dtype": "complex64", "shape": [2, 4]}
        return {"gains": gains, "seconds": 0.001}, np.arange(16, dtype="<f4").tobytes()

    with scripted(answer) as sounder:
        assert values(read(sounder, np.array([[2, 1], [0, 3]]))) == pytest.approx(
            [10 + 11j, 6 + 7j]
        )
        assert sounder.identities == {"sdr": "mine"}
    sound = {"command": "sound", "receivers": [1, 3], "seconds": 0.001, "frequency_hz": 2.4e9}
    assert requests[1] == sound | {"level_dbm": 10.0, "id": 2, "version": 1}


def gains_of(shape, dtype="complex64", fill=0, **header):
    described = {"frame": 1, "dtype": dtype, "shape": shape}
    return {"gains": described, "seconds": 0.001, **header}, np.full(shape, fill, dtype).tobytes()


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (gains_of([4, 2]), r"shape \[2, 4\], not complex64 \[4, 2\]"),
        (gains_of([2, 4], "float64"), "must be a complex array"),
        (gains_of([2, 4], fill=np.nan), "not numbers"),
        (gains_of([2, 4], seconds=0), "the pilots' duration"),
        (gains_of([2, 4], age="now"), "age must be"),
        (gains_of([2, 4], version=2), "version"),
        (gains_of([2, 4], id=None), "repeat the request's id"),
        ([{}], "not missing"),
    ],
)
def test_a_malformed_sounding_is_named(reply, complaint):
    with (
        scripted(lambda request: reply if request["command"] == "sound" else [{}]) as sounder,
        pytest.raises(DeviceError, match=complaint),
    ):
        read(sounder)


def test_a_baseband_for_another_rig_is_refused():
    with scripted(lambda _: [{"antennas": 16}]) as sounder:
        assert "16 antennas, but the rig file has 4" in sounder.inspect()[0]


@pytest.mark.parametrize("address", ["127.0.0.1:5560", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_mistyped_address_is_bad_input(address):
    with pytest.raises(InputError, match="write it as tcp://HOST:PORT"):
        _ = SdrSounder(spec_at(address), Context()).identities
