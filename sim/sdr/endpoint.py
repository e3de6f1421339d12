"""The radio's end of the wire: a ZeroMQ socket on loopback, and the faults of a connection."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq

from polarig.model.errors import InputError
from polarig.model.rig.spec import SDR
from polarig.model.wire_format import MAX_ARRAY_BYTES, decode, encode
from polarig.sim.clock import BenchClock
from polarig.sim.faults import FaultPlan
from polarig.sim.sdr.protocol import answer
from polarig.sim.sdr.radio import Radio


@contextmanager
def serving(radio: Radio, clock: BenchClock, faults: FaultPlan, port: int = 0) -> Iterator[str]:
    """Answer on a thread of its own, and yield the address. Port 0 is any free one."""
    context = zmq.Context()
    socket: zmq.Socket[bytes] = context.socket(zmq.ROUTER)
    socket.linger, socket.maxmsgsize = 0, MAX_ARRAY_BYTES
    try:
        socket.bind(f"tcp://127.0.0.1:{port or '*'}")
    except zmq.ZMQError as error:
        context.destroy()
        raise InputError(f"the simulated SDR cannot use port {port}: {error.strerror}") from None
    address, endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT), _Endpoint(radio, clock, faults)
    thread = threading.Thread(
        target=endpoint.serve, args=[socket], name="simulated SDR", daemon=True
    )
    thread.start()
    try:
        yield address
    finally:
        context.term()  # ends the thread's wait, and returns once it has closed its socket
        thread.join()


class _Endpoint:
    def __init__(self, radio: Radio, clock: BenchClock, faults: FaultPlan) -> None:
        self._radio, self._clock, self._faults = radio, clock, faults
        self._lateness = 1.1 * getattr(radio.rig.sounder, "timeout", 2.0) + 0.1
        self._silent = False
        self._last: list[bytes] = []

    def serve(self, socket: "zmq.Socket[bytes]") -> None:
        with socket, suppress(zmq.ContextTerminated):
            while True:
                peer, *request = socket.recv_multipart()
                with self._clock.lock:
                    replies = self._replies(request[1:])  # after the empty frame of a REQ socket
                for reply in replies:
                    socket.send_multipart([peer, b"", *reply])

    def _replies(self, frames: list[bytes]) -> list[list[bytes]]:
        if self._strikes("instrument-dead"):
            self._silent, self._radio.on = True, False
        self._silent |= self._strikes("instrument-hung")
        if self._silent:
            return []
        earlier, self._last = self._last, self._reply(frames)
        if self._strikes("dropped-connection"):
            return []
        if self._strikes("cut-reply"):
            return [[*self._last[:-1], self._last[-1][:-8]]]
        if earlier and self._strikes("stale-sweep"):
            return [earlier, self._last]
        if self._strikes("late-reply"):
            self._clock.stall(self._lateness)
        return [self._last]

    def _reply(self, frames: list[bytes]) -> list[bytes]:
        request = {}
        try:
            request = decode(frames)
            reply = answer(self._radio, request, self._strikes)
        except InputError as error:
            reply = {"error": str(error)}
        number = request.get("id")
        return encode({"id": number if isinstance(number, int) else None, **reply})

    def _strikes(self, kind: str) -> bool:
        return self._faults.strikes(kind, SDR)
