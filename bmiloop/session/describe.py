"""The facts that `info` gives, and that a finished session is summed up with."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bmiloop.clock import NS_PER_S, format_duration, format_seconds
from bmiloop.messages import EventKind, Setting, Yoke
from bmiloop.protocol.changes import format_value
from bmiloop.readers.census import default_units, take_census
from bmiloop.readers.exposure import mean_rates_hz
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import total_ns
from bmiloop.session.alarms import LoggedAlarm, read_alarms
from bmiloop.session.contents import read_damage, read_target
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes

_MOST_ALARMS_SHOWN = 10

_REWARDS = "SELECT count(*), count(*) FILTER (WHERE cause = 'manual')"
_OVERRUNS = "SELECT count(*), total(value) FROM events WHERE kind = 'overrun'"
_REMARKS = "SELECT DISTINCT text FROM health WHERE level = 'ok' AND text != '' LIMIT 10"
_UNACKNOWLEDGED = "SELECT count(*) FROM pulses WHERE output = 'reward' AND acknowledged_ns IS NULL"
_STIMULATIONS = "SELECT iif(sham, 'sham', 'given'), count(*) FROM stimulations GROUP BY 1"
_BLOCKS = "SELECT label, kind, stop_ns - start_ns FROM blocks"


def describe_recording(recording: Recording) -> dict[str, Any]:
    """A recording's span, units and gaps, as plain data for JSON."""
    counts = zip(recording.units, recording.spike_counts, strict=True)
    return {
        "format": recording.format,
        "start_s": recording.start_ns / NS_PER_S,
        "duration_s": (recording.stop_ns - recording.start_ns) / NS_PER_S,
        "spikes": sum(recording.spike_counts),
        "units": {unit.name: count for unit, count in counts},
        "unit_kinds": take_census(recording, default_units(recording)),
        "rates_hz": mean_rates_hz(recording),
        "gaps": [
            f"{format_seconds(start_ns)} to {format_seconds(stop_ns)} s: {reason}"
            for start_ns, stop_ns, reason in recording.breaks
        ],
        "unobserved_s": {
            name: total_ns(spans) / NS_PER_S for name, spans in recording.unobserved.items()
        },
        "warnings": list(recording.warnings),
        "read_as": list(recording.notes),
    }


def describe_session(log: SessionLog) -> dict[str, Any]:
    """A session's set-up, blocks, rewards and faults, as plain data for JSON."""

    def last_event(kind: EventKind) -> str | None:
        rows = log.query("SELECT text FROM events WHERE kind = ? ORDER BY seq DESC LIMIT 1", kind)
        return next((text for (text,) in rows), None)

    damage = read_damage(log)
    ((rewards, manual_rewards, volume_ml),) = log.query(f"{_REWARDS}, sum(volume_ml) FROM rewards")
    ((overruns, overrun_ml),) = log.query(_OVERRUNS)
    ((ticks, late_spikes),) = log.query("SELECT count(*), total(late_spikes) FROM ticks")
    target = read_target(log)
    has_device = log.meta.reward_device != "none"
    return {
        "mode": log.meta.mode,
        "created": log.meta.created,
        "protocol": log.protocol.name,
        "subject": log.protocol.subject,
        "source": log.meta.source,
        "reward_device": log.meta.reward_device,
        "remarks": [text for (text,) in log.query(_REMARKS)],
        "seed": log.meta.seed,
        "target": target,
        "no_target": None if target else last_event("no_target"),
        "ticks": ticks,
        "late_spikes": int(late_spikes),
        "rewards": rewards,
        "earned_rewards": rewards - manual_rewards,
        "manual_rewards": manual_rewards,
        "volume_ml": None if volume_ml is None else volume_ml + overrun_ml,
        "overruns": overruns,
        "unacknowledged": next(log.query(_UNACKNOWLEDGED))[0] if has_device else 0,
        "presumed": next(log.query("SELECT ifnull(sum(presumed), 0) FROM restarts"))[0],
        "yoked_to": log.protocol.yoke,
        "stimulations": dict(log.query(_STIMULATIONS)),
        "vetoes": dict(
            log.query("SELECT value, count(*) FROM events WHERE kind = 'veto' GROUP BY 1")
        ),
        "refusals": dict(log.query("SELECT reason, count(*) FROM refusals GROUP BY reason")),
        "alarms": [_describe_alarm(alarm) for alarm in read_alarms(log)],
        "blocks": [_describe_block(log, *row) for row in log.query(_BLOCKS)],
        "changes": [_describe_change(setting) for setting in log.read(Setting)],
        "notes": read_notes(log),
        "ended": last_event("finished"),
        "damage": damage,
        "versions": log.meta.versions,
    }


def _describe_block(log: SessionLog, label: str, kind: str, duration_ns: int) -> dict[str, Any]:
    ((rewards, manual_rewards),) = log.query(f"{_REWARDS} FROM rewards WHERE block = ?", label)
    outcomes = log.query("SELECT outcome, count(*) FROM trials WHERE block = ? GROUP BY 1", label)
    return {
        "label": label,
        "kind": kind,
        "duration_s": duration_ns / NS_PER_S,
        "rewards": rewards,
        "manual_rewards": manual_rewards,
        "outcomes": dict(outcomes),
    }


def _describe_change(setting: Setting) -> dict[str, Any]:
    return {
        "time_s": setting.time_ns / NS_PER_S,
        "key": setting.key,
        "value": json.loads(setting.value),
        "previous": json.loads(setting.previous),
        "cause": setting.cause,
    }


def _describe_alarm(alarm: LoggedAlarm) -> dict[str, Any]:
    return {
        "part": alarm.part,
        "text": alarm.text,
        "start_s": alarm.start_ns / NS_PER_S,
        "stop_s": None if alarm.stop_ns is None else alarm.stop_ns / NS_PER_S,
        "acknowledged": alarm.acknowledged,
    }


def describe_unended(log: SessionLog) -> str:
    """Say that a session has no end yet and, if it was live, how to resume it."""
    sentence = "The session has not ended: it is running, or was cut short."
    if log.meta.wiring is None:
        return sentence
    return f"{sentence} If so, go on with: bmiloop resume {log.folder}"


def summarize(log: SessionLog) -> list[str]:
    """A session in a few lines."""
    facts = describe_session(log)
    lines = [facts["ended"] or describe_unended(log)]
    width = max((len(block["label"]) for block in facts["blocks"]), default=0)
    for block in facts["blocks"]:
        duration = format_duration(round(block["duration_s"] * NS_PER_S))
        trials = sum(block["outcomes"].values())
        lines.append(
            f"  {block['label']:<{width}}  {duration:>7}  {trials:>5} trials"
            f"  {block['rewards'] - block['manual_rewards']:>5} rewards"
        )
        if block["manual_rewards"]:
            lines[-1] += f" and {block['manual_rewards']} manual"
        if lost := block["outcomes"].get("hand_lost"):
            lines[-1] += f"  ({lost} had no hand samples)"
    volume = "" if facts["volume_ml"] is None else f" ({facts['volume_ml']:.2f} ml)"
    causes = ""
    if facts["manual_rewards"]:
        causes = f", {facts['earned_rewards']} earned and {facts['manual_rewards']} manual"
    logged_only = facts["mode"] == "run" and facts["reward_device"] == "none"
    lines.append(
        f"Target: {facts['target'] or 'none'}. Rewards: {facts['rewards']}{volume}{causes}"
        + (", logged only: there was no reward device." if logged_only else ".")
    )
    if facts["presumed"]:
        lines.append(f"Presumed given at a restart, and counted for the caps: {facts['presumed']}.")
    if facts["yoked_to"]:
        lines.append(f"Its BMI blocks were yoked to {facts['yoked_to']}: firing earned nothing.")
        lines += _summarize_yoke(log)
    if facts["overruns"]:
        lines.append(f"Pulses that lasted too long, and count at that length: {facts['overruns']}.")
    if facts["unacknowledged"]:
        lines.append(f"Rewards that the device never acknowledged: {facts['unacknowledged']}.")
    if facts["no_target"]:
        lines.append(facts["no_target"])
    for title, key in (
        ("Stimulations", "stimulations"),
        ("Vetoes", "vetoes"),
        ("Refused", "refusals"),
    ):
        if counts := facts[key]:
            lines.append(
                f"{title}: " + ", ".join(f"{n} ({why})" for why, n in counts.items()) + "."
            )
    if facts["late_spikes"]:
        lines.append(f"Spikes that came too late for their first window: {facts['late_spikes']}.")
    lines += _summarize_changes(facts["changes"])
    return [*lines, *_summarize_alarms(log), *(f"Note, {note}" for note in facts["notes"])]


def _summarize_changes(changes: list[dict[str, Any]]) -> Iterator[str]:
    """A line for each key that the operator changed, with its values in turn."""
    steps: defaultdict[str, list[str]] = defaultdict(list)
    for change in (change for change in changes if change["cause"] == "operator"):
        steps[change["key"]].append(
            " to ".join(map(format_value, (change["previous"], change["value"])))
        )
    for key, texts in steps.items():
        yield f"Changed {key}: {', '.join(texts)}."


def _summarize_yoke(log: SessionLog) -> Iterator[str]:
    ((n_given,),) = log.query("SELECT count(*) FROM rewards WHERE cause = 'yoked'")
    for yoke in log.read(Yoke):
        if n_given < len(yoke.rewarded):
            yield f"It got only {n_given} of that session's {len(yoke.rewarded)} rewards."


def _summarize_alarms(log: SessionLog) -> Iterator[str]:
    """A line for each text, with times from the session's first tick."""
    ((first_ns, last_ns),) = log.query(
        "SELECT ifnull(min(time_ns), 0), ifnull(max(time_ns), 0) FROM ticks"
    )
    with_text: defaultdict[str, list[LoggedAlarm]] = defaultdict(list)
    for alarm in read_alarms(log):
        with_text[alarm.text].append(alarm)
    for text, alarms in list(with_text.items())[:_MOST_ALARMS_SHOWN]:
        stood_ns = sum(alarm.stood_ns(last_ns) for alarm in alarms)
        notes = [
            f"Alarm at {format_duration(max(alarms[0].start_ns - first_ns, 0))}",
            f"{len(alarms)} times" if len(alarms) > 1 else "",
            f"for {format_duration(stood_ns)}",
            "acknowledged" if any(alarm.acknowledged for alarm in alarms) else "",
        ]
        yield f"{', '.join(filter(None, notes))}: {text}"
    if len(with_text) > _MOST_ALARMS_SHOWN:
        yield f"bmiloop info --json gives {len(with_text) - _MOST_ALARMS_SHOWN} more alarms."
