"""Cerebus devices for tests: on virtual time, or on loopback ports of their own."""

import re
import socket
from contextlib import ExitStack

from bmiloop.drivers.cerebus.address import Options, locate
from bmiloop.drivers.cerebus.client import WANTED_BUFFER_BYTES, Client
from bmiloop.drivers.cerebus.commands import ask_config
from bmiloop.drivers.cerebus.config import Config
from bmiloop.drivers.cerebus.emulator.model import ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import Nsp
from bmiloop.drivers.cerebus.emulator.playback import Player
from bmiloop.drivers.cerebus.emulator.rig import EmulatedRig
from bmiloop.drivers.cerebus.handshake import Handshake
from bmiloop.drivers.cerebus.pulses import PulseTimer
from bmiloop.drivers.cerebus.stream import Stream
from bmiloop.engine.engine import Engine
from bmiloop.messages import Connected, Gap, NewUnit, Relay, Reward, Samples, Stimulation, is_cue
from bmiloop.rig.addresses import open_source
from bmiloop.rig.capture import read_capture
from bmiloop.rig.emulation import Emulation, Faults
from bmiloop.rig.source import Setup, Source
from support.bench import Bench, protocol
from support.cli import bmiloop
from support.reference import MS, S

ADDRESS = "cerebus://127.0.0.1:1?listen=127.0.0.1:2"  # on virtual time, so never contacted


def free_addresses(n):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2 * n)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        places = [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    return [f"cerebus://{a}?listen={b}" for a, b in zip(places[:n], places[n:], strict=True)]


def free_address():
    return free_addresses(1)[0]


def pulses_ms(emulator):
    return [float(ms) for ms in re.findall(r"Output 1 went low after (\S+) ms", emulator.output)]


def onsets_s(emulator):
    return [float(s) for s in re.findall(r"Output 1 went high at (\S+) s", emulator.output)]


def output_is_high(emulator):
    return emulator.output.count("went high") > emulator.output.count("went low")


def rewriting(layout, change):
    """A cable that passes each packet through `change`, and drops it if that gives None."""

    def carry(datagrams):
        packets = (change(packet) for datagram in datagrams for packet in layout.split(datagram))
        return [datagram] if (datagram := b"".join(layout.pack(*p) for p in packets if p)) else []

    return carry


class Wire:
    """An emulated device, the driver's parser and an engine, joined without sockets or waiting."""

    def __init__(self, version="4.1", arm=False, keys=None, **model):
        keys = {"target": "ch1#1", "iti_ms": 100, "reward": {"min_interval_ms": 0}} | (keys or {})
        self.nsp = Nsp(ModelOptions(version=version, electrodes=2, **model), [(1, 1), (2, 1)], arm)
        layout, self.now_ns = self.nsp.layout, 0
        self.config = Config(layout)
        self.nsp.obey(ask_config(layout), 0)
        for datagram in self.nsp.take_datagrams():
            for _, _, kind, payload, instrument in layout.split(datagram):
                self.config.take(kind, payload, instrument)
        ticks_per_s = S if "gemini" in model.get("model", "") else 30_000
        self.stream = Stream(Setup("test", protocol(**keys)), Options(), self.config, ticks_per_s)
        self.bench = Bench([unit.name for unit in self.stream.units], start_ns=None, **keys)
        self.arm, self.messages = [0] * 7, []
        self.run(30)
        self.bench.feed(Connected("source", "test", "spikes"), self.stream.begin())

    def run(self, n_ms, every_ms=20, carry=lambda datagrams, now_ms: datagrams):
        """Unit ch1#1 fires evenly."""
        for _ in range(n_ms):
            self.now_ns += MS
            if self.now_ns // MS % every_ms == 0:
                self.nsp.spike(self.now_ns - 2 * MS, 1, 1)
            self.nsp.advance(self.now_ns, self.arm)
            for datagram in carry(self.nsp.take_datagrams(), self.now_ns // MS):
                self.take(datagram)

    def take(self, datagram):
        self.stream.take(datagram, self.now_ns)
        if self.stream.due:
            self.messages += (flushed := self.stream.flush())
            self.bench.feed(*flushed)

    def all(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]


class VirtualEmulator:
    """The emulator on a clock that `step` turns. `models` has each device's options."""

    def __init__(self, source, models=("",), served_with=None, **faults):
        self.output = ""
        self.carry = lambda datagrams: datagrams
        if not isinstance(source, Source):
            source = open_source(Setup(str(source), served_with or protocol()))
        emulation = Emulation(source, [], Faults(**faults), self._say)
        self.rig = EmulatedRig(emulation, [ADDRESS + model for model in models])

    @property
    def now_ns(self):
        return self.rig.elapsed_ns

    def send(self, datagrams, device=0):
        for datagram in datagrams:
            self.rig.obey(device, datagram, self.now_ns)
        return len(datagrams)

    def step(self):
        """Let a millisecond pass, and give the datagrams that each device sent in it."""
        self.rig.prepare()
        return [self.carry(datagrams) for datagrams in self.rig.transmit()]

    def shake_hands(self, options="", device=0, carry=lambda datagrams: datagrams):
        handshake = Handshake(locate(ADDRESS + options, Options), self.now_ns)
        while not handshake.identity:
            for datagram in carry(self.step()[device]):
                handshake.take(datagram)
            self.send(handshake.poll(self.now_ns), device)
        return handshake.identity

    def connect(self, setup, options="", device=0):
        """Give a client that knows its units."""
        identity = self.shake_hands(options, device)
        client = Client(setup, locate(ADDRESS + options, Options).options, identity, self.now_ns)
        while not client.knows_units(self.now_ns):
            for datagram in self.step()[device]:
                client.take(datagram, self.now_ns)
        client.introduce(WANTED_BUFFER_BYTES)
        return client

    def _say(self, line):
        self.output += line + "\n"


class PlayedCapture:
    """A file from `doctor --save` in the place of a `VirtualEmulator`, to make a fault a test."""

    def __init__(self, path):
        self._players, self.now_ns = [Player(track, MS) for track in read_capture(path)], 0

    def send(self, datagrams, device=0):
        return len(datagrams)

    def step(self):
        self.now_ns += MS
        return [player.take_due(self.now_ns) for player in self._players]


def examine(*words, options="", status=0):
    """The doctor's report on the device that the fixture `plug_in` was given."""
    report = bmiloop("doctor", "--source", ADDRESS + options, *words, status=status).stdout
    return " ".join(report.split())


class ClosedLoop:
    """Emulator, clients, engine and digital outputs on virtual time. `log` has every message.

    Spikes come from the first device. The last has the outputs, and the arm if there are two.
    """

    def __init__(self, emulator, rules, options="", outputs=("reward",)):
        self.emulator, self.log = emulator, []
        self._engine = Engine(rules, 0)
        self.clients = [emulator.connect(Setup(ADDRESS, rules), options)]
        if len(emulator.rig.devices) > 1:
            role = "hand" if rules.has_block("movement") else "link"
            self.clients.append(emulator.connect(Setup(ADDRESS, rules, 0, role, role), device=1))
        self._last = len(self.clients) - 1
        self._timers = {
            name: PulseTimer(Setup("cerebus", rules, name=name), position)
            for position, name in enumerate(outputs, start=1)
        }
        self._health = {}
        self._n_units = 0
        self._feed(Connected("source", ADDRESS, "spikes"))
        for device, client in enumerate(self.clients):
            self._route(client.greeting, device)
            client.start(emulator.now_ns)

    def run_until(self, until_s, or_until=lambda: False):
        emulator = self.emulator
        while emulator.now_ns < until_s * S and not or_until():
            for device, datagrams in enumerate(emulator.step()):
                client = self.clients[device]
                emulator.send(client.ask_state(emulator.now_ns), device)
                for datagram in datagrams:
                    emulator.send(client.take(datagram, emulator.now_ns), device)
                    self._route(client.poll(emulator.now_ns), device)
            for name, timer in self._timers.items():
                emulator.send(timer.poll(emulator.now_ns), self._last)
                *deliveries, health = timer.report(emulator.now_ns)
                self._feed(*deliveries)
                if health != self._health.get(name):
                    self._health[name] = health
                    self._feed(health)

    def all(self, kind):
        return [message for message in self.log if isinstance(message, kind)]

    def _route(self, messages, device):
        for unit in self.clients[0].stream.units[self._n_units :]:
            self._n_units += 1
            self._feed(NewUnit("source", unit.name, unit.electrode, unit.kind))
        for message in messages:
            if not isinstance(message, Relay):
                if device == 0 or isinstance(message, Samples | Gap):
                    self._feed(message)
            elif device == self._last:
                for timer in self._timers.values():
                    self.emulator.send(timer.hear(message.note, self.emulator.now_ns), device)

    def _feed(self, *messages):
        for message in messages:
            decisions = self._engine.step(message)
            self.log += [message, *decisions]
            for cue in (decision for decision in decisions if is_cue(decision)):
                for device, client in enumerate(self.clients):
                    self.emulator.send(client.mark(cue), device)
                if isinstance(cue, Reward):
                    self._pulse("reward", cue)
                elif isinstance(cue, Stimulation) and not cue.sham:
                    self._pulse("stimulation", cue)

    def _pulse(self, output, cue):
        if timer := self._timers.get(output):
            sent = self.emulator.send(timer.set_level(high=True), self._last)
            timer.begin_pulse(cue.number, cue.pulse_ms, sent > 0, self.emulator.now_ns)
