"""What the source relays to a digital output, whose answers arrive amid the data."""

from msgspec import Struct


class Outputs(Struct, frozen=True, tag=True):
    """The device's protocol version and digital outputs, sent at the start and on any change."""

    version: str
    channels: list[tuple[int, bool]]  # each digital output, and whether it obeys commands
    listening: bool  # echoes are relayed from now on


class Echo(Struct, frozen=True, tag=True):
    """The device has set this output to this level."""

    channel: int
    high: bool
    time_ns: int  # when, on the device's clock
