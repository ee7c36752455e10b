"""Writes small NEV files, field by field as the specification lays them out."""

import struct
from typing import NamedTuple

WAVEFORM_SAMPLES = 16
START, STOP, PAUSE, RESUME = range(4)


class Packet(NamedTuple):
    tick: int
    id: int
    payload: bytes = b""


def spike(tick, channel=1, unit=1):
    return Packet(tick, channel, bytes([unit]))


def digital(tick, word=1):
    return Packet(tick, 0, struct.pack("<BxH", 1, word))


def comment(tick, text):
    return Packet(tick, 0xFFFF, bytes(6) + text.encode())


def recording_event(tick, reason):
    return Packet(tick, 0xFFF9, struct.pack("<H", reason))


def write_nev(path, packets, *, version="2.3", clock_hz=30_000, writer="File Dialog"):
    major, minor = map(int, version.split("."))
    packet = struct.Struct(f"<{'Q' if major == 3 else 'I'}H{2 + 2 * WAVEFORM_SAMPLES}s")
    channels = sorted({each.id for each in packets if 1 <= each.id <= 10_000})
    extended = b"".join(
        struct.pack("<8sH2B2H2h2BH8x", b"NEUEVWAV", channel, 1, 1, 250, 0, 0, -255, 0, 2, 16)
        + struct.pack("<8sH16s6x", b"NEUEVLBL", channel, f"chan{channel}".encode())
        for channel in channels
    )
    basic = struct.pack(
        "<8s2BH4I8H32s256xI",
        b"BREVENTS" if major == 3 else b"NEURALEV",
        major,
        minor,
        1,  # every waveform sample has 16 bits
        336 + len(extended),
        packet.size,
        clock_hz,
        30_000,
        *(2024, 1, 1, 1, 12, 0, 0, 0),
        writer.encode(),
        len(extended) // 32,
    )
    path.write_bytes(basic + extended + b"".join(packet.pack(*each) for each in packets))
    return path
