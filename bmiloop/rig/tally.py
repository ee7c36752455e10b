"""A live session's line in its animal's record, counted from its log."""

import sqlite3
from bisect import bisect_left
from contextlib import closing
from datetime import date
from pathlib import Path

import msgspec
from msgspec import Struct

from bmiloop.clock import NS_PER_S
from bmiloop.outcomes import count_successes
from bmiloop.rig.subjects import insert_target, open_subjects
from bmiloop.session.contents import read_target, read_targets
from bmiloop.session.ending import has_finished
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes

# `SessionLog.check` would read too much for a live session, so this SQL checks its own values.
_REWARDS = """
SELECT count(*), total(volume_ml) FILTER (WHERE typeof(volume_ml) = 'real'),
count(volume_ml) FILTER (WHERE typeof(volume_ml) != 'real') FROM rewards
"""
_LAST_THRESHOLD = """
SELECT threshold_hz FROM ticks WHERE block IN (SELECT label FROM block_starts WHERE kind = 'bmi')
AND typeof(threshold_hz) = 'real'
AND seq < (SELECT max(seq) FROM rewards WHERE cause = 'bmi') ORDER BY seq DESC LIMIT 1
"""
_OUTCOMES = """
SELECT outcome, count(*) FROM trials JOIN block_starts ON block = label
WHERE kind = 'movement' OR (kind = 'bmi' AND ?) GROUP BY 1
"""
_UNITS_OF_FOLDER = """
SELECT unit FROM (SELECT * FROM targets UNION ALL SELECT * FROM released)
WHERE subject = ? AND session = ?
"""
_HARDWARE_UNITS = """
SELECT CAST(name AS TEXT), CAST(electrode AS TEXT) FROM units JOIN sources USING (source)
WHERE hardware
"""


class Tally(Struct, frozen=True):
    """What is kept of a session, even if its folder is moved away. None is what is not known."""

    folder: str
    created: str
    protocol: str | None = None
    duration_s: float | None = None
    target: str | None = None
    members: dict[str, int] = {}  # of the last target that earned a reward, each with its sign
    threshold_hz: float | None = None  # at the last reward that was earned from spikes
    trials: int | None = None  # that could be lost, without those that were cut short
    successes: int | None = None
    rewards: int | None = None
    volume_ml: float | None = None
    hardware: bool = True  # False for a simulation or a recording
    delivered: bool = True  # False if the rewards were only logged
    finished: bool = True
    notes: list[str] = []
    conditioned: dict[str, str] = {}  # each unit of hardware that earned, with its electrode


def record_session(folder: Path, day: date) -> None:
    """Bring a session's line up to date. Fluid that is not yet counted is put down to this day."""
    with closing(SessionLog(folder)) as log:
        if (subject := log.protocol.subject) is None or log.meta.mode != "run":
            return
        key, tally = log.meta.fingerprint, _count_session(log)
    with open_subjects() as db:
        db.execute("BEGIN IMMEDIATE")
        _add_targets(db, key, subject, tally)
        if tally.delivered:
            _add_fluid(db, key, subject, tally, day)
        row = key, subject, msgspec.json.encode(tally).decode()
        db.execute("INSERT OR REPLACE INTO sessions VALUES (?, ?, ?)", row)


def _count_session(log: SessionLog) -> Tally:
    """It reads few of the ticks and none of the spikes, so that it can be done during a session."""
    ((rewards, volume_ml, n_garbled),) = log.query(_REWARDS)
    ((overrun_ml,),) = log.query("SELECT total(value) FROM events WHERE kind = 'overrun'")
    ((presumed,),) = log.query("SELECT total(presumed) FROM restarts")
    limits = log.protocol.reward
    volume_ml += overrun_ml + (presumed + n_garbled) * limits.volume_of_ml(limits.longest_pulse_ms)
    # A BMI trial with no time limit cannot be lost, and so says nothing about success.
    was_set = any(log.query("SELECT 1 FROM settings WHERE key = 'rule.limit_ms'"))
    outcomes = dict(log.query(_OUTCOMES, was_set or log.protocol.rule.limit_ms is not None))
    successes, trials = count_successes(outcomes)
    ((duration_ns,),) = log.query("SELECT total(stop_ns - start_ns) FROM blocks")
    earners, electrode_of = _targets_that_earned(log), dict(log.query(_HARDWARE_UNITS))
    return Tally(
        folder=str(log.folder.resolve()),
        created=log.meta.created,
        protocol=log.protocol.name,
        duration_s=duration_ns / NS_PER_S,
        target=read_target(log),
        members=earners[-1] if earners else {},
        threshold_hz=next((hz for (hz,) in log.query(_LAST_THRESHOLD)), None),
        trials=trials,
        successes=successes,
        rewards=rewards,
        volume_ml=round(volume_ml, 6) if limits.calibration else None,
        hardware=any(log.query("SELECT 1 FROM sources WHERE role = 'spikes' AND hardware")),
        delivered=log.meta.reward_device != "none",
        finished=has_finished(log.query),
        notes=read_notes(log),
        conditioned={n: electrode_of[n] for each in earners for n in each if n in electrode_of},
    )


def _targets_that_earned(log: SessionLog) -> list[dict[str, int]]:
    """A candidate that was only looked at is not among them, and keeps its electrode."""
    targets = read_targets(log)
    announced = [seq for seq, _ in targets]
    earned = log.query("SELECT seq FROM rewards WHERE cause = 'bmi'")
    # Each reward was earned by the last target that was announced before it.
    places = {bisect_left(announced, seq) - 1 for (seq,) in earned}
    return [members for place, (_, members) in enumerate(targets) if place in places]


def _add_targets(db: sqlite3.Connection, key: str, subject: str, tally: Tally) -> None:
    """Each is added once only, so that an electrode which was released since stays so."""
    for (text,) in db.execute("SELECT tally FROM sessions WHERE id = ?", [key]).fetchall():
        renaming = tally.folder, subject, msgspec.json.decode(text, type=Tally).folder
        for table in ("targets", "released"):
            db.execute(
                f"UPDATE {table} SET session = ? WHERE subject = ? AND session = ?", renaming
            )
    known = {unit for (unit,) in db.execute(_UNITS_OF_FOLDER, [subject, tally.folder])}
    for unit, electrode in tally.conditioned.items():
        if unit not in known:
            insert_target(db, subject, electrode, unit, tally.folder)


def _add_fluid(db: sqlite3.Connection, key: str, subject: str, tally: Tally, day: date) -> None:
    """What was counted is never taken back, though a damaged log or an old copy shows less."""
    query = "SELECT total(volume_ml), total(unmeasured_rewards) FROM fluid WHERE id = ?"
    counted_ml, counted_rewards = db.execute(query, [key]).fetchone()
    new_ml = max(round((tally.volume_ml or 0) - counted_ml, 6), 0)
    new_rewards = max((tally.rewards or 0) - counted_rewards, 0) if tally.volume_ml is None else 0
    if new_ml or new_rewards:
        db.execute(
            "INSERT INTO fluid VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
            "volume_ml = volume_ml + excluded.volume_ml, "
            "unmeasured_rewards = unmeasured_rewards + excluded.unmeasured_rewards",
            (key, subject, day.isoformat(), new_ml, int(new_rewards)),
        )
