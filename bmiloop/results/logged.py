"""What a bmiloop session's own log tells an analysis, beyond its spikes."""

from collections.abc import Iterator

import numpy as np

from bmiloop import messages
from bmiloop.clock import NS_PER_S, format_duration
from bmiloop.engine.state import UNIT_ALARM
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import Contingency
from bmiloop.readers.recording import Recording
from bmiloop.results.tables import Block, Trial
from bmiloop.session.alarms import LoggedAlarm
from bmiloop.session.arrays import Session


def alarm_doubts(alarms: list[LoggedAlarm], recording: Recording) -> Iterator[str]:
    """The session's alarms that could pass for learning, or for a failure to learn."""
    for part in dict.fromkeys(alarm.part for alarm in alarms):
        its = [alarm for alarm in alarms if alarm.part == part]
        since = format_duration(max(its[0].start_ns - recording.start_ns, 0))
        if part == "cap" and its[0].stop_ns is not None:
            yield f"The reward cap stopped the trials at {since}, until it was raised."
        elif part == "cap":
            yield f"The reward cap stopped the trials at {since}. Learning is judged until then."
        elif part.startswith(UNIT_ALARM):
            stood_ns = sum(alarm.stood_ns(recording.stop_ns) for alarm in its)
            yield (
                f"Unit {part.removeprefix(UNIT_ALARM)} did not look like a neuron for "
                f"{format_duration(max(stood_ns, NS_PER_S))}, first at {since}. That time is "
                "analysed too. See bmiloop info."
            )


def planned_contingencies(session: Session | None) -> dict[str, Contingency]:
    """The contingency of each block, by its label."""
    if session is None:
        return {}
    protocol = Protocol.model_validate(session.protocol)
    labels = [*(block.label for block in protocol.blocks), *session.blocks["label"].tolist()]
    return {label: block.contingency for label in labels if (block := protocol.find_block(label))}


def idle_spans(
    session: Session | None, alarms: list[LoggedAlarm], end_ns: int
) -> list[tuple[int, int]]:
    """When the subject could not earn, because of a pause or a cap."""
    spans = [alarm.span_ns(end_ns) for alarm in alarms if alarm.part == "cap"]
    if session:
        times_ns, kinds = session.events["time_ns"], session.events["kind"]
        resumed_ns = [*times_ns[np.isin(kinds, ["resumed", "started"])].tolist(), end_ns]
        for paused_ns in times_ns[kinds == "paused"].tolist():
            spans.append((paused_ns, next((ns for ns in resumed_ns if ns >= paused_ns), paused_ns)))
    return spans


def suspect_spans(alarms: list[LoggedAlarm], end_ns: int) -> dict[str, list[tuple[int, int]]]:
    """When each unit of a target did not look like a neuron."""
    spans: dict[str, list[tuple[int, int]]] = {}
    for alarm in alarms:
        if alarm.part.startswith(UNIT_ALARM):
            spans.setdefault(alarm.part.removeprefix(UNIT_ALARM), []).append(alarm.span_ns(end_ns))
    return spans


def logged_blocks(session: Session) -> list[Block]:
    """List the blocks that the engine ran, whatever --blocks says."""
    columns = (session.blocks[name].tolist() for name in Block._fields)
    return [Block(*row) for row in zip(*columns, strict=True)]


def logged_trial(trial: messages.Trial) -> Trial:
    """A logged trial, as a table of trials would give it."""
    phases_ns = trial.hold_ns, trial.target_ns, trial.go_ns, trial.onset_ns
    reward_ns = trial.stop_ns if trial.outcome == "rewarded" else None
    return Trial(
        trial.block, str(trial.direction), trial.start_ns, trial.stop_ns, *phases_ns, reward_ns
    )
