"""What is known of the target at one tick."""

from math import isnan, nan

from msgspec import Struct, field
from msgspec.structs import replace


def rate_hz(count: float, window_ms: int) -> float:
    """The rate of so many spikes in one window."""
    # With a single division, a rate that equals the threshold on paper equals it here too.
    return count * 1000 / window_ms


class QuietMember(Struct, frozen=True, gc=False):
    """A unit of the target that has no spike in a window, or is taken to be lost."""

    sign: int  # in the count; 0 in a lab's own function, where it is not known
    last_spike_ns: int
    is_lost: bool


class Reading(Struct, frozen=True, gc=False):
    """The target in one window. It does not depend on the threshold, the block or any trial."""

    time_ns: int
    count: int
    rate_hz: float  # NaN if there is no target or the window is vetoed; NaN meets no threshold
    veto: str | None = None
    whole: bool = True  # False if a gap touches the window
    in_outage: bool = False
    # For each of the target's electrodes, whether it had any event in the window, sorted or not.
    electrode_is_active: dict[str, bool] = field(default_factory=dict)
    quiet_members: tuple[QuietMember, ...] = ()

    @property
    def can_earn(self) -> bool:
        """Whether there is a rate, and it can be trusted."""
        return self.whole and not isnan(self.rate_hz)

    def vetoed(self, reason: str) -> "Reading":
        """The same window, made unable to earn."""
        return replace(self, rate_hz=nan, veto=reason)
