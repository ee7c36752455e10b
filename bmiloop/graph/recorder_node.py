"""The recorder's process: commit the log to disk, and tell the engine how far it has got."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from threading import Event
from time import monotonic, sleep

from bmiloop import messages
from bmiloop.codec import decoder, encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import connect, drain, offer
from bmiloop.graph.wire import RECORDER, Entries, Goodbye, Stored, ToRecorder
from bmiloop.rig.subjects import record_target
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter

_COMMIT_EVERY_S = 0.1
_ORPHAN_PATIENCE_S = 1.5  # for the last entries of an engine that is also shutting down
_LEAST_FREE_BYTES = 200_000_000
_CHOICES = "target", "member_up", "member_down"
_FROM_ENGINE = decoder(ToRecorder)


def run_recorder(plan: Plan, dismissed: Event) -> None:
    folder = Path(plan.folder)
    with closing(SessionWriter(folder)) as writer, connect(plan.endpoints, RECORDER) as hub:
        stored_at, error, warning = monotonic(), "", ""
        while not (dismissed.is_set() and monotonic() - stored_at > _ORPHAN_PATIENCE_S):
            began = monotonic()
            frames = [_FROM_ENGINE.decode(frame) for frame in drain(hub)]
            if any(isinstance(frame, Goodbye) for frame in frames):
                return
            before = writer.next_seq
            if entries := next_entries(frames, before):
                try:
                    writer.append(entries)
                except sqlite3.Error as failure:
                    error = str(failure)
                    with suppress(sqlite3.Error):  # a commit can fail and yet have landed
                        writer.find_end()
                else:
                    stored_at, error = monotonic(), ""
                    warning = _remember_targets(folder, entries) or warning
            idle = writer.next_seq == before
            stored = Stored(writer.next_seq, idle, error, warning or _check_room(folder))
            offer(hub, encode(stored))
            sleep(max(began + _COMMIT_EVERY_S - monotonic(), 0))


def next_entries(frames: list[Entries], next_seq: int) -> list[messages.Entry]:
    """Leave out what came twice, and what came after a hole: the engine will send that again."""
    entries: list[messages.Entry] = []
    for frame in frames:
        if frame.first_seq == next_seq + len(entries):
            entries += frame.entries
    return entries


def _check_room(folder: Path) -> str:
    with suppress(OSError):
        if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
            return "The disk is nearly full. Make room now: rewards stop when it is."
    return ""


def _remember_targets(folder: Path, entries: list[messages.Entry]) -> str:
    """Add to the subject's history of electrodes. Return a warning if that fails."""
    targets = [e.value for e in entries if isinstance(e, messages.Event) and e.kind in _CHOICES]
    query = "SELECT electrode FROM units JOIN sources USING (source) WHERE name = ? AND hardware"
    try:
        for unit in targets:
            with closing(SessionLog(folder)) as log:
                if (subject := log.protocol.subject) and (row := next(log.query(query, unit), ())):
                    record_target(subject, row[0], unit, folder)
    except BmiloopError as error:
        return str(error)
    return ""
