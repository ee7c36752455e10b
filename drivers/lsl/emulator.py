"""`bmiloop emulate lsl`: serve a source as an LSL rig would, valve and subject included."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from time import sleep
from typing import Annotated
from urllib.parse import quote

import pylsl
from pydantic import Field

from bmiloop.clock import NS_PER_MS, NS_PER_S, format_seconds, round_up_to_step
from bmiloop.errors import InputError
from bmiloop.messages import CHANNELS, Cue, FromSource, Reward, Samples, Spikes
from bmiloop.protocol.section import Section
from bmiloop.rig.emulation import Emulation, FaultyLink
from bmiloop.rig.source import batches

from ..markers import parse_marker
from .device import ACK_SUFFIX
from .feeds import ArmFeed, CountFeed, EventFeed, stamps_s
from .listener import Listener
from .publisher import MARKERS_SUFFIX
from .streams import linger, local_ns, open_outlet, parse_stream_address
from .timeline import Timed

_DEFAULT_ADDRESS = "lsl://emulator"
_PREVIEW_BATCHES = 12  # enough to see whether the source has an arm
_STALE_S = 0.5

Feed = EventFeed | CountFeed | ArmFeed


class EmulatorOptions(Section):
    bin_ms: Annotated[int, Field(ge=1, le=10_000)] | None = None


def serve(emulation: Emulation) -> None:
    if len(emulation.addresses) > 1:
        raise InputError("The LSL emulator serves one name. Give --address once.")
    (address,) = emulation.addresses or [_DEFAULT_ADDRESS]
    name, options = parse_stream_address(address, EmulatorOptions)
    source = emulation.source
    stream = batches(source)
    preview = _preview(stream)
    seen = list(chain.from_iterable(preview))
    start_ns = next((m.watermark_ns for m in seen if isinstance(m, Spikes)), None)
    if start_ns is None or not source.units:
        raise InputError(f"{source.setup.address} has no spikes to serve. Choose another source.")

    feeds: list[Feed] = [
        CountFeed(name, source.units, options.bin_ms * NS_PER_MS, start_ns)
        if options.bin_ms
        else EventFeed(name, source.units)
    ]
    url = f"lsl://{quote(name)}"
    words = ["--source", url]
    signals = {message.signal for message in seen if isinstance(message, Samples)}
    if arm := [signal for signal in CHANNELS if signal in signals]:
        feeds.append(ArmFeed(f"{name}-hand", arm))
        words += "--hand", f"{url}-hand"
    words += "--reward", f"{url}-reward", "--publish", url

    with closing(_Surroundings(name)) as surroundings:
        # Whole steps, so that a session's windows are those of the source itself.
        step_ns = source.setup.protocol.step_ns
        offset_ns = round_up_to_step(local_ns() - start_ns, step_ns)
        emulation.say(f"The source's time 0 is LSL time {format_seconds(offset_ns)} s.")
        emulation.say(f"Serving {len(source.units)} units. Run with: {shlex.join(words)}")
        _play(emulation, chain(preview, stream), feeds, surroundings, start_ns, offset_ns)
        linger(*(feed.outlet for feed in feeds))
    emulation.say("The source ended.")


def _preview(stream: Iterator[list[FromSource]]) -> list[list[FromSource]]:
    preview = []
    for messages in stream:
        preview.append(messages)
        if any(isinstance(message, Spikes) for message in messages):
            break
    return [*preview, *islice(stream, _PREVIEW_BATCHES)]


class _Surroundings:
    """The subject's screen and valve."""

    def __init__(self, name: str) -> None:
        reward = f"{name}-reward"
        self._answers = open_outlet(reward + ACK_SUFFIX, "RewardAck", {"number": ""}, "int32")
        self._pulses = Listener(reward)
        self._markers = Listener(name + MARKERS_SUFFIX)

    def cues(self, now_ns: int) -> Iterator[Cue]:
        for heard in self._markers.take():
            match heard.values:
                case [bytes(text)] if cue := parse_marker(text.decode(errors="replace"), now_ns):
                    yield cue
        for heard in self._pulses.take():
            match heard.values:
                case [int(number), int(pulse_ms)] if pylsl.local_clock() - heard.stamp_s < _STALE_S:
                    self._answers.push_sample([number])
                    if pulse_ms > 0:
                        yield Reward(now_ns, number, None, "manual", pulse_ms, None)

    def close(self) -> None:
        self._markers.dismiss()
        self._pulses.close()
        self._markers.close()


def _play(
    emulation: Emulation,
    stream: Iterator[list[FromSource]],
    feeds: Sequence[Feed],
    surroundings: _Surroundings,
    start_ns: int,
    offset_ns: int,
) -> None:
    source, faults = emulation.source, emulation.faults
    links = [FaultyLink[Timed](faults, source.setup.seed + n) for n in range(len(feeds))]
    now_ns, stamp_offset_ns, reset_s = start_ns, offset_ns, faults.reset_s
    for messages in stream:
        if reset_s is not None and now_ns - start_ns >= reset_s * NS_PER_S:
            stamp_offset_ns, reset_s = -now_ns, None
        now_ns = max([now_ns, *(m.watermark_ns for m in messages if isinstance(m, Spikes))])
        sleep(max(now_ns + offset_ns - local_ns(), 0) / NS_PER_S)
        for feed, link in zip(feeds, links, strict=True):
            chunks = [Timed(c.values, c.time_ns + stamp_offset_ns) for c in feed.take(messages)]
            for chunk in link.carry(chunks, (now_ns - start_ns) / NS_PER_S):
                feed.outlet.push_chunk(chunk.values, stamps_s(chunk.time_ns))
        for cue in surroundings.cues(now_ns):
            source.cue(cue)
