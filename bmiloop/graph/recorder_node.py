"""The recorder's process: commit the log to disk, and tell the engine how far it has got."""

import shutil
from contextlib import closing, suppress
from pathlib import Path
from threading import Event
from time import monotonic, sleep

from msgspec.structs import replace

from bmiloop import messages
from bmiloop.codec import decoder, encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.folder import FileWatch
from bmiloop.graph.plan import Plan, read_plan
from bmiloop.graph.recorder import Recorder
from bmiloop.graph.sockets import connect, drain, offer
from bmiloop.graph.wire import RECORDER, Goodbye, ToRecorder
from bmiloop.rig.subjects import record_target
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter

_COMMIT_EVERY_S = 0.1
_ORPHAN_PATIENCE_S = 1.5  # for the last entries of an engine that is also shutting down
_LEAST_FREE_BYTES = 200_000_000
_TARGET_EVENTS: tuple[messages.EventKind, ...] = "target", "member_up", "member_down"
_FROM_ENGINE = decoder(ToRecorder)


def run_recorder(plan: Plan, dismissed: Event) -> None:
    """Commit every 100 ms until the hub says goodbye, or this process is dismissed."""
    folder = plan.require_folder()
    watch = FileWatch(folder)
    with (
        closing(SessionWriter(folder.find_path())) as writer,
        connect(plan.endpoints, RECORDER) as hub,
    ):
        recorder, stored_at, warning = Recorder(writer), monotonic(), ""
        while not (dismissed.is_set() and monotonic() - stored_at > _ORPHAN_PATIENCE_S):
            began = monotonic()
            frames = [_FROM_ENGINE.decode(frame) for frame in drain(hub)]
            if any(isinstance(frame, Goodbye) for frame in frames):
                return
            loss, path = watch.find_loss(), folder.find_path()
            stored = recorder.refuse(loss) if loss else recorder.commit(frames)
            if recorder.just_stored:
                stored_at = monotonic()
                warning = _remember_targets(path, recorder.just_stored) or warning
            warnings = filter(None, [_read_notice(plan), warning or _check_room(path)])
            offer(hub, encode(replace(stored, warning=" ".join(warnings))))
            sleep(max(began + _COMMIT_EVERY_S - monotonic(), 0))


def _read_notice(plan: Plan) -> str:
    """It is read afresh, since it names the folder, which may be renamed."""
    with suppress(OSError):
        return plan.notice and read_plan(Path(plan.private)).notice
    return plan.notice


def _check_room(folder: Path) -> str:
    with suppress(OSError):
        if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
            return "The disk is nearly full. Make room now: rewards stop when it is."
    return ""


def _remember_targets(folder: Path, entries: list[messages.Entry]) -> str:
    """Add to the subject's history of electrodes. Return a warning if that fails."""
    events = (entry for entry in entries if isinstance(entry, messages.Event))
    targets = [event.value for event in events if event.kind in _TARGET_EVENTS]
    query = "SELECT electrode FROM units JOIN sources USING (source) WHERE name = ? AND hardware"
    try:
        for unit in targets:
            with closing(SessionLog(folder)) as log:
                if (subject := log.protocol.subject) and (row := next(log.query(query, unit), ())):
                    record_target(subject, row[0], unit, folder)
    except BmiloopError as error:
        return str(error)
    return ""
