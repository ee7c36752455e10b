"""From spikes, samples and gaps to a reading of the target at each tick."""

from collections.abc import Iterator
from math import nan

from msgspec import Struct

from bmiloop.arrays import Int32s
from bmiloop.engine.counts import WindowCounts
from bmiloop.engine.gaps import Gaps
from bmiloop.engine.measure import make_measure
from bmiloop.engine.members import MemberChecks
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.target import Target
from bmiloop.engine.veto import Vetoes
from bmiloop.engine.watermarks import Watermarks
from bmiloop.messages import (
    Connected,
    Gap,
    Input,
    NewUnit,
    Samples,
    Spikes,
    UsedElectrodes,
)
from bmiloop.protocol import Protocol


class Window(Struct, frozen=True, gc=False):
    """All the units in the window that ends at one tick."""

    time_ns: int
    counts: Int32s  # of each unit
    features: Int32s  # what the measure takes its count from; as a rule, the same counts
    late_spikes: int
    veto: str | None
    whole: bool
    in_outage: bool


class Meter:
    """The half of the engine that measures. It knows nothing of blocks, trials or rewards."""

    def __init__(self, protocol: Protocol, seed: int) -> None:
        self._window_ms = protocol.window_ms
        self._counts = WindowCounts(protocol.window_ns, protocol.step_ns)
        self._gaps = Gaps(protocol.window_ns)
        self.watermarks = Watermarks()
        self.target = Target(protocol, seed)
        self.measure = make_measure(protocol, self.target)
        self.members = MemberChecks(protocol, self.target)
        self._vetoes = Vetoes(protocol, self.target)
        self.is_paused = False  # the operator may be at the electrodes, so no baseline is learned

    @property
    def next_tick_ns(self) -> int:
        return self._counts.next_tick_ns

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings."""
        self.members.follow(protocol)
        self._vetoes.follow(protocol)

    def take(self, message: Input) -> None:
        """Take note of an input, if it bears on what is measured."""
        match message:
            case Spikes():
                self.take_spikes(message)
            case Samples():
                self._vetoes.take_samples(message)
            case Connected(role="spikes"):
                self.watermarks.expect(message.source)
            case NewUnit():
                self.target.add_unit(message)
            case UsedElectrodes():
                self.target.used_electrodes.update(message.electrodes)
            case Gap() if self.is_affected_by(message):
                self._gaps.add(message)

    def take_spikes(self, spikes: Spikes) -> None:
        """Take a batch, with its watermark."""
        if len(spikes.unit):
            self._counts.add(spikes.time_ns, spikes.unit)
            self.measure.take_spikes(spikes)
            self.members.take_spikes(spikes)
            self._vetoes.take_spikes(spikes)
        had_started = self.watermarks.has_started
        self.watermarks.take(spikes.source, spikes.watermark_ns)
        if self.watermarks.has_started and not had_started:
            self._counts.start(self.watermarks.start_ns)

    def is_affected_by(self, gap: Gap) -> bool:
        """Whether the target's spikes may be missing in this gap."""
        if gap.electrode and gap.electrode not in self.target.electrodes:
            return False
        return self.watermarks.knows(gap.source)

    def close_windows(self) -> Iterator[Window]:
        """Each window that the watermarks have passed since this was last called."""
        if not self.watermarks.has_started:
            return
        gaps, members, vetoes = self._gaps, self.members, self._vetoes
        for tick_ns, counts in self._counts.until(self.watermarks.now_ns, len(self.target.units)):
            whole = gaps.window_is_whole(tick_ns)
            in_outage = not whole and gaps.is_in_outage(tick_ns)
            members.check(tick_ns, counts, whole)
            veto = vetoes.check(tick_ns) or members.veto
            features, late_spikes = self.measure.features(tick_ns, counts), self._counts.take_late()
            yield Window(tick_ns, counts, features, late_spikes, veto, whole, in_outage)
            members.review(counts, is_trusted=whole and not (veto or self.is_paused))

    def read(self, window: Window) -> Reading:
        """The present target in this window."""
        time_ns, veto = window.time_ns, window.veto
        if not self.target.indices:
            return Reading(time_ns, 0, nan, veto, window.whole, window.in_outage)
        # An artefact or a movement can put events on a dead electrode, so those do not count.
        activity = {} if veto else self.target.electrode_activity(window.counts)
        count = self.measure.count(window.features)
        if count is None:
            count, veto = 0, "function failed"
        rate = nan if veto else rate_hz(count, self._window_ms)
        quiet = self.members.quiet
        return Reading(time_ns, count, rate, veto, window.whole, window.in_outage, activity, quiet)
