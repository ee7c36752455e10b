"""A session's last entries, when the recorder could not take them: saving them, and adding them.

The file is the hub's own frames, as one msgpack array.
"""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from secrets import token_hex

import msgspec

from bmiloop.codec import decoder, encode
from bmiloop.errors import BmiloopError
from bmiloop.graph.spare import caution_about, search_spare_places, spare_places
from bmiloop.graph.wire import Entries
from bmiloop.session.layout import LIVE_POINTER, UNRECORDED_POINTER, Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter


def save_unrecorded(frames: Sequence[bytes], meta: Meta) -> Path | None:
    """Write the frames to the first spare place that takes them. Give the file, if any does."""
    content = encode([msgspec.Raw(frame) for frame in frames])
    for place in spare_places():
        file = place / _file_name(meta, token_hex(4))
        partial = file.with_suffix(".partial")
        try:
            place.mkdir(parents=True, exist_ok=True)
            partial.touch(mode=0o600, exist_ok=False)
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            return partial.replace(file)
        except OSError:
            with suppress(OSError):
                partial.unlink()
    return None


def point_to_unrecorded(folder: Path, file: Path) -> None:
    """Leave word in the session's folder. On a full disk it may be empty, and is still a sign."""
    with suppress(OSError):
        (folder / LIVE_POINTER).unlink(missing_ok=True)  # which makes just enough room
        (folder / UNRECORDED_POINTER).write_bytes(os.fsencode(file))


def restore_unrecorded(folder: Path, meta: Meta) -> int:
    """Add to a session what was saved elsewhere, and give how many entries that was.

    Hold the folder's lock. This raises if the session is known to lack entries afterwards.
    """
    pointer, n_added = folder / UNRECORDED_POINTER, 0
    files = _find_files(folder, meta)
    if pointer.exists() and not files:
        raise BmiloopError(
            f"The last entries of {folder} were saved elsewhere, in a file named "
            f"{_file_name(meta, '*')}, which cannot be found. Put it in that folder and try "
            f"again. If it is lost for good, delete {pointer} to do without them."
        )
    for file in files:
        try:
            n_added += _append(folder, decoder(list[Entries]).decode(file.read_bytes()))
        except (_MisfitError, msgspec.DecodeError) as error:
            raise BmiloopError(
                f"{file} has later entries of this session, but does not fit {folder}: {error}. "
                "Use the whole folder that was last recorded in. To do without those entries, "
                f"move that file away, and delete {pointer} if it is there."
            ) from None
        except (sqlite3.Error, OSError, BmiloopError) as error:
            point_to_unrecorded(folder, file)
            raise BmiloopError(
                f"The session's last entries cannot be written to {folder}: "
                f"{str(error).rstrip('.')}. They are saved in {file}.{caution_about(file)} Make "
                f"room, or move the folder to another disk. Then run: bmiloop recover {folder}"
            ) from None
        pointer.unlink(missing_ok=True)
        file.unlink()
    return n_added


class _MisfitError(Exception):
    """The saved entries do not follow on from those in the session."""


def _file_name(meta: Meta, unique: str) -> str:
    return f"bmiloop-{meta.fingerprint}-{unique}.unrecorded"


def _find_files(folder: Path, meta: Meta) -> list[Path]:
    pattern = _file_name(meta, "*")
    files = [*folder.glob(pattern), *search_spare_places(pattern)]
    with suppress(OSError, ValueError):  # The spare places may have been others at the time.
        named = Path(os.fsdecode((folder / UNRECORDED_POINTER).read_bytes()))
        if named.match(pattern) and named.is_file():
            files.append(named)
    return list({file.resolve(): file for file in files}.values())


def _append(folder: Path, frames: list[Entries]) -> int:
    first_seq = frames[0].first_seq
    entries = [entry for frame in frames for entry in frame.entries]
    with closing(SessionLog(folder)) as log:
        if log.damage:
            raise _MisfitError(log.damage[0].rstrip("."))
        # The recorder may have stored some that it never acknowledged.
        stored = [entry for _, entry in log.entries(first_seq=first_seq)][: len(entries)]
    if encode(stored) != encode(entries[: len(stored)]):
        raise _MisfitError("the session has gone on without them")
    with closing(SessionWriter(folder)) as writer:
        if writer.next_seq < first_seq:
            raise _MisfitError(f"entries {writer.next_seq} to {first_seq - 1} are missing")
        writer.append(entries[len(stored) :])
    return len(entries) - len(stored)
