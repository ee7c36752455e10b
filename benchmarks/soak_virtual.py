"""A day on virtual time, across the wrap of a Cerebus's 32-bit clock: `soak_virtual.py [HOURS]`.

An emulated NSP of protocol 3.11, the driver, the hub with its engine, the digital output and the
recorder run in this process, joined by their real frames. Time moves in steps of 10 ms, as fast as
they go, and the clock wraps halfway. Each tick's count is then compared with the spikes that were
fired, and each reward with the output's edges. A day takes about half an hour.
"""

import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from measure import describe_machine
from soak import check_session, require

from bmiloop.clock import NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.codec import decoder, encode
from bmiloop.drivers.cerebus.address import Options, locate
from bmiloop.drivers.cerebus.client import WANTED_BUFFER_BYTES, Client
from bmiloop.drivers.cerebus.emulator.model import ARM_RANGES, ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import WAVEFORM_NS, Edge, Nsp
from bmiloop.drivers.cerebus.handshake import Handshake
from bmiloop.drivers.cerebus.packets import RATE_HZ
from bmiloop.drivers.cerebus.pulses import PulseTimer
from bmiloop.engine.engine import Engine
from bmiloop.graph.hub.actions import Fire, Send, TellDevice
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.recorder import Recorder
from bmiloop.graph.sender import Sender
from bmiloop.graph.wire import RECORDER, Entries, ToRecorder
from bmiloop.messages import REWARD, End
from bmiloop.protocol import load_protocol
from bmiloop.rig.addresses import wire_up
from bmiloop.rig.source import Source, batches, setup_for
from bmiloop.session.layout import DATABASE, Meta
from bmiloop.session.writer import OfflineWriter, create_session

ADDRESS = "cerebus://127.0.0.1:1?listen=127.0.0.1:2"  # never contacted
SOURCE, N_UNITS, UNIT_HZ = "source", 8, 10
STEP_NS, COMMIT_NS = 10 * NS_PER_MS, 100 * NS_PER_MS
WRAP_S = 2**32 / RATE_HZ
SETTINGS = {"target": "ch1#1", "threshold_hz": "auto", "reward.max_count": "1000000"}
TO_RECORDER = decoder(ToRecorder)


def fire(minute):
    """The times and channels of a minute's spikes. They fall on whole samples, 0.1 ms apart."""
    rng, n = np.random.default_rng(minute), N_UNITS * UNIT_HZ * 60
    time_ns = np.sort(rng.integers(0, 600_000, n)) * 100_000 + minute * NS_PER_MIN
    return time_ns, rng.integers(1, N_UNITS + 1, n)


class VirtualCerebus(Source):
    """The driver, with the NSP in place of its sockets. Each read lets a step of time pass."""

    hardware = True

    def __init__(self, setup, clock_s):
        super().__init__(setup)
        model = ModelOptions(version="3.11", electrodes=N_UNITS, clock_s=clock_s)
        self._nsp = Nsp(model, [(n + 1, 1) for n in range(N_UNITS)], arm=False)
        self._to_fire = []
        self._minute = self.now_ns = self.n_edges = 0
        place = locate(ADDRESS, Options)
        handshake = Handshake(place, 0)
        while not handshake.identity:
            for datagram in self._step():
                handshake.take(datagram)
            self.send(handshake.poll(self.now_ns))
        self._client = client = Client(setup, place.options, handshake.identity, self.now_ns)
        while not client.knows_units(self.now_ns):
            self.read()
        client.introduce(WANTED_BUFFER_BYTES)
        client.start(self.now_ns)
        self.units, self.greeting = client.stream.units, client.greeting
        self.guard_ns = client.stream.guard_ns

    def read(self):
        for datagram in self._step():
            self.send(self._client.take(datagram, self.now_ns))
        return self._client.stream.waveforms.take_due() + self._client.poll(self.now_ns)

    def send(self, commands):
        for command in commands:
            self.n_edges += self._nsp.obey(command, self.now_ns) == Edge(1, high=True)

    def _step(self):
        self.now_ns += STEP_NS
        if not self._to_fire:
            time_ns, channel = fire(self._minute)
            self._to_fire = list(zip(time_ns.tolist(), channel.tolist(), strict=True))[::-1]
            self._minute += 1
        while self._to_fire and self._to_fire[-1][0] + WAVEFORM_NS <= self.now_ns:
            self._nsp.spike(*self._to_fire.pop(), 1)
        self._nsp.advance(self.now_ns, [0] * len(ARM_RANGES))
        return self._nsp.take_datagrams()


class Rig:
    """Carries the frames that the processes of a live session would send each other."""

    def __init__(self, protocol, writer, clock_s):
        wiring = wire_up([ADDRESS], None, {REWARD: "cerebus"}, None)
        self.source = VirtualCerebus(setup_for(wiring, SOURCE, protocol), clock_s)
        self._sender, self._batches = Sender(self.source, epoch=1), batches(self.source)
        self._output = PulseTimer(setup_for(wiring, REWARD, protocol), 1)
        self._recorder, self._unstored = Recorder(writer), []
        self._hub = Hub(Engine(protocol, 0), wiring, [])
        self._hub.begin([], self.source.now_ns)
        self._commit()

    def run_until(self, until_ns):
        while self.source.now_ns < until_ns:
            self._step(next(self._batches))

    def end(self):
        self._step([End("The day is over.")])
        self._hub.stop(self.source.now_ns)
        self._perform(self._hub.hand_over(self.source.now_ns, is_orphan=False))
        self._commit()

    def _step(self, messages):
        hub, now_ns = self._hub, self.source.now_ns
        for frame in self._sender.pack(messages, now_ns):
            self._perform(hub.receive(SOURCE, frame, now_ns))
        self.source.send(self._output.poll(now_ns))
        hub.hear_device(self._output.report(now_ns))
        self._perform(hub.do_chores(now_ns))
        if now_ns % COMMIT_NS == 0:
            self._commit()

    def _commit(self):
        frames, self._unstored = map(TO_RECORDER.decode, self._unstored), []
        stored = self._recorder.commit(frame for frame in frames if isinstance(frame, Entries))
        self._perform(self._hub.receive(RECORDER, encode(stored), self.source.now_ns))

    def _perform(self, actions):
        fired, now_ns = [], self.source.now_ns
        for action in actions:
            match action:
                case Fire(_, number, pulse_ms):
                    fired.append((action, now_ns))
                    self.source.send(self._output.set_level(high=True))
                    self._output.begin_pulse(number, pulse_ms, True, now_ns)
                case TellDevice(_, note):
                    self.source.send(self._output.hear(note, now_ns))
                case Send(peer, frame) if peer == RECORDER:
                    self._unstored.append(frame)
                case Send(_, frame):
                    self._sender.hear(frame, now_ns)
        self._hub.note_done(fired, now_ns)


def count_wrong_ticks(folder, protocol, n_minutes, clock_s):
    fired = (fire(minute) for minute in range(n_minutes + 1))
    target_ns = np.concatenate([ns[channel == 1] for ns, channel in fired]) + clock_s * NS_PER_S
    with closing(sqlite3.connect(folder / DATABASE)) as db:
        tick_ns, counts = np.array(db.execute("SELECT time_ns, count FROM ticks").fetchall()).T
    require(tick_ns[0] < WRAP_S * NS_PER_S < tick_ns[-1], "The clock did not wrap.")
    first, last = np.searchsorted(target_ns, (tick_ns - protocol.window_ns, tick_ns))
    return np.count_nonzero(counts != last - first)


def main(hours):
    print(describe_machine(), flush=True)
    protocol, n_minutes = load_protocol("bmi-only", SETTINGS), round(60 * hours)
    clock_s = round(WRAP_S - 30 * n_minutes)
    with tempfile.TemporaryDirectory() as scratch:
        folder, megabytes = Path(scratch, "session"), []
        create_session(folder, Meta("run", protocol.model_dump(mode="json"), 0, ADDRESS))
        with closing(OfflineWriter(folder)) as writer:
            rig = Rig(protocol, writer, clock_s)
            for sixth in range(1, 7):
                rig.run_until(n_minutes * NS_PER_MIN * sixth // 6)
                megabytes.append(round(psutil.Process().memory_info().rss / 1e6))
            rig.end()
        print(f"Memory after each sixth, in MB: {megabytes}.")
        n_wrong = count_wrong_ticks(folder, protocol, n_minutes, clock_s)
        print(f"{n_wrong} ticks have a wrong count. The output rose {rig.source.n_edges} times.")
        n_rewards = check_session(folder)
        require(n_wrong == 0 and 0 < n_rewards == rig.source.n_edges, "The session is not right.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 24)
