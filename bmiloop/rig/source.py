"""What a source of spikes or hand samples must do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import gcd
from typing import ClassVar

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import Connected, Cue, End, FromSource, NewUnit, Role
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import STIMULATION, Wiring
from bmiloop.units import Unit


@dataclass(frozen=True)
class Setup:
    """What a driver is told when it is opened."""

    address: str  # as the user gave it
    protocol: Protocol
    seed: int = 0
    name: str = "source"  # goes on each of its messages
    role: Role = "spikes"
    longest_slice_ms: int = 10
    link: str = ""  # for a device, what its `choose_link` chose
    reads_analog: bool = True  # False for a spike source when another gives the hand

    @property
    def slice_ns(self) -> int:
        """How much a source with no pace of its own gives at once. Every tick ends a slice."""
        return gcd(self.protocol.step_ms, self.longest_slice_ms) * NS_PER_MS

    @property
    def max_pulse_ms(self) -> int:
        """The longest that this output will be asked for."""
        limits = self.protocol.stimulation if self.name == STIMULATION else self.protocol.reward
        return limits.max_pulse_ms

    @property
    def named_units(self) -> list[str]:
        """Those of this source that the protocol names, and that it should wait a moment for."""
        places = (name.rpartition("/") for name in self.protocol.named_units)
        return [unit for source, _, unit in places if source in ("", self.name)]


def setup_for(wiring: Wiring, name: str, protocol: Protocol, seed: int = 0) -> Setup:
    """What to tell the driver of the wiring's source or output of this name."""
    if output := wiring.outputs.get(name):
        link = wiring.sources[output.link].address if output.link else ""
        return Setup(output.address, protocol, seed, name, link=link)
    source = wiring.sources[name]
    analog_from = "hand" if "hand" in wiring.sources else next(iter(wiring.sources))
    return Setup(
        source.address, protocol, seed, name, source.role, reads_analog=name == analog_from
    )


class Source(ABC):
    """Connect in `__init__`, and leave the units that are known by then in `units`."""

    # Hardware keeps its own time. Anything else gives data as fast as it is asked to, and is
    # held to real time in a live run.
    hardware: ClassVar[bool] = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.units: list[Unit] = []  # append to this; a spike's unit is an index into it
        self.guard_ns = 0  # by which the watermark is held back, for aligning several sources
        self.greeting: list[FromSource] = []  # sent before the session begins, such as its health

    @abstractmethod
    def read(self) -> list[FromSource]:
        """The next messages. Wait no more than about 50 ms for them; none is a fine answer."""

    def cue(self, cue: Cue) -> None:  # noqa: B027
        """Hear of what the subject sees, and of rewards."""

    def skip_to(self, time_ns: int) -> None:  # noqa: B027
        """After a restart, before the first read: the session has reached this time."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device."""


def introduce(source: Source) -> list[FromSource]:
    setup = source.setup
    hello = Connected(setup.name, setup.address, setup.role, source.hardware, source.guard_ns)
    return [hello, *_announce(source, 0), *source.greeting]


def batches(source: Source) -> Iterator[list[FromSource]]:
    """All that a source sends: first who it is, then data, each unit named before it fires."""
    announced, messages = len(source.units), introduce(source)
    while True:
        yield messages
        if messages and isinstance(messages[-1], End):
            return
        messages = source.read()
        if len(source.units) > announced:
            announced, messages = len(source.units), [*_announce(source, announced), *messages]


def _announce(source: Source, first: int) -> list[NewUnit]:
    return [NewUnit(source.setup.name, u.name, u.electrode, u.kind) for u in source.units[first:]]
