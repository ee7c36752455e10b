"""The source, the device and the publisher in this process, against real streams on loopback."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count

import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.messages import (
    BlockStart,
    Delivery,
    End,
    Health,
    Phase,
    Reward,
    Samples,
    Spikes,
    Tick,
    no_spikes,
)
from bmiloop.rig.addresses import open_device, open_publisher, open_source
from bmiloop.rig.emulation import Emulation, Faults
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit
from support.bench import protocol, stand_ins
from support.cli import wait_until
from support.needs import require
from support.reference import MS, S

# It has neural-data-simulator's layout, and keeps sending spikes on the channel that it is told.
SENDER = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Ephys", 50, 0, "int16", ""))
while True:
    outlet.push_sample([int(sys.argv[2]), 0] + [-77] * 48)
    time.sleep(0.05)
"""


@pytest.fixture(autouse=True)
def no_waiting(pylsl, monkeypatch):
    monkeypatch.setattr("bmiloop.drivers.lsl.search._ROUND_S", 0.2)
    monkeypatch.setattr("bmiloop.drivers.lsl.connection._OPEN_LIMIT_S", 30)
    monkeypatch.setattr("bmiloop.drivers.lsl.device._JOIN_NS", 0)
    monkeypatch.setattr("bmiloop.drivers.lsl.publisher._JOIN_S", 0)


@pytest.fixture
def start_sender(name):
    senders = []

    def start(channel):
        senders.append(subprocess.Popen([sys.executable, "-c", SENDER, name, str(channel)]))
        return senders[-1]

    yield start
    for sender in senders:
        sender.kill()
        sender.wait()


@pytest.fixture
def join(pylsl):
    def join(name):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
        inlet.open_stream(60)
        return inlet

    return join


def refusal_of(open_driver, address):
    """Empty if it opens. A search on a busy machine can miss a stream, so callers try again."""
    try:
        open_driver(Setup(address, protocol())).close()
    except InputError as error:
        return str(error)
    return ""


def test_a_name_must_fit_one_stream(pylsl, name):
    outlets = [pylsl.StreamOutlet(pylsl.StreamInfo(name, source_id=rig)) for rig in ("a", "b")]
    with closing(open_source(Setup(f"lsl://{name}?source_id=b&wait_s=60", protocol()))):
        assert [outlet.have_consumers() for outlet in outlets] == [False, True]

    def lists_both(address, complaint):
        refusal = refusal_of(open_source, address)
        return complaint in refusal and all(f"{name}?source_id={rig}" in refusal for rig in "ab")

    wait_until(lambda: lists_both(f"lsl://{name}", "fits 2 LSL streams. Choose one by source_id"))
    wait_until(lambda: lists_both("lsl://absent?wait_s=0", "fits no LSL stream"))


def test_a_frozen_sender_is_found_dead_and_its_successor_is_joined(name, start_sender):
    require(hasattr(signal, "SIGSTOP"), "a way to freeze a process")
    sender = start_sender(3)
    with closing(open_source(Setup(f"lsl://{name}?wait_s=60", protocol()))) as source:
        alarms, fired = set(), set()

        def read():
            for message in source.read():
                if isinstance(message, Health) and message.level == "alarm":
                    alarms.add(message.part)
                elif isinstance(message, Spikes):
                    fired.update(source.units[unit].name for unit in message.unit)
            return True

        wait_until(lambda: read() and "ch3#0" in fired)
        sender.send_signal(signal.SIGSTOP)  # as when a cable is pulled, nothing is closed
        wait_until(lambda: read() and "source dead" in alarms)
        sender.kill()
        start_sender(5)
        wait_until(lambda: read() and "ch5#0" in fired, 90)
        assert "source rejoined" in alarms


def test_a_receiver_is_left_shut_at_the_start_and_after_the_last_pulse(name, join, monkeypatch):
    address = f"lsl://{name}?acknowledge=false"
    device = open_device(Setup(address, protocol(), name="reward"))
    wait_until(lambda: "already has a stream of that name" in refusal_of(open_device, address))
    inlet = join(name)
    wait_until(lambda: any("never acknowledged" in health.text for health in device.poll()))
    received = []

    def receive_all(outlet):
        received.extend(inlet.pull_sample(60) for _ in range(3))

    monkeypatch.setattr("bmiloop.drivers.lsl.device.linger", receive_all)
    device.pulse(1, 80)
    device.close()
    samples, (_, opened_s, shut_s) = zip(*received, strict=True)
    assert samples == ([0, 0], [1, 80], [0, 0])
    assert shut_s - opened_s >= 0.08  # a stall can only lengthen it
    assert [(delivery.number, delivery.stage) for delivery in device.poll()] == [(1, "sent")]


def test_markers_and_cursor_are_published_with_their_labels(name, join):
    with closing(open_publisher(Setup(f"lsl://{name}", protocol()))) as publisher:
        publisher.publish(BlockStart(S, "first", "bmi"))
        with ThreadPoolExecutor() as pool:
            markers, cursor = pool.map(join, [f"{name}-markers", f"{name}-cursor"])
        assert publisher._markers.wait_for_consumers(60) and publisher._cursor.wait_for_consumers(
            60
        )
        publisher.publish(Phase(2 * S, 1, "go", 4))
        publisher.publish(Tick(2 * S, "first", 1, 5, 12.5, 25, 0.5, 0))
        publisher.publish(Reward(3 * S, 1, "first", "bmi", 80, None))
        assert [markers.pull_sample(60)[0] for _ in range(3)] == [
            ["bmiloop 1.0 block bmi first"],
            ["bmiloop 2.0 trial 1 go 4"],
            ["bmiloop 3.0 reward 1 bmi"],
        ]
        info = cursor.info(60)
        values = dict(zip(info.get_channel_labels(), cursor.pull_sample(60)[0], strict=True))
        assert values == {
            "cursor": 0.5,
            "rate_hz": 12.5,
            "threshold_hz": 25,
            "count": 5,
            "time_s": 2,
        }
        assert (markers.info(60).type(), info.nominal_srate()) == ("Markers", 10)


class Subject(Source):
    """Has an arm and a silent unit, and keeps the last cue of each kind."""

    def __init__(self):
        super().__init__(Setup("subject", protocol()))
        self.units.append(Unit.named("ch1#1"))
        self.now_ns, self.cues, self.dismissed = 0, {}, False

    def read(self):
        self.now_ns += 10 * MS
        hand = Samples("source", "hand", np.array([self.now_ns]), np.zeros(4, np.float32))
        return [End("done")] if self.dismissed else [hand, no_spikes("source", self.now_ns)]

    def cue(self, cue):
        self.cues[type(cue)] = cue


def test_the_emulator_s_subject_sees_the_markers_and_is_given_the_pulses(name):
    from bmiloop.drivers.lsl.emulator import serve  # which needs liblsl

    subject, said, url, numbers = Subject(), [], f"lsl://{name}", count(1)
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        serving = pool.submit(serve, Emulation(subject, [url], Faults(), said.append))
        stack.callback(setattr, subject, "dismissed", True)
        publisher = stack.enter_context(closing(open_publisher(Setup(url, protocol()))))
        device = stack.enter_context(closing(open_device(Setup(f"{url}-reward", protocol()))))

        def try_cues():
            publisher.publish(Phase(S, 1, "go", 4))
            device.pulse(next(numbers), 20)
            return any(isinstance(r, Delivery) and r.stage == "acknowledged" for r in device.poll())

        wait_until(lambda: try_cues() and len(subject.cues) == 2, 90)
        with closing(open_source(Setup(f"{url}?wait_s=60", protocol()))) as source:
            assert stand_ins(source.greeting) == ["emulated hardware"]
    serving.result()
    assert (subject.cues[Phase].direction, subject.cues[Reward].pulse_ms) == (4, 20)
    options = f"--source {url} --hand {url}-hand --reward {url}-reward --publish {url}"
    assert said[1:] == [f"Serving 1 unit. Run with: {options}", "The source ended."]
