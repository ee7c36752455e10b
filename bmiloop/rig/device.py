"""What a reward device must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from bmiloop.messages import Delivery, Health
from bmiloop.rig.source import Setup


class Device(ABC):
    """An output. It lives in the engine's process, so only `__init__` and `close` may ever wait.

    Its deliveries and its health go by `setup.name`. A "fault" closes the gate until an "ok".
    """

    # The host's monotonic time by which `poll` must next be called, if that is sooner than usual.
    wake_ns: int | None = None
    # For an output that stays high unless told: what `force_low` needs, once that is known.
    last_resort: bytes | None = None

    def __init__(self, setup: Setup) -> None:
        """Connect, and set the output low."""
        self.setup = setup

    @abstractmethod
    def pulse(self, number: int, pulse_ms: int) -> None:
        """Open the valve for so long."""

    def poll(self) -> list[Delivery | Health]:
        """Called every few milliseconds: report what was sent, acknowledged or went wrong."""
        return []

    def close(self) -> None:  # noqa: B027
        """Leave the output low."""

    @classmethod
    def choose_link(cls, address: str, sources: Sequence[str]) -> str | None:
        """For a device whose answers arrive amid a source's data: that source's address."""
        return None

    @classmethod
    def name_line(cls, address: str, link: str | None) -> str:
        """The same for any two addresses of one physical output."""
        return address.partition("?")[0]

    def hear(self, note: bytes) -> None:  # noqa: B027
        """Take what the link relayed."""

    @classmethod  # noqa: B027
    def force_low(cls, last_resort: bytes) -> None:
        """Called in another process, when the engine's has died or frozen."""


class NoDevice(Device):
    def pulse(self, number: int, pulse_ms: int) -> None:
        """The reward is in the log, and nowhere else."""
