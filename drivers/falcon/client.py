"""All that the Falcon source decides: which blocks are used, and what is wrong. It does no I/O."""

from collections.abc import Sequence

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.detection.voltage import Probe, Voltage, number_electrodes
from bmiloop.errors import InputError
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup
from bmiloop.units import list_names
from bmiloop.wording import counted

from ..gaps import GAP_ALARM_NS, GapCause
from .address import Options, select_electrodes
from .timeline import Timeline
from .wire import Block, Frame, UnreadableError, decode

MOST_BEHIND_S = 1
NO_DATA = (
    "Nothing comes. Start acquisition in the GUI, and check that this is the port shown in its "
    "Falcon Output plugin, that no other program had that port, and that it is not firewalled."
)
_SILENCE_NS = NS_PER_S
_RECONNECT_EVERY_NS = 3 * NS_PER_S
_LEAST_ELECTRODE_UV = 0.5  # of noise; an analog input, which comes in volts, has far less


class Client:
    """Follows the stream whose first block it is given. Every `now_ns` is the host's time."""

    def __init__(self, setup: Setup, options: Options, name: str, first: Block) -> None:
        self._part = setup.name
        self._name = name
        self._first = first
        self._rows = select_electrodes(options.electrodes, len(first.uv), setup.address)
        names = number_electrodes(len(first.uv))
        self.probe = Probe(
            tuple(names[row] for row in self._rows),
            _choose_rate_hz(options, first, setup.address),
            np.ones(len(self._rows), np.float32),
            "float32",
        )
        self.probe.require_usable(setup.address)
        self._timeline = Timeline(setup.name, self.probe, self._rows, setup.protocol.step_ns)
        self._newest = first
        self._lost_because = ""  # why blocks were dropped since the last that was used
        self._obstacle = self._alarm = self._fault = ""
        self._alarm_until_ns = self._heard_ns = self._connected_ns = 0
        self.health = self._judge(0)
        self.started = False

    @property
    def block_s(self) -> float:
        return int(self._newest.uv.shape[1]) / self.probe.rate_hz

    def start(self, now_ns: int) -> None:
        """Begin the session on a new connection. Its time starts with the next block."""
        self._heard_ns = self._connected_ns = now_ns
        self.started = True

    def take(self, messages: Sequence[Sequence[Frame]], now_ns: int) -> list[Voltage | FromSource]:
        """Take all the messages that are waiting. Give what is in them, and any new health."""
        blocks = [block for frames in messages if (block := self._admit(frames, now_ns))]
        if sum(block.uv.shape[1] for block in blocks[:-1]) > MOST_BEHIND_S * self.probe.rate_hz:
            # It is too late to reward any of them, and the work would make the next ones late.
            del blocks[:-1]
            self._lost_because = f"bmiloop fell over {MOST_BEHIND_S} s behind Open Ephys"
        items: list[Voltage | FromSource] = []
        for block in blocks:
            if not self._timeline.is_straggler(block):
                edges, voltage = self._timeline.take(block, now_ns, self._lost_because)
                items += [*edges, voltage]
                self._newest, self._lost_because = block, ""
                if voltage.lost_because:
                    self._alarm = GapCause(voltage.lost_because).alarm
                    self._alarm_until_ns = now_ns + GAP_ALARM_NS
        before, self.health = self.health, self._judge(now_ns)
        return items if self.health == before else [self.health, *items]

    def should_reconnect(self, now_ns: int) -> bool:
        """Say yes now and then in a silence, since a subscriber cannot tell that its peer died."""
        if now_ns - max(self._heard_ns, self._connected_ns) <= _RECONNECT_EVERY_NS:
            return False
        self._connected_ns = now_ns
        return True

    def advise(self) -> list[Health]:
        """Before a session: name the channels that seem to be no electrodes."""
        with np.errstate(all="ignore"):  # what is no number is for detection to report
            noise_uv = self._newest.uv[self._rows].std(axis=1)
        is_faint = (noise_uv > 0) & (noise_uv < _LEAST_ELECTRODE_UV)
        if not is_faint.any():
            return []
        names = list_names((self.probe.electrodes[n] for n in np.flatnonzero(is_faint)), most=8)
        text = (
            f"Too little noise for an electrode is on {names}. Falcon Output also sends analog "
            "and sync inputs: deselect those there, or name the others with ?electrodes=."
        )
        return [Health(f"{self._part} inputs", "alarm", text)]

    def _admit(self, frames: Sequence[Frame], now_ns: int) -> Block | None:
        try:
            block = decode(frames)
        except UnreadableError as error:
            self._lost_because = "a message from Open Ephys was malformed"
            self._obstacle = str(error)
            return None
        self._heard_ns, self._obstacle, self._fault = now_ns, "", ""
        if (now := _describe(block)) != (before := _describe(self._first)):
            # Channels have no names, so there is no telling which of them is the target's now.
            self._lost_because = "the stream or its channels were changed"
            self._fault = (
                f"It sent {before}, and now sends {now}. Select the same as before in the plugin, "
                "or start a new session."
            )
            return None
        return block

    def _judge(self, now_ns: int) -> Health:
        if self._fault:
            return Health(self._part, "fault", f"{self._name}: {self._fault}")
        if now_ns - self._heard_ns > _SILENCE_NS:
            return Health(self._part, "alarm", f"{self._name}: {self._obstacle or NO_DATA}")
        if now_ns < self._alarm_until_ns:
            return Health(self._part, "alarm", f"{self._name}: {self._alarm}")
        block_ms = 1000 * self._first.uv.shape[1] / self.probe.rate_hz
        text = (
            f"{self._name} sends {_describe(self._first)}, in blocks of about {block_ms:.2g} ms. "
            f"{counted(len(self._rows), 'is taken as an electrode', 'are taken as electrodes')}, "
            f"at {self.probe.rate_hz:.12g} Hz."
        )
        return Health(self._part, "ok", text)


def _describe(block: Block) -> str:
    channels = counted(len(block.uv), "channel")
    return f'{channels} of the stream "{block.stream}" at {block.rate_hz} Hz'


def _choose_rate_hz(options: Options, block: Block, address: str) -> float:
    if options.rate_hz and abs(options.rate_hz - block.rate_hz) >= 1:
        raise InputError(
            f"{address}: the plugin says that the rate is {block.rate_hz} Hz. rate_hz is only for "
            "the decimals, which it cuts off. Correct it, or leave it out."
        )
    return options.rate_hz or block.rate_hz
