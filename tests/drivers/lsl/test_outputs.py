"""The reward device and the publisher in this process, against real inlets."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pylsl
import pytest

from bmiloop.drivers.lsl import device as device_module
from bmiloop.drivers.lsl import publisher as publisher_module
from bmiloop.errors import InputError
from bmiloop.messages import BlockStart, Delivery, Health, Phase, Reward, Tick
from bmiloop.rig.addresses import open_device, open_publisher
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import wait_until
from support.reference import S


@pytest.fixture(autouse=True)
def no_wait_for_receivers(monkeypatch):
    monkeypatch.setattr(device_module, "_JOIN_NS", 0)
    monkeypatch.setattr(publisher_module, "_JOIN_S", 0)


def join(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=5)[0], recover=False)
    inlet.open_stream(5)
    return inlet


class Valve:
    """A device, and the receiver at its other end."""

    def __init__(self, device):
        self.device = device
        self.inlet = self.answers = None
        self.received, self.reports = [], []

    def attend(self):
        self.reports += self.device.poll()
        for sample in self.inlet.pull_chunk()[0] if self.inlet else ():
            self.received.append(sample)
            if self.answers:
                self.answers.push_sample(sample[:1])
        return [report for report in self.reports if isinstance(report, Health)][-1]

    def wait_for(self, level, text=""):
        wait_until(lambda: (health := self.attend()).level == level and text in health.text, 10)

    def deliveries(self):
        return [(d.output, d.number, d.stage) for d in self.reports if isinstance(d, Delivery)]


def test_pulses_are_acknowledged_and_a_mute_receiver_is_a_fault(name):
    answers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-ack", source_id=name))
    with closing(open_device(Setup(f"lsl://{name}", protocol(), name="reward"))) as device:
        valve = Valve(device)
        valve.wait_for("fault", "Nobody listens")
        device.pulse(1, 80)
        valve.inlet, valve.answers = join(name), answers
        valve.wait_for("alarm", "Pulse 1 may not have been given")
        device.pulse(2, 60)
        valve.wait_for("ok")
        valve.answers = None
        device.pulse(3, 70)
        valve.wait_for("fault", "does not answer")
        valve.answers = answers
        valve.wait_for("alarm", "Pulse 3")
    assert valve.received[0] == [0, 0]
    assert [sample for sample in valve.received if sample != [0, 0]] == [[2, 60], [3, 70]]
    assert valve.deliveries() == [
        ("reward", 2, "sent"),
        ("reward", 2, "acknowledged"),
        ("reward", 3, "sent"),
    ]


def test_a_receiver_that_never_answers_is_left_low_at_start_and_stop(name):
    setup = Setup(f"lsl://{name}?acknowledge=false", protocol(), name="reward")
    valve = Valve(open_device(setup))
    with pytest.raises(InputError, match="already has a stream of that name"):
        open_device(setup)
    valve.inlet = join(name)
    valve.wait_for("ok", "never acknowledged")
    wait_until(lambda: valve.attend() and valve.received)
    with ThreadPoolExecutor() as pool:
        last = pool.submit(lambda: [valve.inlet.pull_sample(5) for _ in range(2)])
        valve.device.pulse(1, 80)
        valve.device.close()
    (pulse, opened_s), (low, shut_s) = last.result()
    assert [*valve.received, pulse, low] == [[0, 0], [1, 80], [0, 0]]
    assert shut_s - opened_s >= 0.08  # the stop does not cut the last pulse short
    valve.reports += valve.device.poll()
    assert valve.deliveries() == [("reward", 1, "sent")]


def test_markers_and_cursor_are_published_with_their_labels(name):
    with closing(open_publisher(Setup(f"lsl://{name}", protocol()))) as publisher:
        publisher.publish(BlockStart(S, "first", "bmi"))
        with ThreadPoolExecutor() as pool:
            markers, cursor = pool.map(join, [f"{name}-markers", f"{name}-cursor"])
        publisher.publish(Phase(2 * S, 1, "go", 4))
        publisher.publish(Tick(2 * S, "first", 1, 5, 12.5, 25, 0.5, 0))
        publisher.publish(Reward(3 * S, 1, "first", "bmi", 80, None))
        assert [markers.pull_sample(5)[0] for _ in range(3)] == [
            ["bmiloop 1.0 block bmi first"],
            ["bmiloop 2.0 trial 1 go 4"],
            ["bmiloop 3.0 reward 1 bmi"],
        ]
        info = cursor.info(5)
        values = dict(zip(info.get_channel_labels(), cursor.pull_sample(5)[0], strict=True))
        assert values == {
            "cursor": 0.5,
            "rate_hz": 12.5,
            "threshold_hz": 25,
            "count": 5,
            "time_s": 2,
        }
        assert (markers.info(5).type(), info.nominal_srate()) == ("Markers", 10)
