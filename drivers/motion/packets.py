"""The framing of DYNAMIXEL Protocol 2.0 and of Feetech's STS protocol."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

IDS = range(253)
BROADCAST = 0xFE
PING, READ, SYNC_READ, SYNC_WRITE = 0x01, 0x02, 0x82, 0x83


class Status(NamedTuple):
    """A servo's answer."""

    id: int
    error: int
    data: bytes


class Codec(ABC):
    header: bytes
    overhead: int
    """Bytes in a status packet, besides its data."""
    _span: struct.Struct
    """How a register's address and size are written."""

    @abstractmethod
    def request(self, servo: int, instruction: int, parameters: bytes = b"") -> bytes: ...

    @abstractmethod
    def _frame_size(self, stream: bytes, start: int) -> int:
        """The size that the frame at `start` claims, from as much of it as has come."""

    @abstractmethod
    def _status(self, stream: bytes, start: int, end: int) -> Status | None:
        """What a whole frame says, unless it is damaged or is no status."""

    def read(self, ids: Sequence[int], address: int, size: int) -> bytes:
        span = self._span.pack(address, size)
        if len(ids) == 1:
            return self.request(ids[0], READ, span)
        return self.request(BROADCAST, SYNC_READ, span + bytes(ids))

    def write(self, address: int, data: Mapping[int, bytes]) -> bytes:
        """A Sync Write of equally long data, by servo ID."""
        span = self._span.pack(address, len(next(iter(data.values()))))
        entries = b"".join(bytes([servo]) + value for servo, value in data.items())
        return self.request(BROADCAST, SYNC_WRITE, span + entries)

    def decode(self, stream: bytes) -> tuple[list[Status], bytes]:
        """The sound status packets in `stream`, and the tail that more bytes may complete."""
        found = []
        cursor, unfinished = 0, len(stream)
        while (start := stream.find(self.header, cursor)) >= 0:
            end = start + self._frame_size(stream, start)
            if end > len(stream):
                # Its length may be damaged, so keep looking for packets behind it.
                unfinished = min(unfinished, start)
            elif status := self._status(stream, start, end):
                found.append(status)
                cursor, unfinished = end, len(stream)
                continue
            cursor = start + 1
        return found, stream[min(unfinished, max(cursor, len(stream) - len(self.header) + 1)) :]


def _crc_of_byte(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ 0x8005 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ _CRC_TABLE[crc >> 8 ^ byte]
    return crc


class DynamixelCodec(Codec):
    header = b"\xff\xff\xfd\x00"
    overhead = 11
    _span = struct.Struct("<HH")
    _PLAIN, _STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"
    _STATUS = 0x55

    def request(self, servo: int, instruction: int, parameters: bytes = b"") -> bytes:
        body = (bytes([instruction]) + parameters).replace(self._PLAIN, self._STUFFED)
        packet = self.header + struct.pack("<BH", servo, len(body) + 2) + body
        return packet + struct.pack("<H", crc16(packet))

    def _frame_size(self, stream: bytes, start: int) -> int:
        return 7 + int.from_bytes(stream[start + 5 : start + 7], "little")

    def _status(self, stream: bytes, start: int, end: int) -> Status | None:
        frame = stream[start:end]
        if len(frame) < self.overhead or frame[7] != self._STATUS:
            return None
        if crc16(frame[:-2]) != int.from_bytes(frame[-2:], "little"):
            return None
        body = frame[8:-2].replace(self._STUFFED, self._PLAIN)
        return Status(frame[4], body[0], body[1:])


class FeetechCodec(Codec):
    header = b"\xff\xff"
    overhead = 6
    _span = struct.Struct("<BB")

    def request(self, servo: int, instruction: int, parameters: bytes = b"") -> bytes:
        body = bytes([servo, len(parameters) + 2, instruction]) + parameters
        return self.header + body + bytes([~sum(body) & 0xFF])

    def _frame_size(self, stream: bytes, start: int) -> int:
        return 4 + sum(stream[start + 3 : start + 4])

    def _status(self, stream: bytes, start: int, end: int) -> Status | None:
        body = stream[start + 2 : end]
        if end - start < self.overhead or body[0] >= BROADCAST or sum(body) & 0xFF != 0xFF:
            return None
        # A packet cut short swallows the start of the next, and one in 256 of those sums right.
        if self.header in body and not self.header.startswith(stream[end : end + 2]):
            return None
        return Status(body[0], body[2], body[3:-1])
