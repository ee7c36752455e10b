"""A datagram is whole packets back to back. Each version has its own header."""

from struct import Struct
from typing import Literal, NamedTuple

Version = Literal["3.11", "4.0", "4.1", "4.2"]

SAMPLES = 0  # channel ids: below SYSTEM the others are those of real channels
SYSTEM = 0x8000
MONITOR = 0x01
MAX_PACKET_BYTES = 1024

# time, channel id, type, payload. A plain tuple, since 30,000 may come in a second.
Packet = tuple[int, int, int, bytes]


class Layout(NamedTuple):
    version: Version
    header: Struct
    time_bits: int
    monitor_bytes: int
    datagram_bytes: int

    def split(self, datagram: bytes) -> list[Packet] | None:
        """The packets, or None unless they fill the datagram exactly."""
        unpack, header_bytes = self.header.unpack_from, self.header.size
        packets = []
        offset, size = 0, len(datagram)
        while offset + header_bytes <= size:
            time, channel, kind, words = unpack(datagram, offset)
            if header_bytes + 4 * words > MAX_PACKET_BYTES:
                return None
            start = offset + header_bytes
            offset = start + 4 * words
            packets.append((time, channel, kind, datagram[start:offset]))
        return packets if packets and offset == size else None

    def pack(self, time: int, channel: int, kind: int, payload: bytes = b"") -> bytes:
        payload += bytes(-len(payload) % 4)
        return self.header.pack(time, channel, kind, len(payload) // 4) + payload

    def command(self, kind: int, payload: bytes = b"") -> bytes:
        return self.pack(1, SYSTEM, kind, payload)


LAYOUTS: dict[str, Layout] = {
    "3.11": Layout("3.11", Struct("<IHBB"), 32, 4, 1452),
    "4.0": Layout("4.0", Struct("<QHBH3x"), 64, 4, 58080),
    "4.1": Layout("4.1", Struct("<QHHH2x"), 64, 8, 58080),
    "4.2": Layout("4.2", Struct("<QHHH2x"), 64, 8, 58080),
}


def detect_layout(datagram: bytes) -> Layout | None:
    """The layout under which this holds a protocol monitor. That of 4.2 is that of 4.1."""
    for layout in LAYOUTS.values():
        for _, channel, kind, payload in layout.split(datagram) or ():
            if (channel, kind, len(payload)) == (SYSTEM, MONITOR, layout.monitor_bytes):
                return layout
    return None
