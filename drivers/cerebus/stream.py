"""From a device's datagrams to the engine's messages. It does no I/O."""

import struct
from math import inf

import numpy as np
from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.codec import encode
from bmiloop.messages import FromSource, Gap, Relay, Samples, Spikes, no_spikes
from bmiloop.rig.source import Setup
from bmiloop.units import Unit

from .address import Options
from .channel import DIGITAL_IN
from .clock import SILENCE_NS, DeviceClock
from .config import Config, NewSorting
from .echoes import EchoDater
from .electrodes import electrode_name
from .framing import MONITOR, SAMPLES, SYSTEM
from .inputs import GroupSampler
from .loss import LossDetector
from .notes import Echo, Outputs
from .packets import (
    GROUPINFO,
    GROUPS,
    HEARTBEAT,
    OUTPUT_LEVEL,
    RATE_HZ,
    SET_OUTPUT,
    SPIKE_BYTES,
    is_chaninfo,
)
from .state import DeviceState
from .waveforms import open_waveform_queue

_LEAST_GUARD_NS = 5 * NS_PER_MS
_EARLY_BATCH_NS = 2 * NS_PER_MS  # before a window closes
_TRANSIT_NS = 3 * NS_PER_MS  # allowed for a spike to reach us, once its waveform has ended
# A Gemini NSP's stamps may run slow and then catch up by 80 ms. Its monitors still show any loss.
_CATCH_UP_NS = 120 * NS_PER_MS
_LAST_SORTED_UNIT = 5
_NOISE = 255


class Stream:
    """Gathers spikes, samples and gaps from datagrams, and gives them out in batches.

    Each batch has a watermark, before which every spike has been sent. That trails the device's
    clock by the guard.
    """

    def __init__(self, setup: Setup, options: Options, config: Config, ticks_per_s: int) -> None:
        self._name = setup.name
        self._slice_ns, self._step_ns = setup.slice_ns, setup.protocol.step_ns
        self._due_ns: float = inf
        self._config = config
        self._sampler = GroupSampler(setup, config)
        self._index_of: dict[tuple[int, int], int] = {}
        self._time_ns: list[int] = []
        self._unit: list[int] = []
        self._payloads: list[bytes] = []
        self._channels: list[int] = []  # of `units`
        self.uses_its_spikes = setup.role == "spikes" and not options.voltage
        self._gaps: dict[str, Gap] = {}
        self._watermark_ns: int | None = None
        self.is_gemini = ticks_per_s == NS_PER_S
        leap_ns = _CATCH_UP_NS if self.is_gemini and setup.role != "spikes" else SILENCE_NS
        self.clock = DeviceClock(ticks_per_s, config.layout.time_bits, self._step_ns, leap_ns)
        self._echoes = EchoDater(self.clock, self.is_gemini)
        self._outputs = self._list_outputs()
        self.state = DeviceState(setup, config, self.uses_its_spikes)
        self.loss = LossDetector(options.loss_ms // 10)
        self.guard_ns = _guard_ns(setup, options, config)
        self.units: list[Unit] = []
        self.waveforms = open_waveform_queue(self._step_ns, config, self._channels)
        self.urgent: list[FromSource] = []  # what should not wait for the next batch
        self.garbled = 0
        for info in config.analog:
            if info.extracts_spikes:
                for unit in (0, *info.detection.units):
                    self._add_unit(info.channel, unit)

    def take(self, datagram: bytes, host_ns: int) -> None:
        """Read a datagram that arrived at this time on the host's clock."""
        packets = self._config.layout.split(datagram)
        try:
            for time, channel, kind, payload, instrument in packets or ():
                self.loss.received += 1
                if channel == SAMPLES:
                    self._take_sample(time, kind, payload, host_ns)
                elif channel < SYSTEM:
                    self._take_event(time, channel, kind, payload)
                elif channel == SYSTEM:
                    self._take_system(time, kind, payload, instrument, host_ns)
        except struct.error:
            packets = None
        if packets is None:
            self._note_garbled()

    def begin(self) -> Spikes | None:
        """Forget all that came so far, but for the units. Give the batch that starts the time."""
        self._watermark_ns = self.clock.now_ns - self.guard_ns
        self._payloads = [b""] * len(self._unit)  # some of these spikes are never sent
        spikes = self._take_spikes()
        self.flush()
        kept = spikes.time_ns >= spikes.watermark_ns
        return replace(spikes, time_ns=spikes.time_ns[kept], unit=spikes.unit[kept])

    @property
    def due(self) -> bool:
        """Whether it is time to `flush`."""
        return self.clock.now_ns >= self._due_ns

    def flush(self) -> list[FromSource]:
        """Give a batch, and move the watermark on."""
        before_ns, self._watermark_ns = self._watermark_ns, self.clock.now_ns - self.guard_ns
        self._due_ns = self._next_batch_ns(self._watermark_ns) + self.guard_ns
        tick_ns = self._watermark_ns // self._step_ns * self._step_ns
        closes = before_ns is not None and before_ns < tick_ns <= before_ns + self.guard_ns
        if closes and not self._gaps and min(self._time_ns, default=tick_ns) >= tick_ns:
            return [no_spikes(self._name, tick_ns)]  # what we hold can go with the next batch
        gaps, self._gaps = self._gaps, {}
        return [*gaps.values(), *self._sampler.flush(), self._take_spikes()]

    def describe_outputs(self, listening: bool) -> Relay:
        """Make the note that tells a digital output which channels there are."""
        return Relay(encode(Outputs(self._config.layout.version, self._outputs, listening)))

    def _list_outputs(self) -> list[tuple[int, bool]]:
        return [(info.channel, info.obeys_set_output) for info in self._config.digital_outputs]

    def _next_batch_ns(self, watermark_ns: int) -> int:
        """The watermark at which the next batch is due: as a rule, the end of the slice.

        One more batch goes 2 ms before a window closes. It takes the spikes and analog samples out
        of the way, so the batch that closes the window is usually empty. A reward waits for that
        batch, and an empty one is quicker to make, send and count.
        """
        end_ns = (watermark_ns // self._slice_ns + 1) * self._slice_ns
        if end_ns % self._step_ns == 0 and watermark_ns < end_ns - _EARLY_BATCH_NS:
            return end_ns - _EARLY_BATCH_NS
        return end_ns

    def _take_spikes(self) -> Spikes:
        time_ns, unit = np.array(self._time_ns, np.int64), np.array(self._unit, np.int32)
        batch = Spikes(self._name, self._watermark_ns or 0, time_ns, unit)
        if self.uses_its_spikes:
            self.waveforms.add(batch, self._payloads)
        self._time_ns, self._unit, self._payloads = [], [], []
        return batch

    def _take_sample(self, time: int, group: int, payload: bytes, host_ns: int) -> None:
        if group in GROUPS:
            before_ns = self.clock.now_ns
            self._follow_clock(self.clock.take_sample(time, host_ns), before_ns)
            if group in self._sampler.places and (time_ns := self.clock.to_ns(time)) is not None:
                self._sampler.take(group, time_ns, payload)

    def _take_event(self, time: int, channel: int, unit: int, payload: bytes) -> None:
        info, time_ns = self._config.channels.get(channel), self.clock.to_ns(time)
        if time_ns is None:
            self._note_gap("time", "a packet's time was far from the clock's")
        elif info and info.capabilities & DIGITAL_IN:
            if info.is_digital_input:
                value = np.array(struct.unpack_from("<H", payload), np.float32)  # a 16-bit port
                self.urgent.append(Samples(self._name, "digital_in", np.array([time_ns]), value))
        elif len(payload) >= SPIKE_BYTES:  # on any channel, whatever its settings say
            self._take_spike(time_ns, channel, unit, payload)
        elif info and info.is_analog:
            self._note_garbled()

    def _take_spike(self, time_ns: int, channel: int, unit: int, payload: bytes) -> None:
        if (channel, unit) not in self._index_of:
            self._add_unit(channel, unit)
            info = self._config.channels.get(channel)
            if not (info and info.is_analog) and self._config.complete:
                self.state.note_stray(channel)
        self._time_ns.append(time_ns)
        self._unit.append(self._index_of[channel, unit])
        self._payloads.append(payload)

    def _take_system(
        self, time: int, kind: int, payload: bytes, instrument: int, host_ns: int
    ) -> None:
        if kind == HEARTBEAT:
            before_ns = self.clock.now_ns
            self._follow_clock(self.clock.take_heartbeat(time, host_ns), before_ns)
        elif kind == MONITOR:
            self._take_monitor(payload)
        elif kind == SET_OUTPUT:
            channel, level = OUTPUT_LEVEL.unpack_from(payload)
            self._relay(self._echoes.take(channel, bool(level), time, host_ns))
        else:
            self._take_settings(kind, payload, instrument)

    def _take_monitor(self, payload: bytes) -> None:
        (sent,) = struct.unpack_from("<I", payload)
        counter = struct.unpack_from("<I", payload, 4)[0] if len(payload) >= 8 else None
        since_ns = self.loss.take_monitor(sent, counter, self.clock.now_ns)
        if since_ns is not None:
            self._note_gap("loss", f"packets were lost ({self.loss.lost} or more so far)", since_ns)

    def _take_settings(self, kind: int, payload: bytes, instrument: int) -> None:
        if sorting := self._config.take(kind, payload, instrument):
            self._follow_sorting(sorting)
        elif kind == GROUPINFO:
            self._sampler.follow_groups()
        elif not is_chaninfo(kind):
            self.state.review()
        elif self._outputs != (outputs := self._list_outputs()):
            self._outputs = outputs
            self.urgent.append(self.describe_outputs(listening=True))

    def _follow_sorting(self, sorting: NewSorting) -> None:
        channels = [sorting.channel] if sorting.channel else sorted({c for c, _ in self._index_of})
        for channel in channels:
            electrode = electrode_name(channel)
            self._note_gap(electrode, f"{electrode} {sorting.what}", electrode=electrode)
            if info := self._config.channels.get(channel):
                self.state.note_settings(info)

    def _relay(self, echoes: list[Echo]) -> None:
        self.urgent += (Relay(encode(echo)) for echo in echoes)

    def _follow_clock(self, how_it_broke: str, before_ns: int) -> None:
        if self._echoes.undated_lows and self.clock.now_ns > before_ns:
            self._relay(self._echoes.release())
        if how_it_broke:
            self._gaps.pop("time", None)  # the break explains those odd times
            self._note_gap("break", how_it_broke, before_ns)
            self.loss.restart()

    def _note_garbled(self) -> None:
        self.garbled += 1
        self._note_gap("garbled", f"datagrams were garbled ({self.garbled} so far)")

    def _note_gap(
        self, key: str, reason: str, since_ns: int | None = None, electrode: str = ""
    ) -> None:
        """Gaps of one kind are merged until they are sent, so that a flood of them stays small."""
        now_ns = self.clock.now_ns
        start_ns = (now_ns if since_ns is None else since_ns) - self.guard_ns
        if earlier := self._gaps.get(key):
            start_ns = earlier.start_ns
            if key == "break":  # a reset must not be hidden by a silence that follows it
                reason = earlier.reason
        self._gaps[key] = Gap(self._name, start_ns, now_ns + 1, reason, electrode)

    def _add_unit(self, channel: int, unit: int) -> None:
        """Any number but those of sorted units is noise, such as 30 and 31 on old firmware."""
        number = unit if unit <= _LAST_SORTED_UNIT else _NOISE
        if (channel, number) not in self._index_of:
            self._index_of[channel, number] = len(self.units)
            self.units.append(Unit.on_channel(channel, number))
            self._channels.append(channel)
        self._index_of[channel, unit] = self._index_of[channel, number]


def _guard_ns(setup: Setup, options: Options, config: Config) -> int:
    """How long a window waits for its last spikes."""
    if options.guard_ms is not None:
        return round(options.guard_ms * NS_PER_MS)
    if setup.protocol.fewer_spikes_can_earn:
        # Lost packets would look like success, so wait until a loss can be detected.
        return options.loss_ms * NS_PER_MS + SILENCE_NS
    # A spike cannot leave the device before its waveform has ended.
    waveform_ns = config.system.waveform_ticks * NS_PER_S // RATE_HZ if config.system else 0
    return max(waveform_ns + _TRANSIT_NS, _LEAST_GUARD_NS)
