"""The wire protocol, spoken from its description with bare sockets and the json module."""

import json
import socket
import struct
from contextlib import suppress

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from polarig.controller.service.addresses import parse_address
from polarig.controller.service.commands import COMMANDS, parse_command
from polarig.model.errors import InputError
from support.rigs import small_rig
from support.service import PATIENCE, first, serving


def header(**message):
    return json.dumps({"version": 1, **message}).encode()


def ask(requester, *arrays, **message):
    requester.send_multipart([header(**message), *arrays])
    reply, *frames = requester.recv_multipart()
    return json.loads(reply), frames


@pytest.fixture(scope="module")
def shared():
    with serving(small_rig(), simulation={"impairments": "none"}) as served:
        yield served


@pytest.mark.parametrize("numbered", [0, 1])
def test_a_req_socket_moves_an_antenna_with_raw_frames(shared, plain_socket, numbered):
    requester = plain_socket(zmq.REQ, shared.address)
    requester.req_correlate = numbered
    joints = {"frame": 1, "dtype": "float64", "shape": 3}
    angles = struct.pack("<3d", 0.1, -0.2, 0.3)
    reply, _ = ask(requester, angles, command="move", client="m", id=7, antennas=2, joints=joints)
    assert (reply["version"], reply["id"], reply["status"]) == (1, 7, "ok")

    reply, frames = ask(requester, command="job", job=reply["job"]["id"], wait=10)
    assert reply["job"]["status"] == "done"
    assert reply["result"]["joints"] == {"frame": 1, "dtype": "float64", "shape": [4, 3]}
    assert struct.unpack("<12d", frames[0])[3:6] == pytest.approx((0.1, -0.2, 0.3), abs=0.002)


def test_a_dealer_needs_no_delimiter(shared, plain_socket):
    reply, _ = ask(plain_socket(zmq.DEALER, shared.address), command="status")
    assert reply["state"]["rig"]["user_names"] == ["user 1", "user 2"]


def test_a_late_subscriber_gets_the_present_state_first(shared, plain_socket):
    with shared.client("m") as client:
        client.set_rates([4, 5])
        for _ in range(3):
            subscriber = plain_socket(zmq.SUB, shared.publish)
            subscriber.subscribe(b"")
            messages = [subscriber.recv_multipart() for _ in range(3)]
            assert [frames[0] for frames in messages[:3]] == [b"state", b"w", b"telemetry"]
            assert json.loads(messages[0][1])["target_rates"] == [4, 5]
            assert messages[1][2] == bytes(16 * 4 * 2)
            stamps = [json.loads(messages[2][1])]
            while len(stamps) < 2:
                topic, body, *_ = subscriber.recv_multipart()
                stamps += [json.loads(body)] if topic == b"telemetry" else []
            assert stamps[1]["sequence"] == stamps[0]["sequence"] + 1
            assert stamps[1]["time"] > stamps[0]["time"]


def test_the_client_gives_each_message_once_whoever_joins(shared):
    with shared.client("m") as client, client.watch_weights() as early:
        before = early.receive()
        with client.watch_weights() as late:
            assert late.receive().sequence == before.sequence
        client.stop()
        client.resume()
        assert early.receive().sequence == before.sequence + 1


def test_a_stalled_subscriber_loses_messages_but_learns_the_last(served, client, plain_socket):
    stalled = plain_socket(zmq.SUB)
    stalled.rcvhwm, stalled.rcvbuf = 1, 4096
    stalled.connect(served.publish)
    stalled.subscribe(b"w")
    heard = [json.loads(stalled.recv_multipart()[1])]
    for n in range(600):  # far more than the queues hold
        served.service._broadcast.withdraw(f"{n:50000}")
    client.stop()
    with client.watch_weights() as healthy:
        last = first(healthy, lambda w: "stopped" in w.reason)
    while heard[-1]["sequence"] < last.sequence:
        heard.append(json.loads(stalled.recv_multipart()[1]))
    assert heard[-1]["reason"] == last.reason
    assert len(heard) < 500


def test_a_slow_reader_can_skip_to_the_newest_w(served, client):
    with client.watch_weights() as slow, client.watch_weights() as quick:
        slow.receive()
        for reason in ("older", "old", "new"):
            served.service._broadcast.withdraw(reason)
        first(quick, lambda w: w.reason == "new")
        with client.watch_weights() as later:  # by now all three have reached this process
            later.receive()
        assert slow.latest().reason == "new"


MALFORMED = {
    "empty": [b""],
    "not JSON": [b"\x80\x04\x95 pickle"],
    "not an object": [b"[1]"],
    "deep": [b"[" * 100_000],
    "no version": [b'{"command": "status"}'],
    "newer": [b'{"version": 2, "command": "status"}'],
    "no command": [header()],
    "attribute": [header(command="__init__")],
    "unhashable": [header(command=["status"])],
    "a path": [header(command="optimize", client="m", out="elsewhere")],
    "no client": [header(command="park")],
    "not a number": [header(command="set_rates", client="m", rates=float("nan"))],
    "text for rates": [header(command="set_rates", client="m", rates="2")],
    "ragged": [header(command="move", client="m", joints=[[1], [1, 2]])],
    "huge number": [header(command="move", client="m", joints=[0, 0, 0], antennas=10**30)],
    "half a character": [header(command="take_control", client="\ud800")],
    "short frame": [header(command="status", id={"frame": 1, "dtype": "int64", "shape": 9}), b"x"],
    "many frames": [header(command="status"), *[b"x"] * 5000],
    "large": [header(command="status", id="x" * 300_000)],
    "unknown job": [header(command="job", job=999)],
}


@pytest.mark.parametrize("frames", MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_request_gets_a_short_error(shared, plain_socket, frames):
    requester = plain_socket(zmq.REQ, shared.address)
    requester.send_multipart(frames)
    reply = requester.recv()
    assert json.loads(reply)["status"] == "bad_input"
    assert len(reply) < 1000
    assert ask(requester, command="status")[0]["status"] == "ok"


def test_a_stop_is_honoured_however_it_is_decorated(served, plain_socket):
    requester = plain_socket(zmq.REQ, served.address)
    reply, _ = ask(requester, command="stop", expires=0, client=5, why="smoke")
    assert reply["state"]["activity"] == "stopped"


def test_an_oversized_frame_costs_only_its_sender_the_connection(shared, plain_socket):
    sender = plain_socket(zmq.DEALER, shared.address)
    with sender.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
        sender.send(bytes(5_000_000))
        assert events.poll(1000 * PATIENCE)
        sender.disable_monitor()
    assert ask(plain_socket(zmq.REQ, shared.address), command="status")[0]["status"] == "ok"


def test_unversioned_framing_is_shut_out(served, client):
    """ZMTP 1.0 has no greeting, so the body of a browser's request could pass for it."""
    command = header(command="take_control", client="page")
    raw = socket.create_connection(parse_address(served.address), PATIENCE)
    with raw, suppress(ConnectionError):
        raw.sendall(b"\x01\x00" + bytes([len(command) + 1, 0]) + command)
        answer = b""
        while b"page" not in answer and (more := raw.recv(4096)):
            answer += more
    assert client.status().control is None


def test_peers_that_flood_and_never_read_hold_nobody_up(shared, plain_socket):
    flooder, meddler = (
        plain_socket(zmq.DEALER, shared.address),
        plain_socket(zmq.XSUB, shared.publish),
    )
    for n in range(500):
        flooder.send(header(command="status"))
        meddler.send(bytes([n % 3]) + str(n).encode())
    with shared.client() as client, client.watch() as messages:
        assert messages.receive().rig.name


WORDS = st.sampled_from(["", "pan", "H", "feeds", "2", "\0", "é" * 99])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=6,
)


@given(st.sampled_from(list(COMMANDS)), st.data())
def test_any_arguments_are_read_or_refused(name, data):
    keys = st.sampled_from(list(COMMANDS[name].model_fields))
    message = {
        "client": "m",
        **data.draw(st.dictionaries(keys, VALUES, max_size=2)),
        "command": name,
    }
    try:
        assert isinstance(parse_command(message), COMMANDS[name])
    except InputError as error:
        assert str(error).startswith(f"{name}: ")
