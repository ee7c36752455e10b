"""What a reward device must do."""

from abc import ABC, abstractmethod

from bmiloop.messages import Delivery, Health, Reward


class RewardDevice(ABC):
    """Lives in the engine's process, so after `__init__` no method but `close` may ever wait."""

    @abstractmethod
    def pulse(self, reward: Reward) -> None:
        """Open the valve for `reward.pulse_ms`."""

    def poll(self) -> list[Delivery | Health]:
        """Called every few milliseconds: report what was sent, acknowledged or went wrong."""
        return []

    def close(self) -> None:  # noqa: B027
        """Leave the output low."""


class NoDevice(RewardDevice):
    def pulse(self, reward: Reward) -> None:
        """The reward is in the log, and nowhere else."""
