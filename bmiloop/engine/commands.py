"""What each of the operator's commands does. Every one is answered by an event."""

from math import nan
from typing import assert_never

from bmiloop.engine.alarms import Alarms
from bmiloop.engine.target import check_targets
from bmiloop.engine.task import Task
from bmiloop.errors import InputError
from bmiloop.messages import Command, Event, Refusal
from bmiloop.protocol.conditions import RANDOM_TARGET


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
            _set_threshold(task, argument, now_ns)
        case "target":
            _set_target(task, argument, now_ns)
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
            if schedule.label is None:
                raise InputError("No block is running yet. Start the protocol first.")
            schedule.skipping = True
            task.emit(Event(now_ns, "next", schedule.label, f"Ending block {schedule.label}."))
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


def _set_threshold(task: Task, argument: str, now_ns: int) -> None:
    threshold = task.conditioning.threshold
    if argument == "auto":
        threshold.make_automatic()
        task.emit(Event(now_ns, "threshold_auto", "", "The threshold is now automatic."))
        return
    try:
        hz = float(argument)
    except ValueError:
        hz = nan
    if need := task.protocol.threshold_needs(hz, threshold.goal.side):
        raise InputError(f"{argument!r} is no threshold. Give {need}, or auto.")
    threshold.fix(hz)
    task.conditioning.drop_fit()
    task.conditioning.announce_threshold(now_ns, "set by the operator")


def _set_target(task: Task, name: str, now_ns: int) -> None:
    target = task.conditioning.target
    if name in ("", RANDOM_TARGET):
        raise InputError("Name the unit to condition.")
    if not task.protocol.has_one_target:
        raise InputError(
            "This protocol conditions several units together, which cannot be changed."
        )
    check_targets([name], target.units)
    target.choose([name])
    task.conditioning.drop_fit()
    task.conditioning.announce_target(now_ns, "set by the operator")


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
