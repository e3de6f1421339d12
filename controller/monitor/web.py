"""Serves the page on loopback, to the browser of whoever holds its link and to no other page."""

import json
import secrets
import socketserver
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

from polarig.controller.monitor.feed import Feed
from polarig.controller.service.addresses import LOOPBACK
from polarig.controller.service.client import Client
from polarig.model.errors import InputError, PolarigError

_ASSETS = {
    "/": ("index.html", "text/html"),
    "/monitor.css": ("monitor.css", "text/css"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/panels.js": ("panels.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class WebServer(socketserver.ThreadingTCPServer):
    """Port 0 is any free port."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two share the port
    request_queue_size = 64

    def __init__(self, client: Client, feed: Feed, port: int) -> None:
        self.client, self.feed = client, feed
        self.token = secrets.token_urlsafe(24)
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}. Give another, or 0 for any"
            ) from error
        self.port: int = self.server_address[1]

    @property
    def url(self) -> str:
        """A browser keeps what follows the # to itself, so the token is in no log or referrer."""
        return f"http://{LOOPBACK}:{self.port}/#{self.token}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a closed tab is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 5

    def do_GET(self) -> None:
        if self.path in _ASSETS and self._is_for_us():
            name, kind = _ASSETS[self.path]
            content = (files("polarig.controller.monitor") / "page" / name).read_bytes()
            self._send(HTTPStatus.OK, content, kind)
        elif self._admits("/api/view"):
            self._send_json(HTTPStatus.OK, self.server.feed.view())

    def do_POST(self) -> None:
        if self._admits("/api/stop"):
            try:
                self.server.client.stop()
            except PolarigError as error:
                self._send_json(HTTPStatus.BAD_GATEWAY, {"error": str(error)})
            else:
                self._send_json(HTTPStatus.OK, {})

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks five times a second."""

    def _is_for_us(self) -> bool:
        """A site that points its own name at loopback still sends that name as the host."""
        host = self.headers.get("Host", "")
        return host.removesuffix(f":{self.server.port}") in (LOOPBACK, "localhost")

    def _admits(self, path: str) -> bool:
        """Whether our own page asks for `path`. Any other request is answered here."""
        origin = f"http://{self.headers.get('Host')}"
        token = self.headers.get("X-Token", "").encode(errors="replace")
        if not (
            self._is_for_us()
            and self.headers.get("Origin", origin) == origin
            and self.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
            and secrets.compare_digest(token, self.server.token.encode())
        ):
            self._send_json(
                HTTPStatus.FORBIDDEN, {"error": "open the link that the monitor printed"}
            )
            return False
        if self.path != path:
            self._send_json(HTTPStatus.NOT_FOUND, {"error": "there is no such page"})
        return self.path == path

    def _send_json(self, status: HTTPStatus, body: dict[str, Any]) -> None:
        self._send(status, json.dumps(body).encode(), "application/json")

    def _send(self, status: HTTPStatus, content: bytes, kind: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
