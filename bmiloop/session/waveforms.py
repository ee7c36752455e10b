"""The file of a session's waveforms. It is no part of the log, and a session is whole without it.

The file is only ever added to. Each record has a mark, its length and a checksum, so a reader can
pass over one that is torn or damaged and go on with the next.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from bmiloop.codec import decoder, encode
from bmiloop.messages import NewUnit, Waveforms
from bmiloop.session.layout import LIVE_POINTER, WAVEFORMS
from bmiloop.session.log import SessionLog

_MARK = b"bmiW"
_HEADER = struct.Struct("<4sII")  # the mark, and the length and CRC-32 of the msgpack after it
_MOST_BYTES = 256 << 20
_SEARCH_BYTES = 1 << 16
_WAVEFORMS = decoder(Waveforms)


def append_waveforms(folder: Path, batches: Iterable[Waveforms]) -> None:
    """Add these to the session's file, which is made if need be. Raises `OSError`."""
    bodies = [encode(batch) for batch in batches]
    if bodies:
        with (folder / WAVEFORMS).open("ab") as file:
            for body in bodies:
                file.write(_HEADER.pack(_MARK, len(body), zlib.crc32(body)) + body)


def read_waveforms(log: SessionLog) -> Iterator[Waveforms]:
    """The waveforms that a session kept, oldest first, on its clock and with its units' numbers.

    A unit on one of the target's electrodes has all its spikes here. Any other has only some that
    came after a rest: the first 60 or so, and then one in every 4 s. So compare stretches of time
    by their rested spikes alone (`bmiloop.detection.shapes.is_rested`). Damage is passed over.
    """
    n_units = sum(1 for _ in log.read(NewUnit))
    for batch in read_records(log.folder):
        is_known = (batch.unit >= 0) & (batch.unit < n_units)  # The log may have lost its end.
        if is_known.all():
            yield batch
        elif is_known.any():
            yield batch.select(is_known)


def read_records(folder: Path) -> Iterator[Waveforms]:
    """Every record that is whole. There are none if the file is missing or cannot be read."""
    return filter(None, _scan(folder))


def describe_lost_waveforms(folder: Path) -> list[str]:
    """A sentence if a part of the file has to be passed over, and otherwise nothing."""
    are_whole = [batch is not None for batch in _scan(folder)]
    if (folder / LIVE_POINTER).exists():
        are_whole = are_whole[:-1]  # the recorder may be in the middle of writing the last
    if all(are_whole):
        return []
    return [
        f"{folder / WAVEFORMS} is cut short or damaged, so some waveforms are left out. "
        "Spike times and rewards do not depend on it."
    ]


def _scan(folder: Path) -> Iterator[Waveforms | None]:
    """The records in turn, with None at each place where none can be read."""
    try:
        with (folder / WAVEFORMS).open("rb") as file:
            while header := file.read(_HEADER.size):
                if len(header) < _HEADER.size:
                    yield None
                    return
                start = file.tell() - _HEADER.size
                yield (batch := _read_body(file, header))
                if batch is None:
                    _seek_mark(file, start + 1)
    except FileNotFoundError:
        return
    except OSError:
        yield None


def _read_body(file: BinaryIO, header: bytes) -> Waveforms | None:
    mark, n_bytes, checksum = _HEADER.unpack(header)
    if mark == _MARK and n_bytes <= _MOST_BYTES:
        body = file.read(n_bytes)
        if zlib.crc32(body) == checksum:
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                batch: Waveforms = _WAVEFORMS.decode(body)
                return batch
    return None


def _seek_mark(file: BinaryIO, position: int) -> None:
    """Go to the first mark from this position on, or to the end."""
    while file.seek(position) and len(block := file.read(_SEARCH_BYTES)) >= len(_MARK):
        if (found := block.find(_MARK)) >= 0:
            file.seek(position + found)
            return
        position += len(block) - len(_MARK) + 1
