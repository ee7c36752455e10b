"""The source's logic on virtual time, with messages made by the `flatbuffers` package."""

from itertools import pairwise

import numpy as np
import pytest

from bmiloop.detection.voltage import Voltage
from bmiloop.drivers.address import parse_address
from bmiloop.drivers.falcon.address import Options
from bmiloop.drivers.falcon.client import Client
from bmiloop.drivers.falcon.emulator import EmulatedPlugin, ModelOptions
from bmiloop.drivers.falcon.wire import decode
from bmiloop.errors import InputError
from bmiloop.messages import Health, Samples
from bmiloop.rig.emulation import Emulation, Episode, Faults
from bmiloop.rig.source import Setup
from support import falcon
from support.bench import protocol
from support.ramp import Ramp, ramp
from support.reference import MS, S

BLOCK = 600


def connect(frame, options=""):
    setup = Setup(f"falcon://127.0.0.1{options}", protocol())
    client = Client(setup, parse_address(setup.address, Options)[1], "Falcon", decode([frame]))
    client.start(0)
    return client


class Rig:
    """A plugin that sends a ramp in blocks of 20 ms, and its client."""

    def __init__(self, options="", **fields):
        self.sample, self.number, self.now_ns = 29_400, 0, 0
        self.channels, self.fields, self.items = 4, fields, []
        self.client = connect(self.make(), options)

    def make(self, **fields):
        self.now_ns += 20 * MS
        self.number += 1
        self.sample += BLOCK
        uv = ramp(first := self.sample - BLOCK, BLOCK, self.channels).T
        return falcon.build(uv, first, self.number, 500 + self.now_ns / S, **self.fields | fields)

    def deliver(self, *frames):
        self.items += self.client.take([[frame] for frame in frames], self.now_ns)

    def run(self, n_blocks):
        for _ in range(n_blocks):
            self.deliver(self.make())
        return self

    def all(self, kind):
        return [item for item in self.items if isinstance(item, kind)]

    def gaps(self):
        """Each one's length in milliseconds, and its reason."""
        time_ns, gaps = self.client.probe.time_ns, []
        for before, after in pairwise(self.all(Voltage)):
            stop_ns = time_ns(before.first_sample + len(before.counts)) + before.offset_ns
            length_ns = time_ns(after.first_sample) + after.offset_ns - stop_ns
            assert length_ns >= 0 and bool(length_ns) == bool(after.lost_because)
            assert after.offset_ns % (100 * MS) == 0
            gaps += [(length_ns // MS, after.lost_because)] if length_ns else []
        return gaps


def test_the_chosen_channels_come_sample_by_sample_under_their_own_numbers():
    rig = Rig("?electrodes=3,0-1&rate_hz=30000.25").run(3)
    probe = rig.client.probe
    assert (probe.electrodes, probe.rate_hz) == (("ch0", "ch1", "ch3"), 30_000.25)
    assert len(rig.all(Voltage)) == len(rig.items) == 3 and not rig.gaps()
    for first, counts, *_ in rig.all(Voltage):
        assert (counts.dtype, counts.flags.c_contiguous) == (probe.dtype, True)
        assert (counts == ramp(first, BLOCK, 4)[:, [0, 1, 3]]).all()


@pytest.mark.parametrize(
    ("options", "rate_hz", "words"),
    [
        ("?electrodes=0-4", 30_000, "electrodes=0-3"),
        ("?electrodes=2-1", 30_000, "'2-1' is not among the 4"),
        ("?electrodes=ch1", 30_000, "counted from 0"),
        ("?rate_hz=25000", 30_000, "only for the decimals"),
        ("", 2500, "field potential"),
    ],
)
def test_options_that_do_not_fit_the_stream_are_refused(options, rate_hz, words):
    with pytest.raises(InputError, match=words):
        Rig(options, sample_rate=rate_hz)


def test_each_kind_of_loss_has_its_reason_and_an_alarm_for_a_while():
    rig = Rig().run(2)
    late = rig.make()
    rig.run(1).deliver(late)
    rig.run(1).deliver(rig.make()[:-4])
    rig.run(1).sample += 30
    assert rig.run(1).gaps() == [
        (20, "messages from Open Ephys were lost"),
        (20, "a message from Open Ephys was malformed"),
        (1, "the GUI skipped some samples"),
    ]
    assert rig.all(Health)[-1].level == "alarm"
    assert rig.run(501).all(Health)[-1].level == "ok"


@pytest.mark.parametrize(
    ("pause_ms", "sample", "number", "gap_ms", "words"),
    [
        (
            2950,
            0,
            None,
            2960,
            "restarted, or the File Reader looped; the clock's offset is now 4.0",
        ),
        (0, 0, None, 60, "looped"),
        (5000, None, None, 5000, "restarted"),  # a board that counts on from where it stopped
        (60_000, 90_000, 0, 60_060, "restarted"),  # a new GUI, whose count has passed the old
        (0, 30_000_000, None, 60, "jumped"),
    ],
)
def test_a_broken_count_is_shifted_by_whole_steps(pause_ms, sample, number, gap_ms, words):
    rig = Rig().run(2)
    rig.now_ns += pause_ms * MS
    rig.sample = rig.sample if sample is None else sample
    rig.number = rig.number if number is None else number
    ((length_ms, reason),) = rig.run(3).gaps()
    assert length_ms == gap_ms and words in reason


def test_a_short_backlog_is_kept_and_a_long_one_is_a_gap():
    rig = Rig().run(1)
    rig.deliver(*[rig.make() for _ in range(50)])
    held = [rig.make() for _ in range(60)]
    for frame in held:  # held up by the network, which is no pause in acquisition
        rig.deliver(frame)
    assert not rig.gaps()
    rig.deliver(*[rig.make() for _ in range(60)])
    assert rig.gaps() == [(1180, "bmiloop fell over 1 s behind Open Ephys")]


@pytest.mark.parametrize("change", [{"stream": "other"}, {"sample_rate": 20_000}, {}])
def test_another_stream_or_selection_is_a_fault_until_it_is_undone(change):
    rig = Rig().run(1)
    rig.fields, rig.channels = change, 4 if change else 3
    (health,) = rig.run(2).all(Health)
    assert health.level == "fault" and 'It sent 4 channels of the stream "probe"' in health.text
    rig.fields, rig.channels = {}, 4
    assert rig.run(1).gaps() == [(40, "the stream or its channels were changed")]
    assert rig.all(Health)[-1].level == "alarm"


def test_a_silence_is_an_alarm_and_the_source_keeps_connecting():
    rig, reconnected_s = Rig().run(1), []
    for _ in range(8):
        rig.now_ns += 900 * MS
        rig.deliver()
        if rig.client.should_reconnect(rig.now_ns):
            reconnected_s.append(rig.now_ns // S)
    assert ["Start acquisition" in health.text for health in rig.all(Health)] == [True]
    assert reconnected_s == [3, 7]


def test_edges_are_timed_by_sample_and_the_stale_sample_before_one_is_passed_over():
    rig = Rig()
    rig.deliver(rig.make(event_codes=[4] * 99 + [9] + [5] * 300 + [4] * 199 + [0]))
    rig.deliver(rig.make(event_codes=[32_768] * BLOCK))
    rig.deliver(rig.make(event_codes=[32_768] * BLOCK))
    edges = [
        edge for each in rig.all(Samples) for edge in zip(each.time_ns, each.data, strict=True)
    ]
    expected = (100, 5), (400, 4), (599, 0), (600, 32_768)
    assert edges == [(S + sample * S // 30_000, lines) for sample, lines in expected]
    assert {each.signal for each in rig.all(Samples)} == {"digital_in"}


def test_the_doctor_is_told_of_channels_that_are_in_volts():
    uv = np.random.default_rng(0).normal(0, [[10], [10], [0.002], [0]], (4, BLOCK))
    (advice,) = connect(falcon.build(uv, 0, 1)).advise()
    assert "is on ch2." in advice.text
    assert not connect(falcon.build(uv, 0, 1), "?electrodes=0-1").advise()


def test_the_emulator_serves_every_sample_but_for_its_faults():
    faults = Faults(silence=Episode(0.1, 0.05), delay=Episode(0.2, 0.05), reset_s=0.4)
    emulation = Emulation(Ramp(n_samples=15_100, rate_hz=30_000.5), [], faults, print)
    plugin, frames = EmulatedPlugin(emulation, ModelOptions(block=BLOCK), 0), []
    while not plugin.is_over:
        frames += plugin.next_block()
    fields = list(map(falcon.read, frames))
    starts = [n * BLOCK for n in range(26) if n not in (5, 6)]
    assert [each[5] for each in fields] == [n - 12_600 * (n >= 12_600) for n in starts]
    for start, (uv, _, _, _, n_samples, *_) in zip(starts, fields, strict=True):
        assert uv == (ramp(start, min(BLOCK, 15_100 - start), 3).T / 4).ravel().tolist()
        assert n_samples == len(uv) // 3
    assert "ch1 is ch0. Add ?rate_hz=30000.5 " in plugin.describe_channels()
