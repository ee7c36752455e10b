"""What the emulated command server answers to each request. It does no I/O.

It is written apart from the driver's decoders, and has the real server's habits: junk is read as
0, a subset comes back in rising order, and a sample number in the future is no error.
"""

import random
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from bmiloop.arrays import Int16s
from bmiloop.clock import NS_PER_MS, NS_PER_S, to_ns
from bmiloop.messages import Reward
from bmiloop.rig.emulation import REORDER_S, Emulation
from bmiloop.rig.rendering import as_voltage

from ..address import LINE
from ..queries import HAS_EMPTY_REPLIES, HAS_FILTERED, HAS_GEOMETRY, HAS_NIDOSET
from ..wire import FILTERED, RAW
from .model import ModelOptions
from .run import Run

_RUN_NAME = "emulated"
_PROBE_TYPES = {"np1": 0, "np2": 2013, "quad": 2020}
_NEW_IN = {"GETGEOMMAP": HAS_GEOMETRY, "NIDOSET": HAS_NIDOSET}
_DISTURBING = ("STARTRUN", "STOPRUN", "TRIGGERGT", "SELECTDEVS", "SET")
# With no samples yet, the server sleeps a few times, each until this many should have come.
_MOST_NAPS, _AWAITED_SAMPLES = 3, 24
_SHORTEST_NAP_NS, _LONGEST_NAP_NS = NS_PER_MS // 4, 2 * NS_PER_MS


class CommandError(Exception):
    """The text of a reply `ERROR`."""


class Server:
    """One probe, and an NI card whose valve's line reaches the source's subject."""

    def __init__(self, emulation: Emulation, options: ModelOptions) -> None:
        self._source = as_voltage(emulation.source)
        self._say = emulation.say
        self._options = options
        self._late_share = emulation.faults.reorder
        self._chance = random.Random(emulation.source.setup.seed).random
        self._rose_ns: dict[str, int] = {}  # for each line that is high
        self._n_rewards = 0
        self.run = Run(self._source, emulation.faults, options)
        n_ap = len(self.run.probe.electrodes)
        self._sizes = n_ap, n_ap * (options.layout == "np1"), 4 if options.layout == "quad" else 1
        self._geometry = _describe_geometry(self.run)

    def answer(self, words: Sequence[str], n_naps: int, now_ns: int) -> bytes | int:
        """Give the reply without its `OK`, or else how many nanoseconds to nap before trying again.

        Raise `CommandError` if the request fails.
        """
        verb, arguments = words[0].upper(), words[1:]
        self.run.advance(now_ns)
        if verb == "FETCH":
            return self._fetch(arguments, n_naps, now_ns)
        text = None
        if self._options.version >= _NEW_IN.get(verb, 0):
            text = self._obey(verb, arguments, now_ns)
        if text is not None:
            return f"{text}\n".encode() if text else b""
        if verb.startswith(_DISTURBING):
            self._say(f"Refused the command {verb[:40]!r}, which could disturb a recording.")
        raise CommandError(f"CmdWorker: Unknown command [{verb}].")

    def _obey(self, verb: str, arguments: Sequence[str], now_ns: int) -> str | None:
        run, is_saving = self.run, self.run.is_running and self._options.saving
        match verb:
            case "NOOP":
                return ""
            case "GETVERSION":
                return f"SpikeGLX v{self._options.version} api v4.1.3 (bmiloop emulated)"
            case "ISINITIALIZED":
                return "1"
            case "ISRUNNING":
                return str(int(run.is_running))
            case "ISSAVING":
                return str(int(is_saving))
            case "GETRUNNAME":
                return _RUN_NAME
            case "GETSTREAMNP":
                return str(int(abs(_number(arguments, 0)) == RAW))
            case "GETGEOMMAP":
                self._require_probe(verb, [str(RAW), *arguments])
                return self._geometry
            case "NIDOSET":
                self._set_line(arguments, now_ns)
                return ""
        serial = "".join(run.probe.serial.split()) or "0"
        uv_per_count = float(run.uv_per_count[_number(arguments, 2) % self._sizes[0]])
        facts = {
            "GETSTREAMACQCHANS": "{} {} {}".format(*self._sizes),
            "GETSTREAMFILESTART": run.first_sample * is_saving,
            "GETSTREAMMAXINT": run.max_int,
            "GETSTREAMSAMPLECOUNT": run.count,
            "GETSTREAMSAMPLERATE": f"{run.probe.rate_hz:.6f}",
            "GETSTREAMSN": f"{serial} {_PROBE_TYPES[self._options.layout]}",
            # It has more digits than the real server gives, so that a file's scale is kept exactly.
            "GETSTREAMI16TOVOLTS": uv_per_count / 1e6,
        }
        if verb not in facts:
            return None
        self._require_probe(verb, arguments)
        return str(facts[verb])

    def _require_probe(self, verb: str, arguments: Sequence[str]) -> None:
        streams = (RAW, FILTERED) if self._options.version >= HAS_FILTERED else (RAW,)
        if len(arguments) < 2:
            raise CommandError(f"{verb}: Requires params {{js, ip}}.")
        if _number(arguments, 0) not in streams:
            raise CommandError(f"{verb}: Not running or stream not enabled.")
        if _number(arguments, 1):
            raise CommandError(f"{verb}: imec stream-ip must be in range[0..0].")

    def _fetch(self, arguments: Sequence[str], n_naps: int, now_ns: int) -> bytes | int:
        run = self.run
        self._require_probe("FETCH", arguments)
        if not run.is_running:
            raise CommandError("FETCH: Not running or stream not enabled.")
        run.begin(now_ns)
        first, most = _number(arguments, 2), max(_number(arguments, 3), 0)
        columns = _choose_columns(arguments[4] if len(arguments) > 4 else "-1#", self._sizes)
        if not n_naps and self._late_share and self._chance() < self._late_share:
            return to_ns(REORDER_S)
        if (rows := run.fetch(first, most)) is None:
            raise CommandError("FETCH: Too late.")
        if len(rows):
            rows = _select(rows, columns, _number(arguments, 5))
        elif n_naps < _MOST_NAPS:
            nap_ns = run.wait_for_ns(first + _AWAITED_SAMPLES, now_ns)
            return min(max(nap_ns, _SHORTEST_NAP_NS), _LONGEST_NAP_NS)
        elif self._options.version < HAS_EMPTY_REPLIES:
            raise CommandError("FETCH: No data read from queue.")
        else:
            rows = np.zeros((0, sum(self._sizes)), np.int16)
        if _number(arguments, 0) == FILTERED:  # as the real one is under load, with no flag
            rows = np.zeros_like(rows)
        header = f"BINARY_DATA {rows.shape[1]} {len(rows)} uint64({first})\n"
        return header.encode() + rows.astype("<i2", copy=False).tobytes()

    def _set_line(self, arguments: Sequence[str], now_ns: int) -> None:
        if len(arguments) < 2 or not (found := LINE.fullmatch(arguments[0])):
            raise CommandError("NIDOSET: Requires params {lines, bits}.")
        line, key = found[0], found[0].lower()
        time_ns = self.run.source_time_ns(now_ns)
        if not _number(arguments, 1) >> int(found[1]) & 1:
            if (rose_ns := self._rose_ns.pop(key, None)) is not None:
                self._say(f"{line} went low after {(now_ns - rose_ns) / NS_PER_MS:.1f} ms.")
        elif key not in self._rose_ns:
            self._rose_ns[key] = now_ns
            if key == self._options.line.lower():
                self._n_rewards += 1
                self._source.cue(Reward(time_ns, self._n_rewards, None, "manual", 0, None))
            self._say(f"{line} went high at {time_ns / NS_PER_S:.5f} s.")


def _number(words: Sequence[str], place: int) -> int:
    with suppress(IndexError, ValueError):
        if abs(number := int(words[place])) < 1 << 62:
            return number
    return 0


@lru_cache(maxsize=8)
def _choose_columns(subset: str, sizes: tuple[int, int, int]) -> list[int] | None:
    """The history's column for each wanted channel, with -1 for zeros. None is all in order."""
    n_ap, n_lf, n_status = sizes
    words = [word for word in subset.split("#") if word]
    channels = sorted({_number(words, place) for place in range(len(words))})
    if channels in ([], [-1], [-2]):
        channels = list(range(sum(sizes)))
    for channel in channels:
        if not 0 <= channel < sum(sizes):
            raise CommandError(f"Channel {channel} out of range [0..{sum(sizes) - 1}].")
    column_of = [*range(n_ap), *[-1] * n_lf, *[n_ap] * n_status]
    columns = [column_of[channel] for channel in channels]
    return None if columns == list(range(n_ap + 1)) else columns


def _select(rows: Int16s, columns: list[int] | None, downsample: int) -> Int16s:
    if columns is not None:
        rows = np.pad(rows, ((0, 0), (0, 1))).take(columns, axis=1)
    if downsample > 1:
        groups = np.split(rows, range(downsample, len(rows), downsample))
        rows = np.array([group.mean(axis=0) for group in groups], np.int16)
    return rows


def _describe_geometry(run: Run) -> str:
    """All sites are on one wide shank. Those of a source with no geometry have no place."""
    probe = run.probe
    lines = ["head_partNumber=emulated", "head_numShanks=1", "head_shankPitch=0"]
    lines.append("head_shankWidth=70")
    for channel, in_use in enumerate(probe.in_use):
        if probe.positions_um is not None:
            x_um, z_um = probe.positions_um[channel].tolist()
            lines += f"ch{channel}_s=0", f"ch{channel}_x={x_um:.9g}", f"ch{channel}_z={z_um:.9g}"
        lines.append(f"ch{channel}_u={int(in_use)}")
    return "\n".join(lines)
