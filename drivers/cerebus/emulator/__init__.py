"""Serve any source as a Cerebus, over real UDP."""

import select
import socket
from contextlib import ExitStack, closing, suppress
from time import monotonic_ns

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Reward, Stimulation
from bmiloop.rig.emulation import Emulation, FaultyLink

from ...markers import parse_marker
from ..address import locate
from .feed import Feed
from .model import ModelOptions
from .nsp import WAVEFORM_NS, Comment, Edge, Nsp, Refused

_LAST_WINDOW_NS = 50 * NS_PER_MS  # the clock runs on this long, so that a client can close it


class _Port:
    """One device on its socket."""

    def __init__(self, address: str, feed: Feed, emulation: Emulation) -> None:
        self.device, self.client, options = locate(address, ModelOptions)
        if options.model != "nsp" and options.version == "3.11":
            raise InputError(f"{address}: a Gemini has no protocol 3.11. Choose a later version.")
        if self.device == self.client:
            raise InputError(f"{address}: the client needs its own port. Add listen=HOST:PORT.")
        self.nsp = Nsp(options, feed.units, feed.has_arm)
        if feed.start_ns + self.nsp.origin_ns < 0:
            raise InputError(f"The source's times are negative. Add clock_s= to {address}.")
        self._link = FaultyLink[bytes](emulation.faults, emulation.source.setup.seed)
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            self.socket.bind(self.device)
        except OSError as error:
            self.close()
            raise BmiloopError(
                f"Cannot serve {address}: {error.strerror}. Close whatever has the port, such as "
                "nPlay or another emulator, or give another --address on this machine."
            ) from None

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, elapsed_s: float) -> None:
        for datagram in self._link.carry(self.nsp.take_datagrams(), elapsed_s):
            with suppress(OSError):
                self.socket.sendto(datagram, self.client)

    def close(self) -> None:
        self.socket.close()


class _Bench:
    def __init__(self, emulation: Emulation, feed: Feed, ports: list[_Port]) -> None:
        self._emulation = emulation
        self._feed = feed
        self._ports = ports
        self._now_ns = feed.start_ns // NS_PER_MS * NS_PER_MS
        self._start_ns, self._host_start_ns = self._now_ns, monotonic_ns()
        self._rose_ns: dict[int, int] = {}
        self._pulses = 0
        self._last_comment = ""

    def run(self) -> None:
        feed, reset_s = self._feed, self._emulation.faults.reset_s
        while not feed.is_over(self._now_ns - _LAST_WINDOW_NS):
            self._now_ns += NS_PER_MS
            arm, spikes = feed.arm_at(self._now_ns), feed.spikes_before(self._now_ns - WAVEFORM_NS)
            self._answer_until(self._host_start_ns + self._now_ns - self._start_ns)
            resets = reset_s is not None and self._elapsed_s >= reset_s
            for port in self._ports:
                for spike in spikes:
                    port.nsp.spike(*spike)
                if resets:
                    port.nsp.origin_ns = -self._now_ns
                port.nsp.advance(self._now_ns, arm)
                port.send(self._elapsed_s)
            reset_s = None if resets else reset_s

    @property
    def _elapsed_s(self) -> float:
        return (self._now_ns - self._start_ns) / NS_PER_S

    def _answer_until(self, host_ns: int) -> None:
        while True:
            wait_s = max(host_ns - monotonic_ns(), 0) / NS_PER_S
            for port in select.select(self._ports, [], [], wait_s)[0]:
                with suppress(ConnectionResetError):  # how Windows says that nobody listens
                    self._react(port.nsp.obey(port.socket.recv(65536), self._now_ns))
            if monotonic_ns() >= host_ns:
                return

    def _react(self, outcome: Edge | Comment | Refused | None) -> None:
        source, say = self._emulation.source, self._emulation.say
        match outcome:
            case Edge(output, high=True):
                self._rose_ns[output] = monotonic_ns()
                if output == 1:
                    self._pulses += 1
                    source.cue(Reward(self._now_ns, self._pulses, None, "manual", 0, None))
                elif output == 2:
                    pulse_ms = source.setup.protocol.stimulation.pulse_ms
                    source.cue(Stimulation(self._now_ns, 0, 0, pulse_ms, sham=False))
                say(f"Output {output} went high at {self._now_ns / NS_PER_S:.3f} s.")
            case Edge(output):
                high_ms = (monotonic_ns() - self._rose_ns[output]) / NS_PER_MS
                say(f"Output {output} went low after {high_ms:.1f} ms.")
            case Comment(text) if text != self._last_comment:  # each device of a Gemini gets it
                self._last_comment = text
                if cue := parse_marker(text, self._now_ns):
                    source.cue(cue)
            case Refused(kind):
                say(f"Refused command {kind:#x}, which could disturb a recording.")


def serve(emulation: Emulation) -> None:
    feed = Feed(emulation.source)
    with ExitStack() as stack:
        addresses = emulation.addresses or ["cerebus://nplay"]
        ports = [stack.enter_context(closing(_Port(a, feed, emulation))) for a in addresses]
        names = zip(emulation.source.units, feed.units, strict=True)
        renamed = [f"{u.name} is ch{c}#{n}" for u, (c, n) in names if u.name != f"ch{c}#{n}"]
        if renamed:
            emulation.say(f"Unit {', '.join(renamed[:8])}{', and so on' * (len(renamed) > 8)}.")
        places = ("cerebus://{}:{}?listen={}:{}".format(*p.device, *p.client) for p in ports)
        emulation.say(f"Serving {emulation.source.setup.address} as {' and '.join(places)}")
        _Bench(emulation, feed, ports).run()
