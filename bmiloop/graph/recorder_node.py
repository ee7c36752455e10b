"""The recorder's process: commit the log to disk, and tell the engine how far it has got."""

import gc
import shutil
from contextlib import closing, suppress
from pathlib import Path
from threading import Event
from time import monotonic, sleep

from msgspec.structs import replace

from bmiloop.codec import decoder, encode
from bmiloop.graph.bookkeeper import Bookkeeper
from bmiloop.graph.folder import FileWatch
from bmiloop.graph.plan import Plan, read_plan
from bmiloop.graph.recorder import Recorder
from bmiloop.graph.sockets import connect, drain, offer
from bmiloop.graph.waveform_recorder import WaveformRecorder
from bmiloop.graph.wire import RECORDER, Entries, Goodbye, ToRecorder
from bmiloop.session.writer import SessionWriter

_COMMIT_EVERY_S = 0.1
_ORPHAN_PATIENCE_S = 1.5  # for the last entries of an engine that is also shutting down
_LEAST_FREE_BYTES = 200_000_000
_FROM_ENGINE = decoder(ToRecorder)


def run_recorder(plan: Plan, dismissed: Event) -> None:
    """Commit every 100 ms until the hub says goodbye, or this process is dismissed."""
    folder = plan.require_folder()
    watch = FileWatch(folder)
    with (
        closing(SessionWriter(folder.find_path())) as writer,
        connect(plan.endpoints, RECORDER) as hub,
        closing(Bookkeeper()) as bookkeeper,
    ):
        recorder, stored_at = Recorder(writer), monotonic()
        waveforms = WaveformRecorder(folder.find_path())
        gc.freeze()  # so that no collection ever has to walk the imported libraries
        while not (dismissed.is_set() and monotonic() - stored_at > _ORPHAN_PATIENCE_S):
            began = monotonic()
            frames = [_FROM_ENGINE.decode(frame) for frame in drain(hub)]
            if any(isinstance(frame, Goodbye) for frame in frames):
                break
            loss, path = watch.find_loss(), folder.find_path()
            entries = (frame for frame in frames if isinstance(frame, Entries))
            stored = recorder.refuse(loss) if loss else recorder.commit(entries)
            if recorder.just_stored:
                stored_at = monotonic()
            if plan.protocol["subject"] and not loss:
                bookkeeper.follow(path, recorder.just_stored)
            trouble = bookkeeper.warning or _check_room(path) or waveforms.warning
            warning = " ".join(filter(None, [_read_notice(plan), trouble]))
            offer(hub, encode(replace(stored, warning=warning, drifts=waveforms.drifts)))
            for answer in [] if stored.error else waveforms.take(frames, path, began):
                offer(hub, encode(answer))
            sleep(max(began + _COMMIT_EVERY_S - monotonic(), 0))
        if not watch.find_loss():
            waveforms.write(folder.find_path())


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
