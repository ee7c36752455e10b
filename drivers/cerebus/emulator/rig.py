"""An emulated rig, a millisecond at a time: its devices, their faulty cables, and the subject."""

from collections.abc import Sequence

from bmiloop.arrays import Int16s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.messages import Reward, Stimulation
from bmiloop.rig.emulation import Emulation, FaultyLink

from ...markers import parse_marker
from ..address import Place, locate
from .feed import Feed, VoltageFeed
from .model import ModelOptions
from .nsp import WAVEFORM_NS, Comment, Edge, Nsp, Refused

_LAST_WINDOW_NS = 50 * NS_PER_MS  # the clock runs on this long, so that a client can close it
_VALVE, _STIMULATOR = 1, 2  # the digital outputs that reach the subject
_MOST_UNITS_LISTED = 8


class EmulatedRig:
    """For each millisecond: `prepare` it, `obey` the commands that come in it, then `transmit`.

    A Gemini is several devices. They are numbered from 0, in the order of `addresses`.
    """

    def __init__(self, emulation: Emulation, addresses: Sequence[str]) -> None:
        self._emulation = emulation
        self.places = [_locate(address) for address in addresses]
        serves_voltage = any(place.options.voltage for place in self.places)
        self._feed = feed = (VoltageFeed if serves_voltage else Feed)(emulation.source)
        self.devices = [Nsp(place.options, feed.units, feed.has_arm) for place in self.places]
        for address, nsp in zip(addresses, self.devices, strict=True):
            if feed.start_ns + nsp.origin_ns < 0:
                raise InputError(f"The source's times are negative. Add clock_s= to {address}.")
        seed = emulation.source.setup.seed
        self._cables = [FaultyLink[bytes](emulation.faults, seed) for _ in addresses]
        self._reset_s = emulation.faults.reset_s
        self._start_ns = self._now_ns = feed.start_ns // NS_PER_MS * NS_PER_MS
        self._arm: list[float] = []
        self._spikes: list[tuple[int, int, int, bytes]] = []
        self._voltage: list[tuple[int, Int16s]] = []
        self._rose_ns: dict[int, int] = {}  # by output, on the host's clock
        self._pulses = 0
        self._last_comment = ""

    @property
    def elapsed_ns(self) -> int:
        return self._now_ns - self._start_ns

    @property
    def is_over(self) -> bool:
        return self._feed.is_over(self._now_ns - _LAST_WINDOW_NS)

    def announce(self, addresses: Sequence[str]) -> None:
        """Tell the user which units were renamed, and the addresses to connect to."""
        source, say = self._emulation.source, self._emulation.say
        served = (f"ch{channel}#{number}" for channel, number in self._feed.units)
        pairs = zip(self._feed.source_units, served, strict=True)
        renamed = [f"{unit.name} is {name}" for unit, name in pairs if unit.name != name]
        if len(renamed) > _MOST_UNITS_LISTED:
            renamed[_MOST_UNITS_LISTED:] = ["and so on"]
        if renamed:
            say(f"Unit {', '.join(renamed)}.")
        groups = (place.options.voltage for place in self.places)
        whole = (f"{a}&voltage={n}" if n else a for a, n in zip(addresses, groups, strict=True))
        say(f"Serving {source.setup.address} as {' and '.join(whole)}")

    def prepare(self) -> None:
        """Move on by a millisecond and fetch its data, which a simulated source is slow to make."""
        self._now_ns += NS_PER_MS
        self._arm = self._feed.arm_at(self._now_ns)
        self._spikes = self._feed.spikes_before(self._now_ns - WAVEFORM_NS)
        self._voltage = self._feed.voltage_until(self._now_ns)

    def obey(self, device: int, datagram: bytes, host_ns: int) -> None:
        """Carry out a client's command. A pulse or a marker is passed on to the subject."""
        say = self._emulation.say
        match self.devices[device].obey(datagram, self._now_ns):
            case Edge(output, high=True):
                self._rose_ns[output] = host_ns
                self._reach_subject(output)
                say(f"Output {output} went high at {self._now_ns / NS_PER_S:.3f} s.")
            case Edge(output):
                high_ms = (host_ns - self._rose_ns[output]) / NS_PER_MS
                say(f"Output {output} went low after {high_ms:.1f} ms.")
            case Comment(text) if text != self._last_comment:  # each device of a Gemini gets it
                self._last_comment = text
                if cue := parse_marker(text, self._now_ns):
                    self._emulation.source.cue(cue)
            case Refused(kind):
                say(f"Refused command {kind:#x}, which could disturb a recording.")

    def transmit(self) -> list[list[bytes]]:
        """End the millisecond. Give, for each device, the datagrams that reach its client now."""
        elapsed_s = self.elapsed_ns / NS_PER_S
        resets = self._reset_s is not None and elapsed_s >= self._reset_s
        if resets:
            self._reset_s = None
        arrivals = []
        for nsp, cable in zip(self.devices, self._cables, strict=True):
            for spike in self._spikes:
                nsp.spike(*spike)
            for first_tick, steps in self._voltage:
                nsp.sample(first_tick, steps, self._arm)
            if resets:
                nsp.origin_ns = -self._now_ns
            nsp.advance(self._now_ns, self._arm)
            arrivals.append(cable.carry(nsp.take_datagrams(), elapsed_s))
        return arrivals

    def _reach_subject(self, output: int) -> None:
        source = self._emulation.source
        if output == _VALVE:
            self._pulses += 1
            source.cue(Reward(self._now_ns, self._pulses, None, "manual", 0, None))
        elif output == _STIMULATOR:
            pulse_ms = source.setup.protocol.stimulation.pulse_ms
            source.cue(Stimulation(self._now_ns, 0, 0, pulse_ms, sham=False))


def _locate(address: str) -> Place[ModelOptions]:
    place = locate(address, ModelOptions)
    if place.options.model != "nsp" and place.options.version == "3.11":
        raise InputError(f"{address}: a Gemini has no protocol 3.11. Choose a later version.")
    if place.device == place.listen:
        raise InputError(f"{address}: the client needs its own port. Add listen=HOST:PORT.")
    return place
