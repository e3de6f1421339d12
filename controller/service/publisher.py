"""Publishes numbered messages, and gives each new subscriber the latest ones first."""

import threading
import time

import zmq

from polarig.controller.service.messages import MESSAGES, Published
from polarig.controller.service.sockets import Socket
from polarig.model.wire_format import encode

_TOPICS = {kind: topic for topic, kind in MESSAGES.items()}
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"
_AT_A_TIME = 50
_HEARTBEAT = 1.0


class Publisher:
    """Any thread may publish, so that a new W waits for no other thread."""

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._started = time.time()
        self._lock = threading.Lock()
        self._sequences = dict.fromkeys(MESSAGES, 0)
        self._latest: dict[str, list[bytes]] = {}
        self._sent: dict[str, float] = {}

    def publish(self, message: Published) -> dict[str, object]:
        """Returns the message as it was sent."""
        topic = _TOPICS[type(message)]
        with self._lock:
            sequence = self._sequences[topic] + 1
            stamp = {"sequence": sequence, "time": time.time(), "started": self._started}
            body = {"topic": topic, **message.model_dump(), **stamp}
            self._latest[topic] = [topic.encode(), *encode(body)]
            self._sequences[topic] = sequence
            self._send(topic)
        return body

    def repeat_quiet_topics(self) -> None:
        """A subscriber whose queue was full may have missed the last word, such as a void W."""
        with self._lock:
            for topic in self._latest:
                if time.monotonic() - self._sent[topic] >= _HEARTBEAT:
                    self._send(topic)

    def admit_subscribers(self) -> None:
        """A subscription takes effect only here, so nothing can overtake the latest messages.

        Earlier subscribers get those again, under the same sequence numbers.
        """
        with self._lock:
            for _ in range(_AT_A_TIME):
                try:
                    request = self._socket.recv(zmq.NOBLOCK)
                except zmq.Again:
                    return
                action, prefix = request[:1], request[1:]
                wanted = [topic for topic in MESSAGES if topic.encode().startswith(prefix)]
                if action == _UNSUBSCRIBE:
                    self._socket.unsubscribe(prefix)
                elif action == _SUBSCRIBE and wanted:
                    self._socket.subscribe(prefix)
                    for topic in filter(self._latest.__contains__, wanted):
                        self._send(topic)

    def _send(self, topic: str) -> None:
        self._socket.send_multipart(self._latest[topic])
        self._sent[topic] = time.monotonic()
