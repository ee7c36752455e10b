"""What each of the operator's commands does. Every one is answered by an event."""

from math import nan
from typing import assert_never

from bmiloop.clock import NS_PER_S, format_duration, to_ns
from bmiloop.engine import aiming
from bmiloop.engine.alarms import Alarms
from bmiloop.engine.settings import Change, parse_set
from bmiloop.engine.target import check_targets
from bmiloop.engine.task import Task
from bmiloop.errors import InputError
from bmiloop.messages import Command, Event, Refusal, Setting
from bmiloop.protocol.changes import describe_setting
from bmiloop.protocol.keys import TARGET_KEYS, THRESHOLD_KEY
from bmiloop.protocol.warnings import find_warnings

_LONGEST_EXTENSION_S = 86_400


def obey(task: Task, alarms: Alarms, command: Command, now_ns: int) -> None:
    """Carry a command out, or reject it with the reason if it makes no sense."""
    try:
        _carry_out(task, alarms, command, now_ns)
    except InputError as error:
        task.emit(Event(now_ns, "rejected", command.name, str(error)))


def _carry_out(task: Task, alarms: Alarms, command: Command, now_ns: int) -> None:
    schedule, argument = task.schedule, command.argument.strip()
    match command.name:
        case "threshold":
            aiming.set_threshold(task, aiming.read_threshold(task, argument), now_ns)
        case "target":
            members = aiming.read_target(task, argument)
            task.conditioning.retarget(members, task.protocol.draw)
            aiming.announce_members(task, members, now_ns)
        case "set":
            _set(task, argument, now_ns)
        case "reward":
            # If data have stalled, the engine's clock has stopped. The command then carries the
            # true time, so that the least interval still holds at the valve.
            _give_reward(task, argument, max(now_ns, command.time_ns or now_ns))
        case "start" | "resume" if schedule.waiting:
            schedule.waiting = schedule.paused = False
            task.emit(Event(now_ns, "started", "", "Started."))
        case "start":
            raise InputError("The protocol has already started.")
        case "pause":
            schedule.paused = True
            task.emit(Event(now_ns, "paused", "", "Paused: no trials until you resume."))
            task.trials.end(now_ns, "paused")
        case "resume":
            schedule.paused = False
            task.emit(Event(now_ns, "resumed", "", "Resumed."))
        case "next":
            label = _require_block(task)
            schedule.skipping = True
            last = "" if schedule.outlook().to_come else " It is the last, so the session ends."
            task.emit(Event(now_ns, "next", label, f"Ending block {label}.{last}"))
        case "extend":
            _extend(task, argument, now_ns)
        case "repeat":
            label = _require_block(task)
            schedule.repeat()
            task.emit(Event(now_ns, "repeat", label, f"Block {label} will run once more."))
        case "goto":
            _go_to(task, argument, now_ns)
        case "note":
            if not argument:
                raise InputError("A note needs some text.")
            task.emit(Event(now_ns, "note", argument, "Noted."))
        case "acknowledge":
            task.emit(alarms.acknowledge(now_ns))
        case "stop":
            task.finish(now_ns, "operator", "Stopped by the operator.")
        case _:
            assert_never(command.name)


def _set(task: Task, argument: str, now_ns: int) -> None:
    """Change all of these keys, or none. So everything is checked before anything is done."""
    values = parse_set(argument)
    aims = task.settings.take_aims(values)
    change = task.settings.check(values)
    known = task.settings.plan.needed_units
    new_units = (name for name in change.plan.needed_units if name not in known)
    check_targets(new_units, task.conditioning.target.units)
    threshold = aiming.read_threshold(task, aims[THRESHOLD_KEY]) if THRESHOLD_KEY in aims else None
    members = None
    if of_target := {key: aims[key] for key in TARGET_KEYS if key in aims}:
        members = aiming.read_members(task, of_target)
        task.conditioning.retarget(members, change.in_force.draw)  # the last that can fail
    if values:
        old_warnings = set(find_warnings(task.settings.plan))
        text = _describe_change(change, task.adopt(change, now_ns), old_warnings)
        task.emit(Event(now_ns, "set", argument, text))
    if members:
        aiming.announce_members(task, members, now_ns)
    if threshold is not None:
        aiming.set_threshold(task, threshold, now_ns)


def _describe_change(change: Change, settings: list[Setting], old_warnings: set[str]) -> str:
    sentences = [f"{describe_setting(setting)}." for setting in settings]
    if not sentences:
        sentences = ["Set. No value that is in force now has changed."]
    if change.for_this_block:
        keys = ", ".join(change.for_this_block)
        sentences.append(f"This block has its own {keys}, so other blocks keep theirs.")
    new_warnings = (text for text in find_warnings(change.plan) if text not in old_warnings)
    return " ".join([*sentences, *new_warnings])


def _extend(task: Task, argument: str, now_ns: int) -> None:
    label, schedule = _require_block(task), task.schedule
    try:
        extra_s = float(argument)
    except ValueError:
        extra_s = nan
    if not 0 < extra_s <= _LONGEST_EXTENSION_S:
        raise InputError(
            f"{argument!r} is no extension. Give seconds, above 0 and up to {_LONGEST_EXTENSION_S}."
        )
    if schedule.outlook().block_ends_ns is None:
        raise InputError(f"Block {label} has no limit of time to extend.")
    schedule.extend(to_ns(extra_s))
    left_ns = (schedule.outlook().block_ends_ns or 0) - schedule.block_ns
    text = f"Block {label} is {extra_s:g} s longer, and has {format_duration(left_ns)} left."
    task.emit(Event(now_ns, "extended", repr(to_ns(extra_s) / NS_PER_S), text))


def _go_to(task: Task, label: str, now_ns: int) -> None:
    schedule = task.schedule
    if not (block := task.protocol.find_block(label)):
        labels = ", ".join(block.label for block in task.protocol.blocks)
        raise InputError(f"No block is labelled {label[:80]!r}. Use one of: {labels}.")
    schedule.go_to(block)
    text = "The protocol will start with" if schedule.waiting else "Going to"
    task.emit(Event(now_ns, "goto", block.label, f"{text} block {block.label}."))


def _require_block(task: Task) -> str:
    """The running block's label."""
    if task.schedule.label is None:
        raise InputError("No block is running yet. Start the protocol first.")
    return task.schedule.label


def _give_reward(task: Task, argument: str, now_ns: int) -> None:
    if argument and not (argument.isdecimal() and len(argument) < 10 and int(argument)):
        raise InputError(f"{argument!r} is no pulse length. Give whole milliseconds, or nothing.")
    pulse_ms = int(argument or task.protocol.reward.pulse_ms)
    verdict = task.gate.ask(now_ns, task.schedule.label, "manual", pulse_ms)
    task.emit(verdict)
    if isinstance(verdict, Refusal):
        task.emit(Event(now_ns, "refused", verdict.reason, f"Reward refused: {verdict.reason}."))
    else:
        task.emit(Event(now_ns, "reward", "", f"Reward {verdict.number} given ({pulse_ms} ms)."))
