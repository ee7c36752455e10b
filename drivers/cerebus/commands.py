"""Every datagram that bmiloop can send to a device. None of the four can disturb a recording."""

from functools import cache

from .framing import Layout
from .packets import (
    COMMENT,
    CONFIG_DUMP,
    OUTPUT_LEVEL,
    REQUEST,
    RUNLEVEL,
    RUNNING,
    SET_OUTPUT,
    SysInfo,
    encode_comment,
)


def ask_runlevel(layout: Layout) -> bytes:
    """Ask whether the device is running. This neither starts nor resets it."""
    return layout.command(REQUEST | RUNLEVEL, SysInfo(0, 0, 0, RUNNING).encode())


def ask_config(layout: Layout) -> bytes:
    """Ask the device to send all of its settings."""
    return layout.command(REQUEST | CONFIG_DUMP)


def comment(layout: Layout, text: str, time: int, colour: int = 0) -> bytes:
    """Put a line of text into Central's recording, at this time on the device's clock."""
    return layout.command(REQUEST | COMMENT, encode_comment(layout, text, time, colour))


@cache  # A reward waits for this one.
def set_output(layout: Layout, channel: int, high: bool) -> bytes:
    """Set a digital output's level. It stays so until the next such command."""
    return layout.command(REQUEST | SET_OUTPUT, OUTPUT_LEVEL.pack(channel, high))
