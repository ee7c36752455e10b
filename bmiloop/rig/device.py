"""What a reward device must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from typing_extensions import override

from bmiloop.messages import Delivery, Health
from bmiloop.rig.source import Setup


class Device(ABC):
    """The base class of a driver for an output, such as a reward valve or a stimulator.

    It lives in the engine's process, so only `__init__` and `close` may ever wait. Register the
    class in the entry-point group `bmiloop.devices`, under the name with which its addresses begin.

    Parameters
    ----------
    setup
        The address to connect to. Put `setup.name` on each `Delivery` and `Health`.

    Attributes
    ----------
    wake_ns : int or None
        Set it to have `poll` called sooner than usual: by this `time.monotonic_ns()`.
    last_resort : bytes or None
        For an output that stays high until it is told otherwise. Set it to whatever `force_low`
        needs to reach the device from another process.
    is_answered_on_link : bool
        Clear it on the class if `choose_link` names a source only to borrow its address.

    Examples
    --------
    >>> from bmiloop.protocol import load_protocol
    >>> class Printer(Device):
    ...     def pulse(self, number, pulse_ms):
    ...         print(f"{self.setup.name} {number}: open for {pulse_ms} ms")
    >>> Printer(Setup("printer://", load_protocol("bmi-only"), name="reward")).pulse(1, 80)
    reward 1: open for 80 ms
    """

    wake_ns: int | None = None
    last_resort: bytes | None = None
    is_answered_on_link: ClassVar[bool] = True

    def __init__(self, setup: Setup) -> None:
        """Connect, and set the output low."""
        self.setup = setup

    @abstractmethod
    def pulse(self, number: int, pulse_ms: int) -> None:
        """Set the output high for `pulse_ms`, without waiting. `number` goes on its deliveries."""

    def poll(self) -> list[Delivery | Health]:
        """Report what was sent, acknowledged or went wrong. It is called every few milliseconds.

        A `Health` of level "fault" closes the safety gate until one of level "ok" follows.
        If the host ends each pulse, report that as "ended", since a stall makes a pulse longer.
        It is called once more after `close`, for the end of the last pulse.
        """
        return []

    def close(self) -> None:  # noqa: B027
        """Set the output low, and let go of the device."""

    @classmethod
    def choose_link(cls, address: str, sources: Sequence[str]) -> str | None:
        """The address of the source whose data carry this device's replies, or None.

        `sources` lists the session's sources. Any other address is opened just for the replies.
        """
        return None

    @classmethod
    def name_line(cls, address: str, link: str | None) -> str:
        """Name the physical output at this address, so that two uses of one can be refused."""
        return address.partition("?")[0]

    def hear(self, note: bytes) -> None:  # noqa: B027
        """Take a reply that arrived amid the linked source's data."""

    @classmethod  # noqa: B027
    def force_low(cls, last_resort: bytes) -> None:
        """Set the output low from another process, after the engine's has died or frozen."""


class NoDevice(Device):
    """The device `none`: pulses are in the log, and go nowhere else."""

    @override
    def pulse(self, number: int, pulse_ms: int) -> None:
        pass
