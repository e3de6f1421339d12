"""The service's listening sockets, and who is let in to them."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import zmq

from polarig.controller.service.addresses import Address
from polarig.controller.service.keys import ServiceKeys
from polarig.model.errors import InputError

Socket: TypeAlias = "zmq.Socket[bytes]"

LARGEST_FRAME = 1 << 20
"""Bytes. A peer that announces more is disconnected before any of it is stored."""
_BACKLOG = 100
"""Messages queued for one peer. What a stalled peer has no room for is dropped for it alone."""


class Sockets:
    """Bound at once, so that a port in use is known before the rig is touched."""

    def __init__(self, host: str, port: int, publish_port: int, keys: ServiceKeys | None) -> None:
        if keys is None and not Address(host, port).is_loopback:
            raise InputError(
                f"{host} can be reached from other machines, so it needs keys: "
                "make them with `polarig keys DIR --client NAME`, and add --keys DIR"
            )
        self._keys = keys
        self._context = zmq.Context()
        self._context.linger = 0
        self.gate = self._context.socket(zmq.REP)
        self.commands = self._context.socket(zmq.ROUTER)
        self.topics = self._context.socket(zmq.XPUB)
        self.topics.setsockopt(zmq.XPUB_MANUAL, 1)
        try:
            self.gate.bind("inproc://zeromq.zap.01")
            self.endpoints = Endpoints(
                self._listen(self.commands, Address(host, port)),
                self._listen(self.topics, Address(host, publish_port)),
            )
        except BaseException:
            self._context.destroy()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for socket in (self.commands, self.topics):
            socket.close(linger=200)  # time for the last word to leave
        self.gate.close()
        self._context.term()

    def answer_gate(self) -> None:
        """Judge one new connection, by the ZeroMQ Authentication Protocol (RFC 27)."""
        version, request, _, _, _, mechanism, *credentials = self.gate.recv_multipart()
        name: str | None = ""
        if self._keys:
            name = self._keys.authorized.get(credentials[0]) if mechanism == b"CURVE" else None
        status = b"400" if name is None else b"200"
        self.gate.send_multipart([version, request, status, b"", (name or "").encode(), b""])

    def _listen(self, socket: Socket, address: Address) -> Address:
        socket.maxmsgsize = LARGEST_FRAME
        socket.sndhwm = socket.rcvhwm = _BACKLOG
        socket.ipv6 = address.is_ipv6
        socket.tcp_keepalive = 1
        # Also without keys: a domain shuts out ZMTP 1.0, whose framing a web page's POST can mimic.
        socket.zap_domain = b"polarig"
        if self._keys:
            socket.curve_secretkey = self._keys.own.secret_key.encode()
            socket.curve_server = True
        try:
            socket.bind(str(address))
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}. "
                "Choose another --host or port; 0 picks a free port"
            ) from error
        bound = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        return Address(address.host, int(bound.rpartition(":")[2]))


@dataclass(frozen=True)
class Endpoints:
    commands: Address
    publish: Address
