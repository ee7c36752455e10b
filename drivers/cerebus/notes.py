"""What the source relays to a digital output, whose answers arrive amid the data."""

from msgspec import Struct


class Outputs(Struct, frozen=True, tag=True):
    version: str
    channels: list[tuple[int, bool]]  # each digital output, and whether it obeys commands
    listening: bool  # echoes are relayed from now on


class Echo(Struct, frozen=True, tag=True):
    channel: int
    high: bool
