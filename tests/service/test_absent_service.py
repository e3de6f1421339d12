"""A command that times out is never carried out later."""

import socket
import threading

import pytest

from polarig.controller import Client, ServiceTimeoutError
from polarig.controller.service.addresses import parse_address
from support.service import PATIENCE, serving, until


def test_a_service_that_starts_later_gets_nothing_from_before():
    with serving() as earlier:
        client = earlier.client(timeout=PATIENCE)
        client.status()
    with client:
        client.timeout = 0.2
        for command in (client.stop, lambda: client.set_rates(7)):
            with pytest.raises(ServiceTimeoutError, match="polarig serve"):
                command()
        with serving(port=parse_address(earlier.address).port):
            client.timeout = PATIENCE
            with client.watch() as messages:
                for _ in range(6):  # several of ZeroMQ's attempts to reconnect
                    messages.receive()
            state = client.status()
    assert (state.activity, state.target_rates, state.control) == ("idle", [2, 2], None)


def test_a_stalled_service_refuses_what_it_reads_too_late(served, client, monkeypatch):
    client.take_control()
    woken, handled, handle = threading.Event(), [], served.service._handle

    def stall(request):
        woken.wait(PATIENCE)
        frames = request.frames
        handle(request)
        handled.append(frames[0])

    monkeypatch.setattr(served.service, "_handle", stall)
    client.timeout = 0.3
    with pytest.raises(ServiceTimeoutError):
        client.set_rates(7)
    woken.set()
    until(lambda: any(b"set_rates" in header for header in handled))
    client.timeout = PATIENCE
    assert client.status().target_rates == [2, 2]


def test_a_port_that_is_not_a_service_times_out():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        client = Client(f"127.0.0.1:{mute.getsockname()[1]}", timeout=0.1)
        with client, pytest.raises(TimeoutError, match=r"within 0\.1 s"):
            client.park()


def test_a_subscriber_hears_that_the_service_closed():
    with serving() as served, served.client() as client:
        weights = client.watch_weights()
        weights.receive()
    with weights:
        assert weights.receive().reason == "the service has closed"
        with pytest.raises(ServiceTimeoutError):
            weights.receive(0.05)
