"""The checks on the target's units, and the operator's word that overrules them."""

from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_MIN
from bmiloop.engine.baselines import Baselines
from bmiloop.engine.member import Defect, Finding, Member
from bmiloop.engine.reading import QuietMember
from bmiloop.engine.target import Target
from bmiloop.messages import Spikes
from bmiloop.protocol import Protocol

# An acknowledgement outlasts its defect by this, or one that comes and goes would need many.
_WAIVED_FOR_NS = NS_PER_MIN


class Suspect(NamedTuple):
    """A unit of the target that no longer looks like its neuron."""

    name: str
    finding: Finding
    is_waived: bool  # the operator has acknowledged it


class MemberChecks:
    """Judges each unit of the target against its own baseline, and against what a neuron can do."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        self._protocol = protocol
        self._target = target
        self._is_on = protocol.veto.check_target
        self._is_custom = bool(protocol.custom.units)
        self._baselines = Baselines(protocol)
        self._indices: list[int] = []
        self._members: dict[int, Member] = {}  # by the unit's number
        self._is_member = np.zeros(1, np.bool_)  # the last stands for all higher numbers
        # A batch is kept until its end, in case its later spikes belong to the next target.
        self._unclaimed: deque[tuple[int, Spikes]] = deque()
        self._waived_until_ns: dict[tuple[str, Defect], int] = {}
        self._tick_ns = 0
        # All of these describe the latest tick, and leave out what the operator has waived.
        self.veto: str | None = None
        self.quiet: tuple[QuietMember, ...] = ()
        self.in_doubt = False  # a member's count is not its neuron's
        self.is_overdue = False  # a member's silence may turn out to be a loss
        self.suspects: list[Suspect] = []  # waived ones too

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings. Once turned off, the checks forget all but the baselines."""
        self._is_on = protocol.veto.check_target
        if not self._is_on:
            self._indices, self._members, self.quiet = [], {}, ()
            self.veto, self.in_doubt, self.is_overdue, self.suspects = None, False, False, []
            self._unclaimed.clear()

    def take_spikes(self, spikes: Spikes) -> None:
        """Take the spikes of all units, of which there must be at least one."""
        if self._is_on:
            end_ns = max(spikes.watermark_ns, spikes.time_ns.item(-1))
            self._unclaimed.append((end_ns, spikes))
            self._hand_out(spikes)

    def check(self, tick_ns: int, counts: Int32s, whole: bool) -> None:
        """Judge the members, before this tick is decided."""
        if not self._is_on:
            return
        self._tick_ns = tick_ns
        if self._indices != self._target.indices:
            self._follow_new_target()
        self.veto, self.in_doubt, self.is_overdue, self.suspects = None, False, False, []
        quiet = []
        for place, (index, member) in enumerate(self._members.items()):
            defect = None
            if finding := member.step(tick_ns, whole):
                name = self._target.names[place]
                is_waived = self._renew_waiver(name, finding.defect)
                self.suspects.append(Suspect(name, finding, is_waived))
                if is_waived and finding.is_withheld:
                    continue
                defect = finding.defect if finding.is_withheld else None
            self.in_doubt = self.in_doubt or defect is not None
            self.is_overdue = self.is_overdue or member.is_overdue
            is_lost = defect == "unit lost"
            if defect and not is_lost:
                self.veto = defect
            elif is_lost or not counts.item(index):
                sign = 0 if self._is_custom else self._target.signs[place]
                quiet.append(QuietMember(sign, member.last_spike_ns, is_lost))
        self.quiet = tuple(quiet)

    def review(self, counts: Int32s, is_trusted: bool) -> None:
        """After the tick: do what can wait, and add a window that is trusted to the baselines."""
        if not self._is_on:
            return
        if is_trusted and not self.suspects and self._baselines.add(counts):
            self._renew_baselines(is_joining=False)
        for member in self._members.values():
            member.review(self._tick_ns)
        while self._unclaimed and self._unclaimed[0][0] < self._tick_ns:
            self._unclaimed.popleft()

    def waive(self) -> None:
        """Take the present suspects for neurons, on the operator's word."""
        for name, finding, _ in self.suspects:
            self._waived_until_ns[name, finding.defect] = self._tick_ns + _WAIVED_FOR_NS

    def _renew_waiver(self, name: str, defect: Defect) -> bool:
        """Say whether this defect is waived. If so, it stays so for a while after it has gone."""
        if self._tick_ns >= self._waived_until_ns.get((name, defect), self._tick_ns):
            return False
        self._waived_until_ns[name, defect] = self._tick_ns + _WAIVED_FOR_NS
        return True

    def _follow_new_target(self) -> None:
        step_ns, window_ns = self._protocol.step_ns, self._protocol.window_ns
        self._indices = indices = self._target.indices
        since_ns, units = self._tick_ns - step_ns, self._target.units
        self._members = {
            index: Member(step_ns, window_ns, since_ns, units[index].kind == "sorted")
            for index in indices
        }
        self._is_member = np.isin(np.arange(max(indices, default=0) + 2), indices)
        for _, spikes in self._unclaimed:
            is_new = spikes.time_ns >= since_ns
            self._hand_out(
                replace(spikes, time_ns=spikes.time_ns[is_new], unit=spikes.unit[is_new])
            )
        self._renew_baselines(is_joining=True)

    def _renew_baselines(self, is_joining: bool) -> None:
        for index, member in self._members.items():
            member.judge_by(self._baselines.of(index, member.noise_hz), is_joining)

    def _hand_out(self, spikes: Spikes) -> None:
        (places,) = self._is_member.take(spikes.unit, mode="clip").nonzero()
        if len(places):
            units, times_ns = spikes.unit[places].tolist(), spikes.time_ns[places].tolist()
            for unit, time_ns in zip(units, times_ns, strict=True):
                if member := self._members.get(unit):  # Only a damaged log has other numbers.
                    member.add_spike(time_ns, spikes.bin_ns)
