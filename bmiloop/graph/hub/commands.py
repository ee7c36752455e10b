"""The operator's commands: when they reach the engine, and what is answered."""

from collections.abc import Generator

from msgspec.structs import replace

from bmiloop.graph.hub.actions import Fire
from bmiloop.graph.hub.intake import Intake
from bmiloop.graph.hub.journal import Journal
from bmiloop.graph.wire import CommandResult
from bmiloop.messages import Command, Event, EventKind

_RESULT_OF: dict[EventKind, CommandResult] = {"refused": "refused", "rejected": "rejected"}
_NO_ANSWERS: tuple[EventKind, ...] = "member_up", "member_down", "alarm", "alarm_cleared"


def carry_out(
    command: Command, journal: Journal, intake: Intake, now_ns: int
) -> Generator[Fire, None, tuple[CommandResult, str]]:
    """Yield any pulse that the command gives, and return how it went with the text to show."""
    stage = journal.engine.state().stage
    if stage in ("starting", "finished"):
        return "refused", f"The session is {stage}."
    n_decided = len(journal.decided)
    command = replace(command, time_ns=_time_if_stalled_ns(journal, intake, now_ns))
    yield from journal.feed(command)
    events = (event for event in journal.decided[n_decided:] if isinstance(event, Event))
    answers = [event for event in events if event.kind not in _NO_ANSWERS]
    return _RESULT_OF.get(answers[0].kind, "done"), " ".join(answer.text for answer in answers)


def _time_if_stalled_ns(journal: Journal, intake: Intake, now_ns: int) -> int:
    """The session's true time if data are over a step behind it. 0 stands for the engine's time."""
    engine, true_ns = journal.engine, intake.session_time_of(now_ns)
    if true_ns is not None and true_ns - engine.now_ns > engine.protocol.step_ns:
        return true_ns
    return 0
