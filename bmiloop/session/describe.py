"""The facts that `info` gives, and that a finished session is summed up with."""

from typing import Any

from bmiloop.clock import NS_PER_S, format_duration, format_seconds
from bmiloop.messages import EventKind
from bmiloop.readers.recording import Recording
from bmiloop.session.contents import read_damage, read_target
from bmiloop.session.log import SessionLog


def describe_recording(recording: Recording) -> dict[str, Any]:
    """A recording's span, units and gaps, as plain data for JSON."""
    counts = zip(recording.units, recording.spike_counts, strict=True)
    return {
        "format": recording.format,
        "start_s": recording.start_ns / NS_PER_S,
        "duration_s": (recording.stop_ns - recording.start_ns) / NS_PER_S,
        "spikes": sum(recording.spike_counts),
        "units": {unit.name: count for unit, count in counts},
        "gaps": [
            f"{format_seconds(start_ns)} to {format_seconds(stop_ns)} s: {reason}"
            for start_ns, stop_ns, reason in recording.breaks
        ],
        "warnings": list(recording.warnings),
    }


def describe_session(log: SessionLog) -> dict[str, Any]:
    """A session's set-up, blocks, rewards and faults, as plain data for JSON."""

    def last_event(kind: EventKind) -> str | None:
        rows = log.query("SELECT text FROM events WHERE kind = ? ORDER BY seq DESC LIMIT 1", kind)
        return next((text for (text,) in rows), None)

    damage = read_damage(log)
    ((rewards, volume_ml),) = log.query("SELECT count(*), sum(volume_ml) FROM rewards")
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
        "volume_ml": volume_ml,
        "unacknowledged": next(log.query(_UNACKNOWLEDGED))[0] if has_device else 0,
        "presumed": next(log.query("SELECT ifnull(sum(presumed), 0) FROM restarts"))[0],
        "yoked_to": log.protocol.yoke,
        "stimulations": dict(log.query(_STIMULATIONS)),
        "vetoes": dict(
            log.query("SELECT value, count(*) FROM events WHERE kind = 'veto' GROUP BY 1")
        ),
        "refusals": dict(log.query("SELECT reason, count(*) FROM refusals GROUP BY reason")),
        "blocks": [_describe_block(log, *row) for row in log.query(_BLOCKS)],
        "ended": last_event("finished"),
        "damage": damage,
        "versions": log.meta.versions,
    }


_REMARKS = "SELECT DISTINCT text FROM health WHERE level = 'ok' AND text != '' LIMIT 10"
_UNACKNOWLEDGED = "SELECT count(*) FROM pulses WHERE output = 'reward' AND acknowledged_ns IS NULL"
_STIMULATIONS = "SELECT iif(sham, 'sham', 'given'), count(*) FROM stimulations GROUP BY 1"
_BLOCKS = "SELECT label, kind, stop_ns - start_ns FROM blocks"


def _describe_block(log: SessionLog, label: str, kind: str, duration_ns: int) -> dict[str, Any]:
    ((rewards,),) = log.query("SELECT count(*) FROM rewards WHERE block = ?", label)
    outcomes = log.query("SELECT outcome, count(*) FROM trials WHERE block = ? GROUP BY 1", label)
    return {
        "label": label,
        "kind": kind,
        "duration_s": duration_ns / NS_PER_S,
        "rewards": rewards,
        "outcomes": dict(outcomes),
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
            f"  {block['rewards']:>5} rewards"
        )
        if lost := block["outcomes"].get("hand_lost"):
            lines[-1] += f"  ({lost} had no hand samples)"
    volume = "" if facts["volume_ml"] is None else f" ({facts['volume_ml']:.2f} ml)"
    logged_only = facts["mode"] == "run" and facts["reward_device"] == "none"
    lines.append(
        f"Target: {facts['target'] or 'none'}. Rewards: {facts['rewards']}{volume}"
        + (", logged only: there was no reward device." if logged_only else ".")
    )
    if facts["presumed"]:
        lines.append(f"Presumed given at a restart, and counted for the caps: {facts['presumed']}.")
    if facts["yoked_to"]:
        lines.append(f"Its BMI blocks were yoked to {facts['yoked_to']}: firing earned nothing.")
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
    return lines
