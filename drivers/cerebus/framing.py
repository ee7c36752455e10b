"""How packets are laid out in a datagram: back to back, each with its version's header."""

from struct import Struct
from typing import Literal, NamedTuple

Version = Literal["3.11", "4.0", "4.1", "4.2"]

# Two channel ids have a special meaning. Those between them are real channels.
SAMPLES = 0
SYSTEM = 0x8000

MONITOR = 0x01  # the type of the system packet that counts the packets sent
MAX_PACKET_BYTES = 1024

# time, channel id, type, payload. A plain tuple, since 30,000 may come in a second.
Packet = tuple[int, int, int, bytes]


class Layout(NamedTuple):
    """The sizes and the packet header of one version of the protocol."""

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
        """Make one packet. Its payload is padded to whole words of four bytes."""
        payload += bytes(-len(payload) % 4)
        return self.header.pack(time, channel, kind, len(payload) // 4) + payload

    def command(self, kind: int, payload: bytes = b"") -> bytes:
        """Make a system packet for the device. Its time is a placeholder."""
        return self.pack(1, SYSTEM, kind, payload)


LAYOUTS: dict[str, Layout] = {
    "3.11": Layout("3.11", Struct("<IHBB"), 32, 4, 1452),
    "4.0": Layout("4.0", Struct("<QHBH3x"), 64, 4, 58080),
    "4.1": Layout("4.1", Struct("<QHHH2x"), 64, 8, 58080),
    "4.2": Layout("4.2", Struct("<QHHH2x"), 64, 8, 58080),
}


def detect_layout(datagram: bytes) -> Layout | None:
    """Tell the version from a datagram that holds a protocol monitor; else give None.

    The monitor is the device's regular count of the packets that it has sent. Versions 4.1 and 4.2
    cannot be told apart, and need not be.
    """
    for layout in LAYOUTS.values():
        for _, channel, kind, payload in layout.split(datagram) or ():
            if (channel, kind, len(payload)) == (SYSTEM, MONITOR, layout.monitor_bytes):
                return layout
    return None
