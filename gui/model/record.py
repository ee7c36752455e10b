"""A whole session so far, small enough to keep."""

from array import array
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bmiloop.arrays import Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.messages import (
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
    Spikes,
    Stimulation,
    Tick,
    UsedElectrodes,
)

from .recent import RecentSpikes

BIN_NS = 5 * NS_PER_S
BEFORE_REWARD_NS, AFTER_REWARD_NS = 2 * NS_PER_S, NS_PER_S


@dataclass
class Span:
    label: str
    kind: BlockKind
    start_ns: int
    stop_ns: int | None = None


class Record:
    def __init__(self) -> None:
        self.recent = RecentSpikes()
        self.units: list[NewUnit] = []
        self.index_of: dict[str, int] = {}
        self.used_electrodes: set[str] = set()
        self.origin_ns = self.now_ns = 0
        self.tick_ns, self.rate_hz, self.threshold_hz = array("q"), array("d"), array("d")
        self.vetoed = array("b")
        self.members: dict[str, int] = {}  # of a target of several units
        self.sides: list[Event] = []
        self.stimulations: list[Stimulation] = []
        self.blocks: list[Span] = []
        self.rewards: list[Reward] = []
        self.targets: list[Event] = []
        self.log: list[tuple[int, str]] = []
        self.health: dict[str, Health] = {}
        self.gaps = self.late_spikes = 0
        self.latencies_ns: deque[int] = deque(maxlen=600)
        self.locked: list[tuple[int, Int64s]] = []  # each earned reward, and the target around it
        self._to_lock: deque[Reward] = deque()
        self._bins: list[np.ndarray] = []
        self._batches: list[Spikes] = []
        self._started = self.finished = False

    def absorb(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Spikes):
                self._take_spikes(entry)
            else:
                self._take(entry)
        self._settle()

    def target_at(self, time_ns: int) -> str | None:
        return next((e.value for e in reversed(self.targets) if e.time_ns <= time_ns), None)

    def members_at(self, time_ns: int) -> dict[str, int]:
        target = self.target_at(time_ns)
        return self.members or ({target: 1} if target else {})

    def indices(self, names: Iterable[str]) -> list[int]:
        return [self.index_of[name] for name in names if name in self.index_of]

    def binned_rate_hz(self, members: Mapping[str, int] | None) -> Float64s:
        """In each whole bin from the origin: the signed sum of these units, or else the ticks'."""
        bins = self._bins[: (self.now_ns - self.origin_ns) // BIN_NS]
        if members is None:
            rows = (np.array(self.tick_ns) - self.origin_ns) // BIN_NS
            total, n = (np.bincount(rows, weights, len(bins)) for weights in (self.rate_hz, None))
            return np.asarray(total / np.maximum(n, 1))[: len(bins)]
        terms = [
            (self.index_of[name], sign) for name, sign in members.items() if name in self.index_of
        ]
        counts = [sum(sign * int(row[n]) for n, sign in terms if n < len(row)) for row in bins]
        return np.asarray(np.array(counts, float) * NS_PER_S / BIN_NS)

    def _take_spikes(self, spikes: Spikes) -> None:
        if not self._started:
            self._started, self.origin_ns = True, spikes.watermark_ns
            self.now_ns = spikes.watermark_ns
        self.now_ns = max(self.now_ns, spikes.watermark_ns)
        self._batches.append(spikes)
        if self.now_ns - self._batches[0].watermark_ns > BIN_NS:
            self._settle()

    def _take(self, entry: Entry) -> None:
        match entry:
            case Tick() if not self.tick_ns or entry.time_ns > self.tick_ns[-1]:  # or a restart
                self.tick_ns.append(entry.time_ns)
                self.threshold_hz.append(entry.threshold_hz)
                self.rate_hz.append(entry.rate_hz)
                self.vetoed.append(entry.veto is not None)
                self.late_spikes += entry.late_spikes
            case Latency():
                self.latencies_ns.append(entry.latency_ns)
            case NewUnit():
                self.index_of[entry.name] = len(self.units)
                self.units.append(entry)
            case UsedElectrodes():
                self.used_electrodes.update(entry.electrodes)
            case BlockStart():
                self.blocks.append(Span(entry.label, entry.kind, entry.time_ns))
                self.log.append((entry.time_ns, f"Block {entry.label}."))
            case BlockStop() if self.blocks:
                self.blocks[-1].stop_ns = entry.time_ns
            case Reward():
                self.rewards.append(entry)
                self._to_lock += [entry] * (entry.cause == "bmi")
            case Stimulation():
                self.stimulations.append(entry)
            case Refusal() if entry.cause != "manual":
                what = "Stimulation" if entry.cause == "stimulation" else "Reward"
                self.log.append((entry.time_ns, f"{what} refused: {entry.reason}."))
            case Event(kind="member_up" | "member_down"):
                self.members[entry.value] = 1 if entry.kind == "member_up" else -1
            case Event():
                self.targets += [entry] * (entry.kind == "target")
                self.sides += [entry] * (entry.kind == "side")
                self.finished |= entry.kind == "finished"
                text = f"Note: {entry.value}" if entry.kind == "note" else entry.text
                self.log.append((entry.time_ns, text))
            case Gap():
                self.gaps += 1
            case Health():
                self.health[entry.part] = entry
                if entry.level != "ok":
                    self.log.append((entry.time_ns or self.origin_ns, entry.text))

    def _settle(self) -> None:
        if self._batches:
            self._bin(*self.recent.add(self._batches))
            self._batches = []
        while self._to_lock and self._to_lock[0].time_ns + AFTER_REWARD_NS <= self.now_ns:
            time_ns = self._to_lock.popleft().time_ns
            span_ns = time_ns - BEFORE_REWARD_NS, time_ns + AFTER_REWARD_NS
            members = self.members_at(time_ns)
            rising = [name for name, sign in members.items() if sign > 0] or members
            train = self.recent.train(self.indices(rising), *span_ns)
            self.locked.append((time_ns, train - time_ns))

    def _bin(self, time_ns: Int64s, unit: Int32s) -> None:
        n_bins = (self.now_ns - self.origin_ns) // BIN_NS + 1
        self._bins += [np.zeros(0, np.uint16)] * (n_bins - len(self._bins))
        rows = np.clip((time_ns - self.origin_ns) // BIN_NS, 0, n_bins - 1)
        for row in range(rows.min(), rows.max() + 1) if len(rows) else ():
            counts = np.bincount(unit[rows == row], minlength=len(self.units)).astype(np.uint16)
            counts[: len(self._bins[row])] += self._bins[row]
            self._bins[row] = counts
