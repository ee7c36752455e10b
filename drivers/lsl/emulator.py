"""`bmiloop emulate lsl`: the streams and clock around `Player`."""

import shlex
from collections.abc import Iterator
from contextlib import closing
from time import sleep
from urllib.parse import quote

import pylsl

from bmiloop.clock import NS_PER_S, format_seconds
from bmiloop.messages import Cue, Reward
from bmiloop.rig.emulation import Emulation
from bmiloop.wording import counted

from ..markers import parse_marker
from .listener import Listener
from .options import EmulatorOptions, parse_stream_address
from .player import Player
from .publisher import MARKERS_SUFFIX
from .samples import OutletSpec, stamps_s
from .streams import linger, local_ns, open_outlet
from .valve import ACK_SUFFIX

_DEFAULT_ADDRESS = "lsl://emulator"
_STALE_S = 0.5  # an older pulse is ignored, as docs/rig/lsl.md asks of every receiver


def serve(emulation: Emulation) -> None:
    """Serve any source as an LSL rig would, in real time, until the source ends."""
    address = emulation.only_address(_DEFAULT_ADDRESS)
    name, options = parse_stream_address(address, EmulatorOptions)
    source = emulation.source
    player = Player(emulation, name, options.bin_ms)
    outlets = [open_outlet(feed.spec) for feed in player.feeds]
    with closing(_Booth(name)) as booth:
        offset_ns = player.choose_offset_ns(local_ns())
        run_with = _run_options(name, has_hand=len(outlets) > 1)
        emulation.say(f"The source's time 0 is LSL time {format_seconds(offset_ns)} s.")
        emulation.say(f"Serving {counted(len(source.units), 'unit')}. Run with: {run_with}")
        for due_ns, arrivals in player.play(offset_ns):
            sleep(max(due_ns - local_ns(), 0) / NS_PER_S)
            for outlet, chunks in zip(outlets, arrivals, strict=True):
                for chunk in chunks:
                    outlet.push_chunk(chunk.values, stamps_s(chunk.time_ns))
            for cue in booth.cues(player.now_ns):
                source.cue(cue)
        linger(*outlets)
    emulation.say("The source ended.")


def _run_options(name: str, has_hand: bool) -> str:
    url = f"lsl://{quote(name)}"
    words = ["--source", url]
    if has_hand:
        words += ["--hand", f"{url}-hand"]
    return shlex.join([*words, "--reward", f"{url}-reward", "--publish", url])


class _Booth:
    """The subject's screen, which follows the markers, and its valve, which echoes each pulse."""

    def __init__(self, name: str) -> None:
        reward = f"{name}-reward"
        spec = OutletSpec(reward + ACK_SUFFIX, "RewardAck", {"number": ""}, "int32")
        self._echoes = open_outlet(spec)
        self._pulses = Listener(reward)
        self._markers = Listener(name + MARKERS_SUFFIX)

    def cues(self, now_ns: int) -> Iterator[Cue]:
        """Give what the subject has seen and been given since the last call."""
        for heard in self._markers.take():
            match heard.values:
                case [bytes(text)] if cue := parse_marker(text.decode(errors="replace"), now_ns):
                    yield cue
        for heard in self._pulses.take():
            match heard.values:
                case [int(number), int(pulse_ms)] if pylsl.local_clock() - heard.stamp_s < _STALE_S:
                    self._echoes.push_sample([number])
                    if pulse_ms > 0:
                        yield Reward(now_ns, number, None, "manual", pulse_ms, None)

    def close(self) -> None:
        """Stop both listeners together, since each may take a whole search to end."""
        self._markers.dismiss()
        self._pulses.close()
        self._markers.close()
