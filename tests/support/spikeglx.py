"""SpikeGLX's driver joined to its emulator on virtual time, and recordings for it to serve."""

import re
import socket

import numpy as np

from bmiloop.detection.voltage import Voltage
from bmiloop.drivers.spikeglx.client import Client
from bmiloop.drivers.spikeglx.emulator.model import ModelOptions
from bmiloop.drivers.spikeglx.emulator.server import Server
from bmiloop.drivers.spikeglx.emulator.worker import Worker
from bmiloop.drivers.spikeglx.queries import ask_start
from bmiloop.drivers.spikeglx.status import Status
from bmiloop.drivers.spikeglx.timeline import Timeline
from bmiloop.drivers.spikeglx.wire import LinkError, ReplyReader
from bmiloop.rig.emulation import Emulation, Faults
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.ramp import Ramp
from support.reference import MS, S

TRIP_NS = 50_000
GUARD = 40  # samples


def converse(talk, ask):
    try:
        request = next(talk)
        while True:
            request = talk.send(ask(request.line))
    except StopIteration as end:
        return end.value


def decode(data, now_ns=0):
    reader = ReplyReader()
    reader.feed(data)
    return reader.take(now_ns)


class VirtualServer:
    """The emulator with one connection. `instead` has other answers, by how a line begins."""

    def __init__(self, source=None, faults=None, starts_after_ns=0, **options):
        self.said, self.asked, self.instead = [], [], {}
        emulation = Emulation(source or Ramp(), [], faults or Faults(), self.said.append)
        self.server = Server(emulation, ModelOptions(**options))
        self.now_ns = self.began_ns = 1000 * S
        self.server.run.begin(self.now_ns + starts_after_ns)
        self.worker = Worker(self.server, self.now_ns)

    def wait(self, duration_ns):
        self.now_ns += max(round(duration_ns), 0)
        run = self.server.run
        while (read_ns := run.next_read_ns(self.now_ns)) and read_ns <= self.now_ns:
            run.advance(self.now_ns)
            run.read_source()

    def send(self, line):
        """Give the bytes of the reply."""
        assert not self.worker.hangs_up(self.now_ns)
        self.asked.append(line)
        self.wait(TRIP_NS)
        for start, answer in self.instead.items():
            if line.startswith(start):
                return answer
        self.worker.take(f"{line}\n".encode())
        self.worker.work(self.now_ns)
        while self.worker.wake_ns:
            self.wait(self.worker.wake_ns - self.now_ns)
            self.worker.work(self.now_ns)
        answer, self.worker.outbox = bytes(self.worker.outbox), bytearray()
        return answer

    def ask(self, line):
        return decode(self.send(line), self.now_ns + TRIP_NS)


class VirtualRig(VirtualServer):
    """With the source's logic as its client. `given` has the voltage, with when it came."""

    def __init__(self, *arguments, step_ms=100, **options):
        super().__init__(*arguments, **options)
        version, stream, recording = converse(ask_start(0), self.ask)
        self.probe, self.given, self.reports = stream.probe, [], []
        self.status = Status("source", "SpikeGLX", version, stream, recording)
        setup = Setup("spikeglx://rig", protocol(step_ms=step_ms))
        timeline = Timeline(setup, self.probe, self.probe.time_ns(GUARD))
        self.client = Client(version, stream, timeline, self.status)

    def run_until(self, elapsed_s):
        while self.now_ns < self.began_ns + elapsed_s * S:
            self.wait(self.client.request.due_ns - self.now_ns)
            try:
                self.client.hear(self.ask(self.client.request.line))
            except LinkError as error:
                self.cut(str(error))
            for item in self.client.take_news():
                if isinstance(item, Voltage):
                    self.given.append((self.now_ns - self.began_ns, item))
                else:
                    self.reports.append(item)
        return self

    def cut(self, why="it hung up", for_s=0):
        self.client.lose_link(why, self.now_ns)
        self.wait(for_s * S)
        self.worker = Worker(self.server, self.now_ns)

    @property
    def voltage(self):
        return [voltage for _, voltage in self.given]

    @property
    def gaps(self):
        """Each with its start and stop in milliseconds of the session, and its reason."""

        def time_ms(voltage, row):
            return (self.probe.time_ns(voltage.first_sample + row) + voltage.offset_ns) / MS

        pairs = zip(self.voltage, self.voltage[1:], strict=False)
        spans = [(time_ms(a, len(a.counts)), time_ms(b, 0), b.lost_because) for a, b in pairs]
        return [span for span in spans if span[0] != span[1]]

    def said_of(self, part):
        return [(each.level, each.text) for each in self.reports if each.part == f"source {part}"]

    @property
    def levels(self):
        return [level for level, _ in self.said_of("server")]


def write_recording(
    path, trains_s, seconds, n_channels=16, first_sample=732_562, rate_hz=30_000.25
):
    """Noise as a Neuropixels 2.0's file, with each channel's spikes at seconds from its start."""
    n_samples, lag = round(seconds * rate_hz), np.arange(-15, 45)
    counts = np.random.default_rng(1).normal(0, 10, (n_samples, n_channels + 1)).astype(np.int16)
    counts[:, -1] = 0
    spike = (-200 * np.exp(-((lag / 4) ** 2)) + 50 * np.exp(-(((lag - 14) / 9) ** 2))).astype("i2")
    for channel, train_s in trains_s.items():
        for trough in np.rint(np.asarray(train_s) * rate_hz).astype(int):
            counts[trough + lag, channel] += spike
    counts.tofile(path)
    # The sites are on two shanks, and the last is not in use.
    sites = (f"({c % 2}:27:{c * 105}:{int(c < n_channels - 1)})" for c in range(n_channels))
    path.with_suffix(".meta").write_text(
        f"snsApLfSy={n_channels},0,1\nnSavedChans={n_channels + 1}\nimSampRate={rate_hz}\n"
        f"firstSample={first_sample}\nimAiRangeMax=0.5\nimMaxInt=8192\nimDatPrb_sn=204033\n"
        f"~imroTbl=(24,384)(0 0 0 0 0)\n~snsGeomMap=(NP2010,4,250,70){''.join(sites)}\n"
    )
    return path


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"spikeglx://127.0.0.1:{listener.getsockname()[1]}"


def onsets_s(emulator):
    return [float(s) for s in re.findall(r"line5 went high at (\S+) s", emulator.output)]


def is_high(emulator):
    return emulator.output.count("went high") > emulator.output.count("went low")
