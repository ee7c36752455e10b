"""What passes a session's decisions on to another system."""

from abc import ABC, abstractmethod

from bmiloop.messages import Decision


class Publisher(ABC):
    """Passes decisions on to another system, such as LSL.

    It is opened with a `Setup`, in a process of its own. If it falls behind, it misses decisions.
    """

    @abstractmethod
    def publish(self, decision: Decision) -> None:
        """Pass on one decision."""

    def close(self) -> None:  # noqa: B027
        """Let go of the other system."""
