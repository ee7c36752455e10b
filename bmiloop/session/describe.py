"""The facts that `info` gives of a session, and that its summary is written from."""

import json
from typing import Any

from bmiloop.clock import NS_PER_S
from bmiloop.messages import EventKind, Setting
from bmiloop.session.alarms import LoggedAlarm, read_alarms
from bmiloop.session.contents import read_damage, read_target
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes

_REWARDS = "SELECT count(*), count(*) FILTER (WHERE cause = 'manual')"
_OVERRUNS = "SELECT count(*), total(value) FROM events WHERE kind = 'overrun'"
_REMARKS = "SELECT DISTINCT text FROM health WHERE level = 'ok' AND text != '' LIMIT 10"
_UNACKNOWLEDGED = "SELECT count(*) FROM pulses WHERE output = 'reward' AND acknowledged_ns IS NULL"
_STIMULATIONS = "SELECT iif(sham, 'sham', 'given'), count(*) FROM stimulations GROUP BY 1"
_BLOCKS = "SELECT label, kind, stop_ns - start_ns FROM blocks"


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
