"""How packets are laid out in a datagram: back to back, each with its version's header."""

from struct import Struct
from typing import Literal, NamedTuple

Version = Literal["3.11", "4.0", "4.1", "4.2"]

# Two channel ids have a special meaning. Those between them are real channels.
SAMPLES = 0
SYSTEM = 0x8000

MONITOR = 0x01  # the type of the system packet that counts the packets sent
PCA_BASIS = 0x5B  # the type of the one packet that can be longer than the limit
MAX_PACKET_BYTES = 1024

# time, channel id, type, payload, instrument. A plain tuple, since 30,000 may come in a second.
Packet = tuple[int, int, int, bytes, int]


class Layout(NamedTuple):
    """The sizes and the packet header of one version of the protocol."""

    version: Version
    header: Struct
    time_bits: int
    monitor_bytes: int
    datagram_bytes: int
    instrument_at: int  # where the header says which device of a Gemini a packet is about, or 0

    @property
    def has_old_channels(self) -> bool:
        """Whether a channel's settings are laid out as before version 4.1."""
        return self.version in ("3.11", "4.0")

    def split(self, datagram: bytes) -> list[Packet] | None:
        """The packets, or None unless they fill the datagram exactly."""
        unpack, header_bytes, at = self.header.unpack_from, self.header.size, self.instrument_at
        packets = []
        offset, size = 0, len(datagram)
        while offset + header_bytes <= size:
            time, channel, kind, words = unpack(datagram, offset)
            is_long = header_bytes + 4 * words > MAX_PACKET_BYTES
            if is_long and (channel, kind) != (SYSTEM, PCA_BASIS):
                return None
            instrument = datagram[offset + at] if at else 0
            start = offset + header_bytes
            offset = start + 4 * words
            packets.append((time, channel, kind, datagram[start:offset], instrument))
        return packets if packets and offset == size else None

    def pack(
        self, time: int, channel: int, kind: int, payload: bytes = b"", instrument: int = 0
    ) -> bytes:
        """Make one packet. Its payload is padded to whole words of four bytes."""
        payload += bytes(-len(payload) % 4)
        header = bytearray(self.header.pack(time, channel, kind, len(payload) // 4))
        if self.instrument_at:
            header[self.instrument_at] = instrument
        return bytes(header) + payload

    def command(self, kind: int, payload: bytes = b"") -> bytes:
        """Make a system packet for the device. Its time is a placeholder."""
        return self.pack(1, SYSTEM, kind, payload)


LAYOUTS: dict[str, Layout] = {
    "3.11": Layout("3.11", Struct("<IHBB"), 32, 4, 1452, 0),
    "4.0": Layout("4.0", Struct("<QHBH3x"), 64, 4, 58080, 13),
    "4.1": Layout("4.1", Struct("<QHHH2x"), 64, 8, 58080, 14),
    "4.2": Layout("4.2", Struct("<QHHH2x"), 64, 8, 58080, 14),
}


def detect_layout(datagram: bytes) -> Layout | None:
    """Tell the version from a datagram that holds a protocol monitor; else give None.

    The monitor is the device's regular count of the packets that it has sent. Versions 4.1 and 4.2
    cannot be told apart, and need not be.
    """
    for layout in LAYOUTS.values():
        for _, channel, kind, payload, _ in layout.split(datagram) or ():
            if (channel, kind, len(payload)) == (SYSTEM, MONITOR, layout.monitor_bytes):
                return layout
    return None
