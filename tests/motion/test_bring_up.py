"""`polarig scan` and `polarig number`, on servos as they leave the factory."""

import json
import socket
import sys

import pytest
from typer.testing import CliRunner

from polarig.controller.cli.app import app
from polarig.drivers.motion import discovery, registers
from polarig.sim.motion.packet_bus import PacketBus

if sys.platform != "linux":
    pytest.skip("reads the baud rate of a Linux pseudo-terminal", allow_module_level=True)

import termios


@pytest.fixture
def box(make_bench, monkeypatch):
    """Makes a port with some factory-fresh servos, which hear only their own baud rate."""
    monkeypatch.setattr(registers, "_PING_SLOT", 0.0)
    monkeypatch.setattr(discovery, "_PING_TIMEOUT", "150 ms")

    def unpack(protocol, ids, baud):
        bench = make_bench(terminal=True, servos=protocol)
        bus, port = bench.mechanics.devices["bus"], bench.spec.buses["bus"].port
        bus.servos = bus.servos[: len(ids)]
        for servo, number in zip(bus.servos, ids, strict=True):
            servo.id = number
            servo.power_up(baud)
        terminal = bench.resources.enter_context(open(port, "rb", buffering=0))  # noqa: PTH123, SIM115
        rates = {getattr(termios, f"B{rate}", None): rate for rate in bus.servos[0].BAUDS}
        line_rate = property(lambda _: rates.get(termios.tcgetattr(terminal)[4], 1))
        monkeypatch.setattr(PacketBus, "baud", line_rate, raising=False)
        return port, bus.servos

    return unpack


def polarig(*arguments, **options):
    return CliRunner().invoke(app, list(arguments), **options)


def test_scan_finds_id_model_and_baud(box):
    port, servos = box("dynamixel", [1, 17], 57600)
    result = polarig(
        "scan", port, "--baud", "57600", "--ids", "1-17", "--protocol", "dynamixel", "--json"
    )
    assert json.loads(result.stdout)["servos"] == [
        {"protocol": "dynamixel", "id": n, "model": "XM430-W350", "firmware": "45", "baud": 57600}
        for n in (1, 17)
    ]
    assert not any(servo.written for servo in servos)


def test_scan_tries_every_baud_rate(box):
    port, _ = box("feetech", [3], 115200)
    result = polarig("scan", port, "--protocol", "feetech", "--ids", "3")
    assert result.stdout.splitlines()[1].split() == ["3", "feetech", "STS3215", "3.10", "115200"]


def test_scan_without_a_port_opens_no_socket(monkeypatch):
    import pyvisa_py  # noqa: F401

    opened = []
    monkeypatch.setattr(socket.socket, "__init__", lambda *args, **_: opened.append(args))
    result = polarig("scan", "--json")
    assert set(json.loads(result.stdout)) == {"serial_ports", "visa_resources"}
    assert not opened


@pytest.mark.parametrize(("protocol", "old"), [("dynamixel", 57600), ("feetech", 115200)])
def test_number_stores_id_and_baud(box, protocol, old):
    port, (servo,) = box(protocol, [1], old)
    flags = ["--protocol", protocol, "--from", "1", "--from-baud", str(old)]
    result = polarig("number", port, "7", *flags)
    assert f"was ID 1 at {old} baud, is ID 7 at 1000000 baud" in result.stdout
    servo.reset(0.0)
    assert (servo.id, servo.baud) == (7, 1_000_000)


@pytest.mark.parametrize(
    ("ids", "arguments", "status", "message"),
    [
        ([1, 1], ["7"], 4, "two servos share an ID"),
        ([1, 2], ["7"], 2, "pick it with --from"),
        ([1, 2], ["2", "--from", "1"], 2, "ID 2 is taken"),
        ([1], ["7", "--from", "3"], 4, "no servo answers"),
        ([1], ["253"], 2, "from 0 to 252"),
        ([1], ["7", "--baud", "12345"], 2, "baud only"),
    ],
)
def test_number_refuses_what_could_go_wrong(box, ids, arguments, status, message):
    port, servos = box("dynamixel", ids, 2_000_000)
    result = polarig("number", port, *arguments, "--from-baud", "2000000")
    assert result.exit_code == status and message in result.stderr
    assert not any(servo.written for servo in servos)


def test_numbering_a_run_notices_that_the_servo_was_not_swapped(box):
    port, (servo,) = box("dynamixel", [1], 1_000_000)
    result = polarig("number", port, "4-6", "--from-baud", "1000000", input="\n\n")
    assert "servo 4 is the one just numbered" in result.stderr
    assert servo.id == 4
