"""What a source of spikes or hand samples must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import gcd
from typing import ClassVar

from bmiloop.clock import NS_PER_MS
from bmiloop.messages import (
    STIMULATION,
    SYNC,
    SYNC_PULSE_MS,
    Connected,
    Cue,
    End,
    FromSource,
    Health,
    NewUnit,
    Role,
)
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import Wiring
from bmiloop.units import Unit


@dataclass(frozen=True)
class Setup:
    """What the driver of a source or a device is told when it is opened.

    Parameters
    ----------
    address
        As the user typed it, such as "lsl://units".
    protocol
        The session's protocol.
    seed
        For any random choices that the driver makes.
    name
        The name of this source or output in the session. Put it on each message.
    role
        What a source is wanted for: "spikes", "hand", or "link" to carry only a device's replies.
    longest_slice_ms
        The most data, in milliseconds, that a file or a simulation should give at one read.
    link
        For a device, the address of the source that its `choose_link` chose, or "".
    reads_analog
        Whether this source should send the hand and the accelerometer. Only one source does.
    overhear
        For `doctor --save`: a function to call with each datagram that comes, or None.
    wants_voltage
        Whether the caller takes the source's voltage itself, as an emulator does, and no spikes.

    Examples
    --------
    >>> from bmiloop.protocol import load_protocol
    >>> setup = Setup("lsl://units", load_protocol("bmi-only", {"target": "ch71#2"}))
    >>> setup.name, setup.named_units, setup.slice_ns
    ('source', ['ch71#2'], 10000000)
    """

    address: str
    protocol: Protocol
    seed: int = 0
    name: str = "source"
    role: Role = "spikes"
    longest_slice_ms: int = 10
    link: str = ""
    reads_analog: bool = True
    overhear: Callable[[bytes], None] | None = None
    wants_voltage: bool = False

    @property
    def slice_ns(self) -> int:
        """How much a file or a simulation gives at one read. It divides the step exactly."""
        return gcd(self.protocol.step_ms, self.longest_slice_ms) * NS_PER_MS

    @property
    def max_pulse_ms(self) -> int:
        """The longest pulse that this output will be asked for."""
        if self.name == SYNC:
            return SYNC_PULSE_MS
        limits = self.protocol.stimulation if self.name == STIMULATION else self.protocol.reward
        return limits.max_pulse_ms

    @property
    def named_units(self) -> list[str]:
        """This source's units that the protocol names. A driver may wait a moment for them."""
        places = (name.rpartition("/") for name in self.protocol.needed_units)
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
    """The base class of a driver that gives spikes or hand samples.

    Connect in `__init__`, and write `read`. Register the class in the entry-point group
    `bmiloop.sources`, under the name with which its addresses begin.

    Parameters
    ----------
    setup
        The address to connect to, and the name to put on each message.

    Attributes
    ----------
    hardware : bool
        Set it on the class if the source keeps its own time. Any other source gives data as fast
        as it is read, and a live session holds it to real time.
    units : list of Unit
        Append each unit before its first spike. A spike's unit is an index into this list.
    guard_ns : int
        How far the watermark is held back behind the source's clock, in nanoseconds. It is used to
        align several sources.
    greeting : list
        Messages to send before the session begins, such as the source's `Health`.
    clock_domain : str
        Sources that share one clock in hardware give it the same name here, and then keep their
        own times. Others are aligned by when their data arrive.

    Examples
    --------
    >>> import numpy as np
    >>> from bmiloop.messages import Spikes
    >>> from bmiloop.protocol import load_protocol
    >>> class Metronome(Source):
    ...     def __init__(self, setup):
    ...         super().__init__(setup)
    ...         self.units.append(Unit.named("ch1#1"))
    ...         self.now_ns = 0
    ...
    ...     def read(self):
    ...         spike_ns = self.now_ns
    ...         self.now_ns += self.setup.slice_ns
    ...         return [Spikes(self.setup.name, self.now_ns, np.int64([spike_ns]), np.int32([0]))]
    >>> source = Metronome(Setup("metronome://", load_protocol("bmi-only")))
    >>> source.read()[0].watermark_ns
    10000000
    """

    hardware: ClassVar[bool] = False
    clock_domain: str = ""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.units: list[Unit] = []
        self.guard_ns = 0
        self.greeting: list[FromSource] = []

    @abstractmethod
    def read(self) -> list[FromSource]:
        """Give the next messages: `Spikes`, `Samples`, `Gap`, `Health` or, last of all, `End`.

        Wait no more than about 50 ms for them. An empty list is a fine answer.
        """

    def cue(self, cue: Cue) -> None:  # noqa: B027
        """Be told what the subject sees or is given. Only a simulated subject needs this."""

    def skip_to(self, time_ns: int) -> None:  # noqa: B027
        """Called after a restart, before the first read, with the time the session has reached."""

    def advise(self) -> list[Health]:
        """Warnings for `doctor` alone: what to mend first, though no alarm in a session."""
        return []

    def close(self) -> None:  # noqa: B027
        """Let go of the device."""


def introduce(source: Source) -> list[FromSource]:
    """What a source sends before any data: who it is, its units so far, and its greeting."""
    setup = source.setup
    hello = Connected(setup.name, setup.address, setup.role, source.hardware, source.guard_ns)
    return [hello, *_announce(source, 0), *source.greeting]


def batches(source: Source) -> Iterator[list[FromSource]]:
    """All that a source sends, up to its `End`. Each new unit is announced before it fires."""
    announced = len(source.units)
    messages = introduce(source)
    while True:
        yield messages
        if messages and isinstance(messages[-1], End):
            return
        messages = source.read()
        if len(source.units) > announced:
            messages = [*_announce(source, announced), *messages]
            announced = len(source.units)


def _announce(source: Source, first: int) -> list[NewUnit]:
    return [NewUnit(source.setup.name, u.name, u.electrode, u.kind) for u in source.units[first:]]
