"""The tables of a protocol that shape a conditioning experiment.

They say what is measured, when it counts, and what else follows.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bmiloop.messages import Side
from bmiloop.protocol.section import Milliseconds, Name, Positive, PulseMs, Section, Share

RANDOM_TARGET = "random"
MAX_THRESHOLD_HZ = 10_000

Contingency = Literal["normal", "extinction", "omission", "reversal", "degraded"]
RateHz = Annotated[float, Field(ge=-MAX_THRESHOLD_HZ, le=MAX_THRESHOLD_HZ)]


def _split(given: Any) -> Any:
    """Accept units written as '10,6', which is how `--set` gives a list."""
    if isinstance(given, str | int) and not isinstance(given, bool):
        return [name for name in str(given).split(",") if name.strip()]
    return () if given is None else given


Units = Annotated[tuple[Name, ...], BeforeValidator(_split), Field(max_length=1000)]


class EnsembleSettings(Section):
    """`[ensemble]`: condition the spikes of the `up` units less those of the `down` units.

    Give only one of `target`, `[ensemble]`, `[word]` and `[custom]`. In a running session an
    ensemble keeps its sides, and a single target stays single.
    """

    up: Units = ()
    """The units whose spikes add to the count. Any of them may be `"random"`."""
    down: Units = ()
    """The units whose spikes are taken from the count. Any of them may be `"random"`."""


class WordSettings(Section):
    """`[word]`: condition synchrony, by counting the bins in which these units fire together."""

    units: Units = ()
    """Two or more units, by name. They cannot be drawn at random."""
    bin_ms: Annotated[int, Field(ge=1, le=1000)] = 5
    """The bins lie on whole multiples of this, on the source's clock. It must divide `step_ms` and
    `window_ms`.
    """
    at_least: Annotated[int, Field(ge=2)] | None = None
    """A bin counts if this many of the units fired in it. If it is not given, all must fire."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.units and len(self.units) < (self.at_least or 2):
            raise ValueError(f"a word needs at least {self.at_least or 2} units; name more")
        if RANDOM_TARGET in self.units:
            raise ValueError("the units of a word cannot be drawn at random; name them")
        return self


class CustomSettings(Section):
    """`[custom]`: condition a lab's own function of these units' counts."""

    function: Name | None = None
    """The name of an entry point in the group `bmiloop.measures`. It takes the units' counts, and
    its result is rounded. It must be quick and have no memory, and `verify` needs it installed. If
    it raises an exception, that tick is vetoed.
    """
    units: Units = ()
    """The units whose counts the function is given."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.function) != bool(self.units):
            raise ValueError("give both function and units")
        return self


class RuleSettings(Section):
    """`[rule]`: which rates win a trial, how long they must be held, and when a trial is lost."""

    side: Side = "above"
    """Which rates count: those at or `"above"` the threshold, those at or `"below"` it, or those in
    a `"band"` that begins at it. With `"both"`, each trial shows one of two opposite targets: the
    threshold, or its mirror about `origin_hz`. Reaching the other one ends the trial as
    `wrong_target`.
    """
    origin_hz: RateHz = 0.0
    """The rate at which the cursor is at the origin. If that is past the threshold, the origin is
    put 10 Hz short of the threshold.
    """
    band_hz: Positive = 10.0
    """The width of the band, from the threshold upwards."""
    hold_ms: Milliseconds = 0
    """How long the rate must count, without a break, to win the trial."""
    return_to: Share | None = None
    """Before each trial, the cursor must fall back to this share of the way from the origin to the
    target.
    """
    limit_ms: Annotated[int, Field(ge=1, le=3_600_000)] | None = None
    """A trial that takes longer than this is lost, and ends as `timeout`."""
    timeout_ms: Milliseconds = 0
    """A lost trial lengthens the interval after it by this much."""


class VetoSettings(Section):
    """`[veto]`: when a window may not earn, because of movement, artefact or a dead electrode.

    A vetoed tick has its cursor at the origin, earns nothing and breaks a hold. The trial goes on.
    The reason is logged in the tick's `veto`.
    """

    jerk_g_per_s: Positive | None = None
    """Veto a window in which the acceleration changed faster than this. An accelerometer that is
    silent for 250 ms vetoes too.
    """
    hand_mm_per_s: Positive | None = None
    """Veto a window in which the hand moved faster than this. A hand that sends nothing for 250 ms
    vetoes too.
    """
    artefact_electrodes: Annotated[int, Field(ge=2)] | None = None
    """Veto a window in which this many electrodes had an event within 2 ms."""
    silent_ms: Milliseconds | None = None
    """Veto while an electrode of the target has had no event, sorted or not, for this long or since
    the last win. If it is not given, it is 2,000 ms whenever no spikes at all would earn, so an
    electrode that dies can earn only for the trial that it died in. Give it to watch the down units
    of an ensemble as closely. At 0, silence is never vetoed, and a lost unit only raises its alarm.
    """
    check_target: bool = True
    """Check whether each unit of the target is lost, too fast or as regular as a clock. `false`
    turns these alarms and their vetoes off, as for a replay, in which nobody can acknowledge one.
    """


class ToneSettings(Section):
    """`[tone]`: auditory feedback, whose pitch follows the cursor.

    It needs the extra `sound` and PortAudio. It has been run only into a null sound device.
    """

    on: bool = False
    """Play the tone during trials. Its pitch follows the cursor on a log scale."""
    low_hz: Annotated[float, Field(ge=20, le=40_000)] = 1000.0
    """The pitch with the cursor at the origin."""
    high_hz: Annotated[float, Field(ge=20, le=40_000)] = 8000.0
    """The pitch with the cursor on the target."""
    volume: Share = 0.2
    """The amplitude, as a share of the sound device's full scale."""


class StimulationSettings(Section):
    """`[stimulation]`: when the second output pulses, in what share of trials, and its limits.

    The output is the device given as `--stimulator`. Faults, gaps and late ticks stop a stimulation
    as they stop a reward.
    """

    on: Literal["start", "target", "go", "reward", "crossing"] | None = None
    """The moment of a trial at which to stimulate, once a trial at most. `"crossing"` is when the
    rate rises to `crossing_hz`. If it is not given, there is no stimulation.
    """
    crossing_hz: RateHz | None = None
    """The rate for `on = "crossing"`, which needs it."""
    probability: Share = 0.5
    """The share of those moments that are stimulated. The rest are logged as shams."""
    pulse_ms: PulseMs = 50
    """The length of a pulse."""
    max_pulse_ms: PulseMs = 500
    """The longest pulse that this output may give."""
    max_duty: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The largest share of any `duty_window_s` for which the output may be on. Shams count too, so
    that both kinds of trial are chosen alike.
    """
    duty_window_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0
    """The window over which `max_duty` holds."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.on == "crossing" and self.crossing_hz is None:
            raise ValueError("a crossing needs crossing_hz; add it")
        if self.pulse_ms > self.max_duty * self.duty_window_s * 1000:
            raise ValueError("one pulse is more than max_duty of duty_window_s; shorten it")
        return self.require_order("pulse_ms", "max_pulse_ms")
