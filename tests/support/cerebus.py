"""Cerebus devices for tests, on loopback ports of their own."""

import re
import socket

from bmiloop.drivers.cerebus.address import Options
from bmiloop.drivers.cerebus.config import Config
from bmiloop.drivers.cerebus.emulator.model import ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import Nsp
from bmiloop.drivers.cerebus.stream import Stream
from bmiloop.messages import Connected
from bmiloop.rig.source import Setup
from support.bench import Bench, protocol
from support.reference import MS, S


def free_address():
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        a.bind(("127.0.0.1", 0))
        b.bind(("127.0.0.1", 0))
        return f"cerebus://127.0.0.1:{a.getsockname()[1]}?listen=127.0.0.1:{b.getsockname()[1]}"


def pulses_ms(emulator):
    return [float(ms) for ms in re.findall(r"Output 1 went low after (\S+) ms", emulator.output)]


def onsets_s(emulator):
    return [float(s) for s in re.findall(r"Output 1 went high at (\S+) s", emulator.output)]


def output_is_high(emulator):
    return emulator.output.count("went high") > emulator.output.count("went low")


class Wire:
    """An emulated device, the driver's parser and an engine, joined without sockets or waiting."""

    def __init__(self, version="4.1", arm=False, keys=None, **model):
        keys = {"target": "ch1#1", "iti_ms": 100, "reward": {"min_interval_ms": 0}} | (keys or {})
        self.nsp = Nsp(ModelOptions(version=version, electrodes=2, **model), [(1, 1), (2, 1)], arm)
        layout, self.now_ns = self.nsp.layout, 0
        self.config = Config(layout)
        self.nsp.obey(layout.command(0x88), 0)
        for datagram in self.nsp.take_datagrams():
            for _, _, kind, payload in layout.split(datagram):
                self.config.take(kind, payload)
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
