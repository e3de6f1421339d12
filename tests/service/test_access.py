"""Who may connect, and who has control. Everything here stays on loopback."""

import json
import os
import time

import pytest
import zmq

from polarig.controller import Client, ControlError, ServiceTimeoutError
from polarig.controller.service.addresses import Address, parse_address
from polarig.controller.service.keys import load_client_key, load_service_keys, make_keys
from polarig.controller.service.lease import Lease
from polarig.controller.service.sockets import Sockets
from polarig.model.errors import InputError
from support.service import serving, until


def test_one_client_has_control_and_the_others_watch(served, client):
    client.set_rates(3)
    with served.client("bob") as bob:
        for command in (bob.park, bob.pause, bob.resume, bob.cancel, lambda: bob.set_rates(1)):
            with pytest.raises(ControlError, match="alice has control"):
                command()
        assert bob.release_control().control == "alice"
        assert bob.status().target_rates == [3, 3]
        assert bob.take_control(force=True).control == "bob"
        with pytest.raises(ControlError, match="bob"):
            client.park()
    assert client.status().control is None


def test_control_lapses_only_in_silence():
    now = [0.0]
    lease = Lease(10, lambda: now[0])
    lease.take("alice")
    for now[0], speaker, holder in [
        (9, "alice", "alice"),
        (18, "bob", "alice"),
        (20, "alice", None),
    ]:
        lease.renew(speaker)
        assert lease.holder == holder


def test_a_living_client_keeps_control_and_a_vanished_one_loses_it(plain_socket):
    with serving(lease_seconds=1) as served, served.client("alice") as alice:
        vanishing = plain_socket(zmq.REQ, served.address)
        vanishing.send_json({"version": 1, "command": "take_control", "client": "gone"})
        assert vanishing.recv_json()["state"]["control"] == "gone"
        vanishing.close()
        until(lambda: alice.status().control is None)
        alice.take_control()
        time.sleep(1.5)
        with served.client("bob") as bob:
            assert bob.status().control == "alice"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "rig.invalid", "127.0.0.1.invalid"])
def test_beyond_loopback_nothing_is_opened_without_keys(monkeypatch, host):
    monkeypatch.setattr(zmq, "Context", None)  # a guard that failed could not reach the network
    with pytest.raises(InputError, match="polarig keys"):
        Sockets(host, 0, 0, None)
    with pytest.raises(InputError, match="key"):
        Client(str(Address(host, 1)))


def test_addresses():
    assert str(parse_address("localhost")) == "tcp://127.0.0.1:5570"
    assert parse_address("tcp://[::1]:9") == ("::1", 9)
    assert parse_address("[::1]:9").is_loopback
    for text in ("", "ipc:///tmp/rig", "127.0.0.1:0", "127.0.0.1:70000", "127.0.0.1:1;rig:2"):
        with pytest.raises(InputError, match="address"):
            parse_address(text)


def test_a_port_in_use_is_named():
    with Sockets("127.0.0.1", 0, 0, None) as first, pytest.raises(InputError, match="in use"):
        Sockets("127.0.0.1", 0, first.endpoints.commands.port, None)


def test_curve_admits_only_authorized_keys(tmp_path, plain_socket):
    alice, revoked = make_keys(tmp_path, ["alice", "mallory"])
    (tmp_path / "authorized" / "mallory.json").unlink()
    (stranger,) = make_keys(tmp_path / "another rig", ["alice"])
    with serving(keys=load_service_keys(tmp_path)) as served:
        key, listener = load_client_key(revoked), plain_socket(zmq.SUB)
        listener.curve_serverkey = key.service_key.encode()
        listener.curve_publickey = key.public_key.encode()
        listener.curve_secretkey = key.secret_key.encode()
        listener.connect(served.publish)
        keyless = plain_socket(zmq.SUB, served.publish)
        listener.subscribe(b"")
        keyless.subscribe(b"")
        for refused in (None, revoked, stranger):
            with (
                served.client(key=refused, timeout=0.3) as client,
                pytest.raises(ServiceTimeoutError),
            ):
                client.stop()

        with served.client("laptop", key=alice) as client, client.watch() as messages:
            assert messages.receive().activity == "idle"
            assert client.take_control().control == "alice/laptop"
        assert not listener.poll(0)
        assert not keyless.poll(0)


def test_keys_are_private_and_never_overwritten(tmp_path):
    (alice,) = make_keys(tmp_path, ["alice"])
    (bob,) = make_keys(tmp_path, ["bob"])
    assert load_client_key(alice).service_key == load_client_key(bob).service_key
    assert "secret" not in (tmp_path / "authorized" / "bob.json").read_text()
    assert load_client_key(bob).secret_key not in repr(load_client_key(bob))
    if os.name == "posix":
        assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*.json"))
    for names in (["carol", "alice"], ["../carol"], ["carol", "Carol"]):
        with pytest.raises(InputError):
            make_keys(tmp_path, names)
    assert sorted(load_service_keys(tmp_path).authorized.values()) == ["alice", "bob"]

    bob.write_text(json.dumps(json.loads(bob.read_text()) | {"secret_key": "~" * 40}))
    with pytest.raises(InputError, match="not a CURVE key"):
        load_client_key(bob)
