"""Find out what a device is: its version by listening, and the rest by asking."""

import itertools
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic

from bmiloop.clock import NS_PER_S
from bmiloop.errors import BmiloopError

from .address import Options, Place
from .config import Config
from .framing import LAYOUTS, SYSTEM, Layout, Packet, detect_layout
from .link import Receiver, Sender
from .packets import HEARTBEAT, RUNNING

_LISTEN_S = 5
_DUMP_S = 1.0
_DUMP_TRIES = 5
_LEGACY_TICKS_PER_S = 30_000


def hear_layout(receiver: Receiver, place: Place[Options]) -> Layout:
    forced, heard = place.options.version, 0
    deadline = monotonic() + _LISTEN_S
    while monotonic() < deadline:
        for datagram in receiver.receive(0.05):
            heard += 1
            if forced and LAYOUTS[forced].split(datagram):
                return LAYOUTS[forced]
            if not forced and (layout := detect_layout(datagram)):
                return layout
    host, (interface, port) = place.device[0], place.listen
    if heard:
        raise BmiloopError(
            f"{host} sends, but not in Cerebus protocol {forced or ', '.join(LAYOUTS)}. Check the "
            "device's firmware and the address."
        )
    raise BmiloopError(
        f"Nothing came from {host} to {interface}:{port} in {_LISTEN_S} s. Start Central so that "
        f"the device runs, check the cable, and open UDP port {port} in the firewall."
    )


def ask_config(receiver: Receiver, sender: Sender, config: Config) -> None:
    for _ in range(_DUMP_TRIES):
        sender.ask_runlevel()
        sender.ask_config()
        for _, channel, kind, payload in _packets(receiver, config, lambda: config.complete):
            if channel == SYSTEM:
                with suppress(struct.error):
                    config.take(kind, payload)
        if config.system and config.system.runlevel != RUNNING:
            raise BmiloopError(
                f"The device is not running (runlevel {config.system.runlevel}). Start it from "
                "Central: bmiloop never resets a device."
            )
        if config.processor and config.processor.version < (3, 11):
            raise BmiloopError("The device's protocol is older than 3.11. Update its firmware.")
        if config.complete:
            return
    raise BmiloopError(
        f"The device sends data, but only {len(config.channels)} of its channels' settings came. "
        "Check the port that takes commands and the receive buffer, or add receive_only=true."
    )


def find_ticks_per_s(receiver: Receiver, config: Config) -> int:
    """The version does not give the unit of time: a Gemini counts nanoseconds."""
    if config.processor and config.system:
        gemini = "gemini" in config.processor.name.lower()
        return NS_PER_S if gemini else config.system.ticks_per_s or _LEGACY_TICKS_PER_S
    beats: list[int] = []
    for time, channel, kind, _ in _packets(receiver, config, lambda: len(beats) > 10):
        if (channel, kind) == (SYSTEM, HEARTBEAT):
            beats.append(time)
    if len(beats) < 3:
        raise BmiloopError("The device sends no heartbeat. Check that Central shows it running.")
    # Heartbeats are 10 ms apart: 300 ticks, or ten million nanoseconds.
    steps = sorted(later - earlier for earlier, later in itertools.pairwise(beats))
    return NS_PER_S if steps[len(steps) // 2] > 1_000_000 else _LEGACY_TICKS_PER_S


def _packets(receiver: Receiver, config: Config, done: Callable[[], bool]) -> Iterator[Packet]:
    deadline = monotonic() + _DUMP_S
    while monotonic() < deadline and not done():
        for datagram in receiver.receive(0.05):
            yield from config.layout.split(datagram) or ()
