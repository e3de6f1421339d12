"""Where a service listens, and the rule that only loopback may go without keys."""

import ipaddress
import re
from typing import NamedTuple

from polarig.model.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 5570
DEFAULT_ADDRESS = f"tcp://{LOOPBACK}:{DEFAULT_PORT}"

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+))(?::([0-9]{1,5}))?")


class Address(NamedTuple):
    """To a listener, port 0 is any free port."""

    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if self.is_ipv6 else self.host
        return f"tcp://{LOOPBACK if host == 'localhost' else host}:{self.port or '*'}"

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_loopback(self) -> bool:
        """Other names are not looked up: what they stand for can change."""
        try:
            return self.host == "localhost" or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_address(text: str) -> Address:
    """Reads `tcp://host:port`, `host:port` or `host`."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or not 0 < (port := int(match[3] or DEFAULT_PORT)) < 2**16:
        raise InputError(f"{text!r} is not a service's address: give one such as {DEFAULT_ADDRESS}")
    return Address(match[1] or match[2], port)
