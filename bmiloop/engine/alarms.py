"""Every alarm is decided here. The console, the status line, `ctl` and the log only show them.

If the animal is working and cannot earn, or is earning from something that is not its neuron, an
alarm stands for as long as that lasts. The rig's own trouble comes in as `Health`.
"""

from msgspec.structs import replace

from bmiloop.clock import NS_PER_MIN, NS_PER_S, format_duration
from bmiloop.engine.gate import CAP_KEY_OF
from bmiloop.engine.members import Suspect
from bmiloop.engine.meter import Meter
from bmiloop.engine.overrun import Overrun
from bmiloop.engine.stalls import DRY_NS, Stalls
from bmiloop.engine.state import UNIT_ALARM, Alarm
from bmiloop.engine.task import Task
from bmiloop.errors import InputError
from bmiloop.messages import (
    Decision,
    Event,
    Gap,
    Health,
    Input,
    Overdue,
    Refusal,
    Restart,
    Tick,
    Yoke,
)

_SHOWN_FOR_NS = 10 * NS_PER_S  # what is over in a moment must stay long enough to be read
_UNPAID_FOR_NS = NS_PER_MIN  # wins are seconds apart, and not each of them is refused
_HAND_SILENT_NS = 2 * NS_PER_S
_NEAR_CAP = 0.9
_UNPAID_BECAUSE = {  # Every other reason for a refusal has an alarm of its own.
    "too soon": "they come sooner than the gate allows. Lengthen iti_ms",
    "trial not fully seen": "a gap or a veto falls in their trials",
}


class Alarms:
    """Finds the alarms that stand, from the engine's inputs, its decisions and its state."""

    def __init__(self, task: Task, meter: Meter) -> None:
        self._task = task
        self._meter = meter
        self._stalls = Stalls(task, meter.members)
        self._health: dict[str, Alarm] = {}
        self._passing: dict[str, tuple[Alarm, int]] = {}  # each with when it ends
        self._until_acknowledged: dict[str, Alarm] = {}
        self._logged: dict[str, Alarm] = {}
        self.standing: dict[str, Alarm] = {}

    def take(self, message: Input, now_ns: int) -> None:
        """Take note of an input. Call `review` after it."""
        match message:
            case Health(level="ok"):
                self._health.pop(message.part, None)
            case Health():
                self._health[message.part] = Alarm(message.part, message.text, message.level)
            case Restart():
                self._health.clear()  # every part reports afresh to a new engine
            case Gap() if self._meter.is_affected_by(message):
                text = f"Nothing can be earned in a gap: {message.reason}."
                self._show("gap", text, max(now_ns, message.stop_ns) + _SHOWN_FOR_NS)
            case Overdue():
                text = "Data came more than a step late, and can earn nothing."
                self._show("overdue", text, max(now_ns, message.before_ns) + _SHOWN_FOR_NS)
            case Yoke():
                self._check_yoke(message)

    def notice(self, decision: Decision) -> None:
        """Take note of a decision, before the next tick is decided."""
        self._stalls.notice(decision)
        if isinstance(decision, Tick):
            if decision.late_spikes:
                text = "Spikes come after their window has closed."
                self._show("late spikes", text, decision.time_ns + _SHOWN_FOR_NS)
        elif isinstance(decision, Refusal):
            because = _UNPAID_BECAUSE.get(decision.reason)
            if because and decision.cause not in ("manual", "stimulation"):
                text = f"Wins go unpaid: {because}."
                self._show("unpaid", text, decision.time_ns + _UNPAID_FOR_NS)

    def note_overrun(self, overrun: Overrun) -> None:
        """A pulse beyond the longest that is allowed is an alarm until it is acknowledged."""
        if overrun.is_beyond_limit:
            part = f"{overrun.output} pulse"
            text = f"{overrun.describe()} That is beyond the limit. Check the PC and the network."
            self._until_acknowledged[part] = Alarm(part, text)

    def review(self, now_ns: int) -> None:
        """Find what stands now."""
        before, self.standing = self.standing, {}
        for alarm in self._find(now_ns):
            old = before.get(alarm.part)
            is_same = old and (old.text, old.level) == (alarm.text, alarm.level)
            self.standing[alarm.part] = old if old and is_same else replace(alarm, time_ns=now_ns)

    def changes(self, now_ns: int) -> list[Event]:
        """An event for each alarm that has come or gone since this was last asked."""
        logged, self._logged = self._logged, self.standing
        if logged == self.standing:
            return []
        gone = (alarm for part, alarm in logged.items() if part not in self.standing)
        new = (alarm for part, alarm in self.standing.items() if logged.get(part) is not alarm)
        return [
            *(Event(now_ns, "alarm_cleared", alarm.part, alarm.text) for alarm in gone),
            *(Event(now_ns, "alarm", alarm.part, alarm.text) for alarm in new),
        ]

    def acknowledge(self, now_ns: int) -> Event:
        """Mark every alarm as seen, and let a suspect target earn again. Each goes on standing."""
        if not self.standing:
            raise InputError("There is no alarm to acknowledge.")
        self._meter.members.waive()
        self._until_acknowledged.clear()
        self._logged = self.standing = {
            part: replace(alarm, acknowledged=True) for part, alarm in self.standing.items()
        }
        parts = ", ".join(self.standing)
        return Event(now_ns, "acknowledged", parts, f"Acknowledged: {parts}.")

    def _show(self, part: str, text: str, until_ns: int) -> None:
        if part in self._passing:
            until_ns = max(until_ns, self._passing[part][1])
        self._passing[part] = Alarm(part, text), until_ns

    def _check_yoke(self, yoke: Yoke) -> None:
        protocol = self._task.protocol
        lengths_s = [block.duration_s for block in protocol.blocks if block.kind == "bmi"]
        if protocol.yoke and all(lengths_s):
            planned_ns = round(sum(filter(None, lengths_s)) * NS_PER_S)
            if missed := int((yoke.rewarded * float(protocol.step_ns) >= planned_ns).sum()):
                needed = format_duration(len(yoke.trial) * protocol.step_ns)
                text = f"The BMI blocks will end before {missed} yoked rewards. They need {needed}."
                self._until_acknowledged["yoke"] = Alarm("yoke", text)

    def _find(self, now_ns: int) -> list[Alarm]:
        """The gravest come first, since a narrow terminal or window may not show them all."""
        found = list(self._health.values())
        self._find_for_target(found)
        self._find_for_caps(found)
        self._find_for_trials(found, now_ns)
        found += self._until_acknowledged.values()
        if self._task.is_restarting:
            self._show("restart", "The engine was restarted.", now_ns + _SHOWN_FOR_NS)
        for alarm, until_ns in self._passing.values():
            if now_ns < until_ns:
                found.append(alarm)
        return found

    def _find_for_caps(self, found: list[Alarm]) -> None:
        gate = self._task.gate
        nearest_cap, share_given = gate.nearest_cap
        if cap := gate.cap:
            text = f"Reward cap reached ({CAP_KEY_OF[cap]}), so the trials have stopped."
            found.append(Alarm("cap", text))
        elif share_given >= _NEAR_CAP:
            what = "day's fluid has" if nearest_cap == "daily cap" else "session's rewards have"
            found.append(Alarm("near cap", f"{_NEAR_CAP:.0%} of the {what} been given."))

    def _find_for_target(self, found: list[Alarm]) -> None:
        task, members = self._task, self._meter.members
        if task.conditioning.lacks_target:
            text = f"There is no target. {task.conditioning.way_to_a_target}"
            found.append(Alarm("target", text))
        for suspect in members.suspects if members.suspects and task.needs_target else ():
            part = UNIT_ALARM + suspect.name
            found.append(Alarm(part, _describe(suspect), acknowledged=suspect.is_waived))
        miss, block = task.conditioning.threshold.miss, task.schedule.block
        if miss and block and block.pays_for_hits and not members.in_doubt:
            wanted = f"{task.protocol.auto.rewards_per_min:g} rewards a minute"
            text = f"The automatic threshold cannot hold {wanted}: the target earns {miss}."
            found.append(Alarm("threshold", text))

    def _find_for_trials(self, found: list[Alarm], now_ns: int) -> None:
        task, stalls = self._task, self._stalls
        if stalls.veto:
            found.append(Alarm("veto", f"Nothing can be earned: {stalls.veto}."))
        elif stalls.awaits_return:
            text = "No trial can begin, since the cursor does not return. See rule.return_to."
            found.append(Alarm("return", text))
        if stalls.is_dry:
            text = f"Nothing has been earned for {DRY_NS // NS_PER_MIN} minutes."
            found.append(Alarm("dry", text))
        watermarks = self._meter.watermarks
        heard_ns = watermarks.start_ns if task.hand_heard_ns is None else task.hand_heard_ns
        if watermarks.has_started and now_ns - heard_ns > _HAND_SILENT_NS and task.needs_hand:
            text = "There is no hand, so a movement block can earn nothing. Check --hand."
            found.append(Alarm("hand samples", text))


def _describe(suspect: Suspect) -> str:
    finding = suspect.finding
    if finding.defect == "dwindled":
        way_out = "Check that it is still in its sort."
    elif not finding.is_withheld:
        way_out = "It has never looked like a neuron, so it earns as a test signal."
    else:
        way_out = "Mend it, name another target, or acknowledge to take it for a neuron."
    return f"Unit {suspect.name} {finding.evidence}. {way_out}"
