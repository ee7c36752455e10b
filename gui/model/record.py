"""A whole session so far, small enough to keep."""

from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from sys import intern
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.messages import (
    CUT_SHORT,
    WON,
    BlockKind,
    BlockStart,
    BlockStop,
    Entry,
    Event,
    Gap,
    Health,
    Latency,
    NewUnit,
    Refusal,
    Reward,
    Setting,
    Spikes,
    Stimulation,
    Tick,
    Trial,
    UsedElectrodes,
)

from .recent import RecentSpikes

BIN_NS = 5 * NS_PER_S
BEFORE_REWARD_NS, AFTER_REWARD_NS = 2 * NS_PER_S, NS_PER_S
_ALARM_PREFIXES = {"alarm": "ALARM: ", "alarm_cleared": "Cleared: ", "acknowledged": ""}


@dataclass
class Span:
    """A block as it ran. It has no stop while it is running."""

    label: str
    kind: BlockKind
    start_ns: int
    stop_ns: int | None = None


class _Choice(NamedTuple):
    """A target, and when it was announced."""

    target: str
    members: dict[str, int]
    time_ns: int
    first_tick: int  # the position of the first tick after the announcement


class LogLine(NamedTuple):
    """A line of the Log tab."""

    time_ns: int
    text: str
    is_alarm: bool = False  # or the end of one


class Record:
    """What the console keeps of a session: every tick and reward, and the spikes in bins."""

    def __init__(self) -> None:
        self.origin_ns = self.now_ns = 0  # the first watermark, and the latest
        self.finished = False
        self.spike_sources: set[str] = set()
        self.units: list[NewUnit] = []
        self.index_of: dict[str, int] = {}
        self.used_electrodes: set[str] = set()
        self.recent = RecentSpikes()
        # These five have a value for each tick.
        self.tick_ns = array("q")
        self.counts = array("q")
        self.rate_hz = array("d")
        self.threshold_hz = array("d")
        self.vetoes: list[str | None] = []
        self.blocks: list[Span] = []
        self.rewards: list[Reward] = []
        self.stimulations: list[Stimulation] = []
        self.results: list[tuple[int, bool]] = []  # when each reach ended, and if it won
        self.settings: list[Setting] = []
        self.gaps: list[Gap] = []
        self.late_spikes = 0
        self.latencies_ns: deque[int] = deque(maxlen=600)
        self.log: list[LogLine] = []
        self._health_texts: set[tuple[str, str]] = set()  # each with its part
        # Each earned reward's time, and the target's spike times relative to it.
        self.around_rewards: list[tuple[int, Int64s]] = []
        self._rewards_to_align: deque[Reward] = deque()  # until the spikes after them have come
        self._choices: list[_Choice] = []
        self._members: dict[str, int] = {}  # of a target that is about to be announced
        self._indices_on: defaultdict[str, list[int]] = defaultdict(list)  # by electrode
        self._bins: list[np.ndarray] = []
        self._batches: list[Spikes] = []  # not yet binned

    def absorb(self, entries: Sequence[Entry]) -> None:
        """Take the session's next entries."""
        for entry in entries:
            if isinstance(entry, Spikes):
                self._take_spikes(entry)
            else:
                self._take(entry)
        self._settle()

    def target_at(self, time_ns: int) -> str | None:
        """The last target that had been announced by this time."""
        return next((c.target for c in reversed(self._choices) if c.time_ns <= time_ns), None)

    def target_of_tick(self, position: int) -> str | None:
        """The target that the tick at this position measured, if one had been announced."""
        return next((c.target for c in reversed(self._choices) if c.first_tick <= position), None)

    def members_of(self, target: str | None) -> dict[str, int]:
        """An announced target's units, each with its sign."""
        return next((c.members for c in reversed(self._choices) if c.target == target), {})

    def indices(self, names: Iterable[str]) -> list[int]:
        """The indices of those of these units that have been announced."""
        return [self.index_of[name] for name in names if name in self.index_of]

    def on_same_electrodes(self, names: Iterable[str]) -> list[int]:
        """The indices, in order, of these units and of all others on their electrodes."""
        electrodes = {self.units[index].electrode for index in self.indices(names)}
        return sorted(index for electrode in electrodes for index in self._indices_on[electrode])

    def binned_rate_hz(self, members: Mapping[str, int] | None) -> Float64s:
        """The signed sum of these units' rates in each whole bin from the origin.

        With None, it is the mean of the ticks' rates instead.
        """
        bins = self._bins[: (self.now_ns - self.origin_ns) // BIN_NS]
        if members is None:
            rows = (np.array(self.tick_ns) - self.origin_ns) // BIN_NS
            total_hz = np.bincount(rows, self.rate_hz, len(bins))
            n_ticks = np.bincount(rows, minlength=len(bins))
            return np.asarray(total_hz / np.maximum(n_ticks, 1))[: len(bins)]
        terms = [
            (self.index_of[name], sign) for name, sign in members.items() if name in self.index_of
        ]
        counts = [sum(sign * int(row[n]) for n, sign in terms if n < len(row)) for row in bins]
        return np.asarray(np.array(counts, float) * NS_PER_S / BIN_NS)

    def mean_rates_hz(self, stop_ns: int, span_ns: int) -> Float64s | None:
        """Each unit's rate in the whole bins of the span that ends then. None if there is none."""
        stop = (stop_ns - self.origin_ns) // BIN_NS
        if not (bins := self._bins[max(stop - span_ns // BIN_NS, 0) : stop]):
            return None
        counts = np.zeros(len(self.units))
        for row in bins:
            counts[: len(row)] += row
        return counts * NS_PER_S / (len(bins) * BIN_NS)

    def _take_spikes(self, spikes: Spikes) -> None:
        if not self.spike_sources:
            self.origin_ns = self.now_ns = spikes.watermark_ns
        self.spike_sources.add(spikes.source)
        self.now_ns = max(self.now_ns, spikes.watermark_ns)
        self._batches.append(spikes)
        if self.now_ns - self._batches[0].watermark_ns > BIN_NS:
            self._settle()

    def _take(self, entry: Entry) -> None:
        match entry:
            # A restarted engine may decide a tick again that its recorder had not yet stored.
            case Tick() if not self.tick_ns or entry.time_ns > self.tick_ns[-1]:
                self.tick_ns.append(entry.time_ns)
                self.counts.append(entry.count)
                self.threshold_hz.append(entry.threshold_hz)
                self.rate_hz.append(entry.rate_hz)
                self.vetoes.append(entry.veto and intern(entry.veto))
                self.late_spikes += entry.late_spikes
            case Latency():
                self.latencies_ns.append(entry.latency_ns)
            case NewUnit():
                self.index_of[entry.name] = len(self.units)
                self._indices_on[entry.electrode].append(len(self.units))
                self.units.append(entry)
            case UsedElectrodes():
                self.used_electrodes.update(entry.electrodes)
            case BlockStart():
                self.blocks.append(Span(entry.label, entry.kind, entry.time_ns))
                self.log.append(LogLine(entry.time_ns, f"Block {entry.label}."))
            case BlockStop() if self.blocks:
                self.blocks[-1].stop_ns = entry.time_ns
            case Reward():
                self.rewards.append(entry)
                if entry.cause == "bmi":
                    self._rewards_to_align.append(entry)
            case Trial() if entry.outcome not in CUT_SHORT and self.blocks:
                if self.blocks[-1].kind == "movement":
                    self.results.append((entry.stop_ns, entry.outcome in WON))
            case Setting():
                self.settings.append(entry)
            case Stimulation():
                self.stimulations.append(entry)
            case Refusal() if entry.cause != "manual":
                what = "Stimulation" if entry.cause == "stimulation" else "Reward"
                self.log.append(LogLine(entry.time_ns, f"{what} refused: {entry.reason}."))
            case Event():
                self._take_event(entry)
            case Gap():
                self.gaps.append(entry)
            case Health() if entry.level != "ok":
                # Under version 1 of the rules, this is all that is logged of the alarm.
                self._health_texts.add((entry.part, entry.text))
                text = f"{entry.level.upper()}: {entry.text}"
                self.log.append(LogLine(entry.time_ns or self.origin_ns, text, is_alarm=True))

    def _take_event(self, event: Event) -> None:
        if event.kind in ("member_up", "member_down"):
            self._members[event.value] = 1 if event.kind == "member_up" else -1
            return
        if event.kind == "alarm" and (event.value, event.text) in self._health_texts:
            return
        if event.kind == "target":
            members, self._members = self._members or {event.value: 1}, {}
            self._choices.append(_Choice(event.value, members, event.time_ns, len(self.tick_ns)))
        elif event.kind == "finished":
            self.finished = True
        elif event.kind == "threshold" and event.text.endswith("(automatic)."):
            return  # It moves every few seconds, and the plot shows that.
        text = f"Note: {event.value}" if event.kind == "note" else event.text
        prefix = _ALARM_PREFIXES.get(event.kind)
        self.log.append(LogLine(event.time_ns, (prefix or "") + text, is_alarm=prefix is not None))

    def _settle(self) -> None:
        """Bin the spikes that wait, and cut out those around each reward while they are kept."""
        if self._batches:
            self._bin(*self.recent.add(self._batches))
            self._batches = []
        waiting = self._rewards_to_align
        while waiting and waiting[0].time_ns + AFTER_REWARD_NS <= self.now_ns:
            time_ns = waiting.popleft().time_ns
            span_ns = time_ns - BEFORE_REWARD_NS, time_ns + AFTER_REWARD_NS
            members = self.members_of(self.target_at(time_ns))
            rising = [name for name, sign in members.items() if sign > 0] or members
            train = self.recent.train(self.indices(rising), *span_ns)
            self.around_rewards.append((time_ns, train - time_ns))

    def _bin(self, time_ns: Int64s, unit: Int32s) -> None:
        n_bins = (self.now_ns - self.origin_ns) // BIN_NS + 1
        self._bins += [np.zeros(0, np.uint16)] * (n_bins - len(self._bins))
        rows = np.clip((time_ns - self.origin_ns) // BIN_NS, 0, n_bins - 1)
        if not len(rows):
            return
        for row in range(rows.min(), rows.max() + 1):
            counts = np.bincount(unit[rows == row], minlength=len(self.units)).astype(np.uint16)
            counts[: len(self._bins[row])] += self._bins[row]
            self._bins[row] = counts
