"""The engine's own loop and a Cerebus output, on a model of Windows' 15.6 ms tick."""

import gc
import os
from collections import deque
from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace

import pytest
import zmq

from bmiloop import host_clock
from bmiloop.codec import decoder, encode
from bmiloop.drivers.cerebus import output
from bmiloop.drivers.cerebus.notes import Outputs
from bmiloop.graph import child, engine_node, priority, wait, wire
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import Endpoints
from bmiloop.messages import Connected, Latency, Relay
from bmiloop.rig.addresses import wire_up
from bmiloop.session.layout import Meta
from bmiloop.session.writer import create_session
from support.bench import new_unit, protocol, spikes
from support.cerebus import ADDRESS
from support.coarse import TICK_NS, CoarseHost
from support.reference import MS, S

HOP_NS = 150_000


@pytest.fixture
def host(monkeypatch):
    yield CoarseHost(monkeypatch)
    gc.enable()


class Wires:
    """The engine's sockets, with a source, a recorder and a valve at their other ends.

    A frame ends a wait at once, as on Windows. The source sends only twice a step, so that its
    frames do not end the waits that time a pulse.
    """

    def __init__(self, host):
        self._host, self._start_ns, self._parts = host, host.now_ns, deque()
        self._batches, self._due_ns = count(1), host.now_ns + 50 * MS
        self.log, self.edges_ns = [], []
        outputs = Relay(encode(Outputs("4.1", [(153, True)], listening=False)))
        hello = [Connected("source", ADDRESS, "spikes"), new_unit("a"), outputs]
        self._post("source", wire.Data(hello, engine_node.monotonic_ns()))
        self._post("recorder", wire.Stored(0, True))

    def poll(self, timeout_ms):
        self._host.now_ns += 20_000
        if not self._parts:
            self._host.wait(timeout_ms * MS)
            if self._host.now_ns >= self._due_ns:
                self._host.now_ns = self._due_ns if timeout_ms else self._host.now_ns
                self._send_batch()
        return bool(self._parts)

    def get(self, option):
        return zmq.POLLIN if option == zmq.EVENTS and self.poll(0) else 0

    def recv(self, flags=0):
        if not self._parts:
            raise zmq.Again
        return self._parts.popleft()

    def send_multipart(self, parts):
        if parts[0] == b"recorder":
            self.log += getattr(decoder(wire.ToRecorder).decode(parts[1]), "entries", [])
            self._post("recorder", wire.Stored(len(self.log), False))

    def set_output(self, datagrams):
        for datagram in datagrams:
            if datagram[-2] != len(self.edges_ns) % 2:
                self.edges_ns.append(self._host.now_ns)
        return len(datagrams)

    def _send_batch(self):
        number = next(self._batches)
        batch = spikes(number * 50 * MS, [number * 50 * MS - 1 - number**2 % 37 * MS])
        self._post("source", wire.Data([batch], engine_node.monotonic_ns(), 0, number))
        self._host.now_ns += HOP_NS
        self._due_ns += 50 * MS

    def _post(self, peer, frame):
        self._parts += peer.encode(), encode(frame)


def run_engine(host, monkeypatch, folder):
    """Give the length in ms of each pulse of 80, and each tick's logged latency."""
    host.install()
    wires, view = Wires(host), SimpleNamespace(send=lambda frame: None)
    sender = SimpleNamespace(send=wires.set_output, close=lambda: None)
    poller = SimpleNamespace(register=lambda *_: None, poll=wires.poll)
    monkeypatch.setattr(output, "Sender", lambda _: sender)
    monkeypatch.setattr("bmiloop.drivers.cerebus.pulses._DEAD_AFTER_NS", 100 * S)  # it has no echo
    monkeypatch.setattr("bmiloop.drivers.cerebus.pulses._RESEND_NS", 100 * S)
    monkeypatch.setattr(wait.zmq, "Poller", lambda: poller)
    monkeypatch.setattr(engine_node, "serve", lambda *_: nullcontext((wires, view)))
    monkeypatch.setattr(priority.os, "cpu_count", lambda: 2)
    monkeypatch.delenv("BMILOOP_REALTIME", raising=False)
    keys = {"threshold_hz": 5, "iti_ms": 200, "reward": {"min_interval_ms": 200}}
    keys = protocol(target="a", **keys).model_dump(mode="json")
    create_session(folder / "S", Meta("run", keys, 0, ADDRESS))
    monkeypatch.setattr(
        Plan, "require_folder", lambda _: SimpleNamespace(find_path=lambda: folder / "S")
    )
    wiring = wire_up([ADDRESS], None, {"reward": "cerebus"}, None)
    plan = Plan(str(folder), str(folder), keys, 0, wiring, (), Endpoints("", ""), None)
    stop_ns = host.now_ns + 4 * S
    engine_node.run_engine(plan, SimpleNamespace(is_set=lambda: host.now_ns > stop_ns))
    edges_ns = wires.edges_ns[:20]
    pulses_ms = [
        (fell - rose) / MS for rose, fell in zip(edges_ns[::2], edges_ns[1::2], strict=True)
    ]
    assert len(pulses_ms) == 10
    return pulses_ms, [entry.latency_ns for entry in wires.log if isinstance(entry, Latency)]


def test_a_pulse_keeps_its_length_and_latencies_are_seen(host, monkeypatch, tmp_path):
    pulses_ms, latencies_ns = run_engine(host, monkeypatch, tmp_path)
    assert 80 <= min(pulses_ms) <= max(pulses_ms) <= 81.1
    assert set(latencies_ns) == {HOP_NS}
    assert host.priority_class == 0x80


def test_the_model_spoils_a_pulse_without_the_fine_timer(host, monkeypatch, tmp_path):
    monkeypatch.setattr(engine_node, "sharpen_timer", lambda: None)
    pulses_ms, _ = run_engine(host, monkeypatch, tmp_path)
    assert max(pulses_ms) > 88


def test_the_model_spoils_pulses_and_latencies_without_the_fine_clock(host, monkeypatch, tmp_path):
    monkeypatch.setattr(host_clock, "choose_clock", lambda _: host.monotonic_ns)
    pulses_ms, latencies_ns = run_engine(host, monkeypatch, tmp_path)
    assert max(pulses_ms) > 88
    assert latencies_ns.count(0) > 0.8 * len(latencies_ns)


def test_a_child_reads_its_parent_s_time_and_a_lab_s_driver_agrees_within_a_tick(host):
    parent_ns = host_clock.choose_clock(environ := {})
    for _ in range(20):
        host.now_ns += 7 * MS
        assert host_clock.choose_clock(dict(environ))() == parent_ns()
        assert abs(parent_ns() - host.monotonic_ns()) < TICK_NS


def test_a_session_s_processes_read_one_time_whenever_they_start(host, monkeypatch, tmp_path):
    environs = []
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(child.subprocess, "Popen", lambda *_, env, **__: environs.append(env))
    clocks = []
    for name in ("source", "engine", "recorder"):
        host.now_ns += 4 * MS
        child.Child(tmp_path, name, None)
        clocks.append(host_clock.choose_clock(environs[-1]))
    assert len({read_ns() for read_ns in clocks}) == 1
