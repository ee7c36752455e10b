"""The operator's choice of target and threshold. Each is checked apart from being carried out."""

from collections import Counter
from collections.abc import Mapping
from math import nan
from typing import Literal, TypeAlias

from bmiloop.engine.settings import as_answer
from bmiloop.engine.target import Members, check_targets
from bmiloop.engine.task import Task
from bmiloop.errors import InputError
from bmiloop.messages import Event
from bmiloop.protocol import change_protocol
from bmiloop.protocol.conditions import RANDOM_TARGET

WantedThreshold: TypeAlias = float | Literal["auto", "baseline"]


def read_threshold(task: Task, text: str) -> WantedThreshold:
    """The threshold that was typed, if it can be one for the side that now counts."""
    if text == "auto":
        return "auto"
    if text == "baseline" and task.conditioning.can_draw_again:
        return "baseline"
    try:
        hz = float(text)
    except ValueError:
        hz = nan
    if need := task.protocol.threshold_needs(hz, task.conditioning.threshold.goal.side):
        raise InputError(f"{text!r} is no threshold. Give {need}, or auto.")
    return hz


def set_threshold(task: Task, wanted: WantedThreshold, now_ns: int) -> None:
    """Put a threshold that has been read in force."""
    conditioning = task.conditioning
    if wanted == "auto":
        conditioning.threshold.make_automatic()
        task.emit(Event(now_ns, "threshold_auto", "", "The threshold is now automatic."))
        return
    conditioning.drop_fit()
    if wanted == "baseline":
        conditioning.threshold.take_from_baseline()
        task.emit(Event(now_ns, "set", wanted, "The threshold will be taken from the baseline."))
    else:
        conditioning.threshold.fix(wanted)
        conditioning.announce_threshold(now_ns, "set by the operator")


def read_target(task: Task, name: str) -> Members:
    """The members that `target NAME` asks for. "random" stands for all of an ensemble's."""
    target = task.conditioning.target
    is_random = name == RANDOM_TARGET
    if not name or (is_random and not task.conditioning.can_draw_again):
        raise InputError("Name the unit to condition.")
    _require_changeable(task)
    if is_random:
        return [(RANDOM_TARGET, sign) for sign in target.signs]
    if not task.protocol.has_one_target:
        raise InputError(
            "This protocol conditions several units together. Name them with: "
            "set ensemble.up=A,B ensemble.down=C,D"
        )
    check_targets([name], target.units)
    return [(name, 1)]


def read_members(task: Task, values: Mapping[str, str]) -> Members:
    """The members that a `set` of these keys asks for. A side that it leaves out stays."""
    if list(values) == ["target"]:
        return read_target(task, values["target"])
    _require_changeable(task)
    protocol, target = task.protocol, task.conditioning.target
    if protocol.has_one_target:
        raise InputError(f"The target {protocol.describe_sides()}.")
    signs = {1 if key == "ensemble.up" else -1 for key in values}
    # The protocol's own names for the other side may be out of date, so they are left out.
    others = {key: RANDOM_TARGET for key in ("ensemble.up", "ensemble.down") if key not in values}
    try:
        named = change_protocol(protocol, others | dict(values)).members
    except InputError as error:
        raise as_answer(error) from None
    members = [member for member in named if member[1] in signs]
    members += [member for member in target.members if member[1] not in signs]
    if {sign for _, sign in members} != set(target.signs):
        raise InputError(f"The target {protocol.describe_sides()}.")
    names = Counter(name for name, _ in members if name != RANDOM_TARGET)
    if twice := [name for name, uses in names.items() if uses > 1]:
        raise InputError(f"Unit {twice[0]} would be on both sides. Name it once.")
    check_targets(names, target.units)
    return sorted(members, key=lambda member: -member[1])


def announce_members(task: Task, asked: Members, now_ns: int) -> None:
    """Log the target that these members have become."""
    how = "drawn at random" if RANDOM_TARGET in dict(asked) else "set by the operator"
    task.conditioning.announce_target(now_ns, how)


def _require_changeable(task: Task) -> None:
    if not task.protocol.is_summed:
        raise InputError(
            "This protocol conditions several units together, which cannot be changed."
        )
