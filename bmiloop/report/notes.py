"""The last sections of any report: the operator's notes and changes, and what was read."""

import json

from bmiloop.clock import NS_PER_S
from bmiloop.protocol.changes import format_value
from bmiloop.readers.census import describe_census
from bmiloop.readers.spans import total_ns
from bmiloop.report.page import Report
from bmiloop.results.dataset import Dataset
from bmiloop.session.arrays import Session

_COLUMNS = {
    "time_s": "Time (s)",
    "key": "Setting",
    "previous": "From",
    "value": "To",
    "cause": "Changed by the",
}


def show_notes_and_changes(report: Report, session: Session) -> None:
    """Add the section, if there is anything to put in it."""
    settings = session.settings
    if session.notes or len(settings["key"]):
        report.heading("Notes and changes")
    for note in session.notes:
        report.say(note)
    if len(settings["key"]):
        times_s = (f"{time_ns / NS_PER_S:.1f}" for time_ns in settings["time_ns"])
        old, new = (
            [format_value(json.loads(text)) for text in settings[name]]
            for name in ("previous", "value")
        )
        rows = zip(times_s, settings["key"], old, new, settings["cause"], strict=True)
        report.table("settings", _COLUMNS, rows)


def show_reading(report: Report, data: Dataset) -> None:
    """Say which units and how much time were used. The answer tells of any left out."""
    report.heading("What was analysed")
    if data.census:
        report.say(units := f"Units: {describe_census(data.census)}.")
        if any(data.census["left_out"].values()):
            report.answer.append(units)
    if missing_s := total_ns(data.missing) / NS_PER_S:
        report.say(f"Time that was not recorded, and was left out: {missing_s:,.1f} s.")
    for note in data.notes:
        report.say(note)
