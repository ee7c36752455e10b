"""What the doctor heard from a rig's devices, as one file that an emulator can play back.

A driver takes part through the entry-point group `bmiloop.captures`. Its `trim` blanks all that the
playback can do without, and its `play` serves the tracks.
"""

import platform
import zlib
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec import Struct

from bmiloop.errors import InputError
from bmiloop.host_clock import monotonic_ns
from bmiloop.plugins import installed
from bmiloop.rig.addresses import scheme_of

MOST_BYTES = 256 << 20  # of all devices together, before compression
_SIGNATURE, _FORMAT = b"bmiloop capture ", b"1\n"


class Track(Struct, frozen=True):
    """One device's datagrams, each with its arrival in nanoseconds after the first."""

    driver: str
    options: str  # of the address that was listened to, without any host
    datagrams: list[tuple[int, bytes]]


class Capture(Struct, frozen=True):
    """The content of the file, after its first line: this, as msgpack, compressed with zlib."""

    versions: dict[str, str]
    tracks: list[Track]


class CaptureWriter:
    """Gathers what the sources at these addresses hear. A bad path is refused at once."""

    def __init__(self, path: Path, addresses: Iterable[str]) -> None:
        drivers = installed("captures")
        self._path = path
        self._heard: dict[str, list[tuple[int, bytes]]] = {
            address: [] for address in addresses if scheme_of(address) in drivers
        }
        self._n_bytes = 0
        if not self._heard:
            raise InputError(f"--save needs a source of this kind: {', '.join(sorted(drivers))}.")
        if path.exists():
            raise InputError(f"{path} already exists, and is never overwritten. Name a new file.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent}. Make it, or name another.")

    def listener_for(self, address: str) -> Callable[[bytes], None] | None:
        """The function for `Setup.overhear`, if this source can be captured."""

        def overhear(datagram: bytes) -> None:
            self._n_bytes += len(datagram)
            if self._n_bytes <= MOST_BYTES:
                self._heard[address].append((monotonic_ns(), datagram))

        return overhear if address in self._heard else None

    def save(self) -> str:
        """Write the file, and give a sentence for the user."""
        tracks = [_make_track(address, heard) for address, heard in self._heard.items() if heard]
        if not tracks:
            return f"No device sent anything, so {self._path} was not written."
        versions = {"bmiloop": version("bmiloop"), "system": platform.platform()}
        packed = zlib.compress(msgspec.msgpack.encode(Capture(versions, tracks)))
        with self._path.open("xb") as file:
            file.write(_SIGNATURE + _FORMAT + packed)
        what = "what was heard"
        if self._n_bytes > MOST_BYTES:
            what = f"the first {MOST_BYTES >> 20} MiB of {what}"
        return (
            f"Saved {what} in {self._path} ({len(packed) / 1000:.0f} kB). Play it back with: "
            f"bmiloop emulate {tracks[0].driver} --source {self._path}"
        )


def _make_track(address: str, heard: list[tuple[int, bytes]]) -> Track:
    driver, (arrivals_ns, datagrams) = scheme_of(address), zip(*heard, strict=True)
    options, trimmed = installed("captures")[driver].load().trim(address, datagrams)
    after_ns = (arrival_ns - arrivals_ns[0] for arrival_ns in arrivals_ns)
    return Track(driver, options, list(zip(after_ns, trimmed, strict=True)))


def is_capture(path: Path) -> bool:
    """Whether this is a file that `doctor --save` wrote."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def read_capture(path: Path) -> list[Track]:
    """The tracks in such a file."""
    with path.open("rb") as file:
        first_line, packed = file.readline(100), file.read(MOST_BYTES)
    if first_line.strip() != (_SIGNATURE + _FORMAT).strip():
        raise InputError(f"{path} is a capture in a later format. Upgrade bmiloop to play it.")
    try:
        # Each datagram's time adds to its size, and the smallest are of 8 bytes.
        unpacked = (inflater := zlib.decompressobj()).decompress(packed, 3 * MOST_BYTES)
        tracks = msgspec.msgpack.decode(unpacked, type=Capture).tracks
        if inflater.eof and tracks and all(track.datagrams for track in tracks):
            return tracks
    except (zlib.error, msgspec.DecodeError, UnicodeDecodeError):
        pass
    raise InputError(f"{path} is damaged or cut short. Copy it again, as a binary file.")
