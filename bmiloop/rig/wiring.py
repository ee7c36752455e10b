"""Which sources and outputs a session has.

A wiring is stored with the session, so its fields keep their names. `bmiloop ctl` reads one and
must start quickly, so this module imports neither the protocol nor any driver.
"""

from msgspec import Struct

from bmiloop.messages import Role

REMOTE = "remote"  # the address of a source that `bmiloop send` runs on another machine
MOUSE = "mouse"  # the address that makes the computer's mouse stand in for the hand


class SourcePlan(Struct, frozen=True):
    """Where a source is, and what it supplies."""

    address: str
    role: Role


class OutputPlan(Struct, frozen=True):
    """Where an output device is."""

    address: str
    link: str | None  # the name of the source whose data carry this device's replies, if any


class Wiring(Struct, frozen=True):
    """A session's sources and outputs by name, and the address that it publishes to, if any."""

    sources: dict[str, SourcePlan]  # the first is the master, whose clock is the session's
    outputs: dict[str, OutputPlan]
    publisher: str | None
