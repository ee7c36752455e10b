"""The section of any session's report on what the operator noted, and what was changed."""

import json

from bmiloop.clock import NS_PER_S
from bmiloop.protocol.changes import format_value
from bmiloop.report.page import Report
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
