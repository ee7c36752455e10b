"""One animal's record across days: its sessions, electrodes, fluid, weight and notes."""

from contextlib import closing, suppress
from datetime import UTC, date, datetime
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bmiloop.errors import BmiloopError
from bmiloop.rig.subjects import open_subjects
from bmiloop.rig.tally import Tally, record_session
from bmiloop.session.layout import DATABASE, WAL
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.notes import LATER_NOTES, read_notes
from bmiloop.wording import counted


class Use(Struct, frozen=True):
    """An electrode was conditioned. `unit` and `folder` are empty if that was entered by hand."""

    electrode: str
    unit: str
    folder: str
    time: str
    released: bool


class Day(Struct):
    """One day's sums. A session with neither hardware nor a valve was a try, and is left out."""

    day: date
    fluid_ml: float = 0  # from the valve and by hand
    extra_ml: float = 0  # of that, by hand
    unmeasured_rewards: int = 0  # given with no calibration, and so not in the fluid
    rewards: int = 0
    trials: int = 0
    successes: int = 0
    threshold_hz: float | None = None
    weight_g: float | None = None

    @property
    def success_percent(self) -> float | None:
        return 100 * self.successes / self.trials if self.trials else None


class Animal(Struct, frozen=True):
    """All that is known of one subject. Each list is in order of time."""

    name: str
    daily_cap_ml: float | None
    sessions: list[Tally]
    days: list[Day]
    electrodes: list[Use]
    notes: list[str]

    @property
    def weight_g(self) -> float | None:
        """The latest."""
        return next((day.weight_g for day in reversed(self.days) if day.weight_g), None)

    def on(self, day: date) -> Day:
        """That day's sums, which are 0 if nothing happened."""
        return next((each for each in self.days if each.day == day), Day(day))

    def other_fluid_ml(self, created: str, today: date) -> float:
        """Today's fluid, less all that the session which was `created` at this time has given.

        It is below zero if that session gave more on an earlier day. The engine takes it as
        `OtherFluid`, and adds the session's own.
        """
        own = (tally for tally in self.sessions if tally.created == created and tally.delivered)
        return round(self.on(today).fluid_ml - sum(tally.volume_ml or 0 for tally in own), 6)


def read_animal(name: str) -> Animal:
    """The record, with whatever a crash kept from being counted."""
    for tally in _read_sessions(name, _read_uses(name)):
        if not tally.finished or tally.rewards is None:
            _count_again(Path(tally.folder))
    uses = _read_uses(name)
    sessions = [_with_later_notes(tally) for tally in _read_sessions(name, uses)]
    with open_subjects() as db:
        query = "SELECT time, kind, value FROM entries WHERE subject = ? ORDER BY rowid"
        entries = db.execute(query, [name]).fetchall()
        query = "SELECT day, volume_ml, unmeasured_rewards FROM fluid WHERE subject = ?"
        fluid = db.execute(query, [name]).fetchall()
    caps_ml = [value for _, kind, value in entries if kind == "daily_cap_ml"]
    notes = [f"{time[:10]} {time[11:16]} {text}" for time, kind, text in entries if kind == "note"]
    days = _sum_days(sessions, fluid, entries)
    return Animal(name, caps_ml[-1] if caps_ml else None, sessions, days, uses, notes)


def describe_day(animal: Animal, today: date, cap_ml: float | None = None) -> str:
    """The fluid that it has had today, in a sentence. `cap_ml` stands in for its own daily cap."""
    day, cap_ml = animal.on(today), animal.daily_cap_ml if cap_ml is None else cap_ml
    cap = "" if cap_ml is None else f" of its {cap_ml:g}"
    text = f"{animal.name} has had {round(day.fluid_ml, 2):g}{cap} ml today"
    if day.unmeasured_rewards:
        return f"{text}, and {counted(day.unmeasured_rewards, 'reward')} that had no calibration."
    return f"{text}."


def _read_uses(name: str) -> list[Use]:
    with open_subjects() as db:
        rows = db.execute(
            "SELECT electrode, unit, session, utc, is_released FROM (SELECT *, 0 AS is_released "
            "FROM targets UNION ALL SELECT *, 1 FROM released) WHERE subject = ? ORDER BY utc",
            [name],
        ).fetchall()
    return [
        Use(on, unit, folder, _as_local(utc), bool(gone)) for on, unit, folder, utc, gone in rows
    ]


def _as_local(utc: str) -> str:
    return datetime.fromisoformat(utc).replace(tzinfo=UTC).astimezone().isoformat()


def _read_sessions(name: str, uses: list[Use]) -> list[Tally]:
    """Release 0.1.0 kept only the targets, so each of its sessions is known by those alone."""
    with open_subjects() as db:
        rows = db.execute("SELECT tally FROM sessions WHERE subject = ?", [name]).fetchall()
    sessions = [msgspec.json.decode(text, type=Tally) for (text,) in rows]
    folders = {"", *(tally.folder for tally in sessions)}
    old_uses = [use for use in uses if use.folder not in folders]
    for folder in dict.fromkeys(use.folder for use in old_uses):
        its = [use for use in old_uses if use.folder == folder]
        sessions.append(Tally(folder, its[0].time, target=", ".join(use.unit for use in its)))
    return sorted(sessions, key=lambda tally: datetime.fromisoformat(tally.created))


def _count_again(folder: Path) -> None:
    """If the folder has gone, what was counted while it ran stands."""
    with suppress(BmiloopError, OSError, ValueError):
        files = (folder / name for name in (DATABASE, WAL))
        written_s = max(file.stat().st_mtime for file in files if file.exists())
        record_session(folder, date.fromtimestamp(written_s))


def _with_later_notes(tally: Tally) -> Tally:
    folder = Path(tally.folder)
    with suppress(BmiloopError, OSError):
        if (folder / LATER_NOTES).exists() and is_session(folder):
            with closing(SessionLog(folder)) as log:
                return replace(tally, notes=read_notes(log))
    return tally


def _sum_days(
    sessions: list[Tally],
    fluid: list[tuple[str, float, int]],
    entries: list[tuple[str, str, float]],
) -> list[Day]:
    days: dict[str, Day] = {}

    def day_of(time: str) -> Day:
        return days.setdefault(time[:10], Day(date.fromisoformat(time[:10])))

    for tally in (tally for tally in sessions if tally.hardware or tally.delivered):
        day = day_of(tally.created)
        day.rewards += tally.rewards or 0
        day.trials += tally.trials or 0
        day.successes += tally.successes or 0
        day.threshold_hz = day.threshold_hz if tally.threshold_hz is None else tally.threshold_hz
    for time, volume_ml, unmeasured_rewards in fluid:
        day_of(time).fluid_ml += volume_ml
        day_of(time).unmeasured_rewards += unmeasured_rewards
    for time, kind, value in entries:
        if kind == "fluid_ml":
            day_of(time).extra_ml += value
        elif kind == "weight_g":
            day_of(time).weight_g = value
    for day in days.values():
        day.extra_ml = round(day.extra_ml, 6)
        day.fluid_ml = round(day.fluid_ml + day.extra_ml, 6)
    return [days[key] for key in sorted(days)]
