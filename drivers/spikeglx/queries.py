"""Ask the server what it is, which probe it has and what it is saving. It does no I/O."""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.detection.voltage import MAX_CHANNELS, Probe, number_electrodes
from bmiloop.errors import BmiloopError, InputError

from .wire import RAW, LinkError, Request, Talk

# The first version of SpikeGLX, by its date, that has each of these.
HAS_STREAMS = 20220101
HAS_EMPTY_REPLIES = 20230411
HAS_GEOMETRY = 20230425
HAS_FILTERED = 20240129
HAS_NIDOSET = 20241215
HAS_ZERO_FILL = 20250325

_UV_PER_V = 1e6

Number = TypeVar("Number", int, float)


class RefusedError(BmiloopError):
    """The server answered a query with an error, or with something that cannot be used."""


class Version(NamedTuple):
    """Which SpikeGLX this is."""

    date: int  # such as 20260709
    text: str


class Recording(NamedTuple):
    """What SpikeGLX is writing to its own disk."""

    run_name: str
    first_sample: int | None  # the stream's number for the open file's first; None with no file


@dataclass(frozen=True)
class Stream:
    """One probe's raw stream. A sample has AP channels, any LF channels, then status words."""

    index: int
    probe: Probe
    n_lf: int
    n_status: int
    geometry: str  # as the server gave it

    @property
    def subset(self) -> str:
        """The AP channels and status words, for `FETCH`. It would read a range as channel 0."""
        if not self.n_lf:
            return "-1#"
        n_ap = len(self.probe.electrodes)
        status = range(n_ap + self.n_lf, n_ap + self.n_lf + self.n_status)
        return "".join(f"{channel}#" for channel in (*range(n_ap), *status))

    def find_change(self, other: "Stream") -> str:
        """Name what differs, if the other's samples would not mean what this one's do."""
        ours, theirs = self.probe, other.probe
        is_same = {
            "serial number": ours.serial == theirs.serial,
            "number of channels": (ours.electrodes, self.n_lf, self.n_status)
            == (theirs.electrodes, other.n_lf, other.n_status),
            "sampling rate": ours.rate_uhz == theirs.rate_uhz,
            "gain": np.array_equal(ours.uv_per_count, theirs.uv_per_count),
            "choice of electrodes": self.geometry == other.geometry,
        }
        return next((name for name, same in is_same.items() if not same), "")


def refusal(error: str) -> RefusedError:
    """An error of the server's, in its own words."""
    return RefusedError(f'It answered "{error[:200]}"')


def ask_text(line: str) -> Talk[str]:
    """Send one query, and give the lines of its answer."""
    reply = yield Request(line)
    if reply.error:
        raise refusal(reply.error)
    return reply.text


def ask_number(line: str, kind: type[Number]) -> Talk[Number]:
    """Send one query whose answer is a number that is not negative."""
    text = yield from ask_text(line)
    return _read_number(text, kind, line)


def ask_version(least: int) -> Talk[Version]:
    """Ask which SpikeGLX this is, and refuse one that is too old."""
    text = (yield Request("GETVERSION")).text
    if not (date := re.match(r"SpikeGLX\D*(\d{8})", text)):
        raise LinkError("what answers there is not SpikeGLX")
    if int(date[1]) < least:
        raise RefusedError(f"Its version is {date[1]}. Install {least} or later.")
    return Version(int(date[1]), text[:100])


def ask_start(index: int) -> Talk[tuple[Version, Stream, Recording]]:
    """All that a session must know before it begins. Raise if none could run."""
    version = yield from ask_version(HAS_STREAMS)
    if not (yield from ask_number("ISRUNNING", int)):
        raise RefusedError("It is not acquiring. Start a run there first: File, New Acquisition.")
    if index >= (n_probes := (yield from ask_number(f"GETSTREAMNP {RAW}", int))):
        raise InputError(
            f"There is no probe {index}, since it has {n_probes} enabled and they count from 0. "
            "Choose one with ?probe=, or enable it there."
        )
    stream = yield from ask_stream(index, version)
    return version, stream, (yield from ask_recording(index))


def ask_stream(index: int, version: Version) -> Talk[Stream]:
    """Describe a probe. Its scale is asked for each channel, since each may have its own gain."""
    stream = f"{RAW} {index}"
    sizes = yield from ask_text(f"GETSTREAMACQCHANS {stream}")
    if not (found := re.fullmatch(r"(\d{1,4}) (\d{1,4}) ([1-9])", sizes.strip())):
        raise RefusedError(f'It gave "{sizes[:40]}" for its AP, LF and SY channels.')
    n_ap, n_lf, n_status = map(int, found.groups())
    if n_ap > MAX_CHANNELS:
        raise RefusedError(f"It has {n_ap:,} channels, and the limit is {MAX_CHANNELS:,}.")
    rate_hz = yield from ask_number(f"GETSTREAMSAMPLERATE {stream}", float)
    max_int = yield from ask_number(f"GETSTREAMMAXINT {stream}", int)
    serial = (yield from ask_text(f"GETSTREAMSN {stream}")).partition(" ")[0]
    uv_per_count = np.zeros(n_ap, np.float32)
    for channel in range(n_ap):
        volts = yield from ask_number(f"GETSTREAMI16TOVOLTS {stream} {channel}", float)
        uv_per_count[channel] = volts * _UV_PER_V
    geometry = yield from ask_geometry(index, version)
    keys = dict(line.partition("=")[::2] for line in geometry.splitlines())
    electrodes = number_electrodes(n_ap)
    probe = Probe(
        electrodes,
        rate_hz,
        uv_per_count,
        rail=max_int - 1,  # counts run from -max_int to max_int - 1
        unused=tuple(name for name in electrodes if keys.get(f"{name}_u") == "0"),
        positions_um=_read_positions_um(keys, electrodes),
        serial="" if serial == "0" else serial,
    )
    return Stream(index, probe, n_lf, n_status, geometry)


def ask_geometry(index: int, version: Version) -> Talk[str]:
    """Where each channel's electrode is, or nothing from a version that cannot say."""
    if version.date < HAS_GEOMETRY:
        return ""
    return (yield from ask_text(f"GETGEOMMAP {index}"))


def ask_recording(index: int) -> Talk[Recording]:
    """Ask for the run's name, and where its open file begins."""
    run_name = (yield from ask_text("GETRUNNAME"))[:200]
    if not (yield from ask_number("ISSAVING", int)):
        return Recording(run_name, None)
    return Recording(run_name, (yield from ask_number(f"GETSTREAMFILESTART {RAW} {index}", int)))


def _read_positions_um(keys: dict[str, str], electrodes: tuple[str, ...]) -> Float32s | None:
    def read(key: str) -> float:
        return _read_number(keys[key], float, key, least=-1e9)

    try:
        pitch_um = read("head_shankPitch")
        places = [(read(f"{e}_s") * pitch_um + read(f"{e}_x"), read(f"{e}_z")) for e in electrodes]
    except KeyError:
        return None
    return np.array(places, np.float32)


def _read_number(text: str, kind: type[Number], what: str, least: float = 0) -> Number:
    try:
        if least <= (number := kind(text)) < 1e18:
            return number
    except ValueError:
        pass
    raise RefusedError(f'It gave "{text[:40]}" for {what}, which is no such number.')
