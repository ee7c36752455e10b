"""What the hub asks its loop to do. Each is carried out at once, in the order given."""

from typing import TypeAlias

from msgspec import Struct


class Fire(Struct, frozen=True, gc=False):
    """Give a pulse on an output."""

    output: str
    number: int
    pulse_ms: int


class Send(Struct, frozen=True, gc=False):
    """Send a frame to one peer, or drop it if that peer is gone."""

    peer: str
    frame: bytes


class Publish(Struct, frozen=True, gc=False):
    """Send a frame to every viewer."""

    frame: bytes


class TellDevice(Struct, frozen=True, gc=False):
    """Pass on a device's answer that came amid a source's data."""

    output: str
    note: bytes


Action: TypeAlias = Fire | Send | Publish | TellDevice
