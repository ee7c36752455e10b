"""The source's logic against a stand-in for the plugin, on virtual time."""

from itertools import pairwise

import numpy as np
import pytest

from bmiloop.drivers.openephys.client import Client
from bmiloop.drivers.openephys.timeline import Timeline
from bmiloop.drivers.openephys.wire import Block, Spike
from bmiloop.errors import BmiloopError
from bmiloop.messages import Connected, Gap, Health, Reward, Samples, Spikes, Tick
from bmiloop.rig.source import Setup
from support import falcon
from support.bench import Bench, protocol
from support.openephys import BLOCK, BLOCK_NS, RATE_HZ, Plugin
from support.reference import MS, S, condition

PERIOD = 997
TARGET = "Electrode 1#2"


class Rig:
    """A plugin and a client, a block at a time."""

    def __init__(self, target=TARGET):
        trains = {("Electrode 1", 2): PERIOD, ("Electrode 1", 0): 211, ("Tetrode 2", 255): 401}
        self.plugin, self.now_ns, self.messages = Plugin(trains), 0, []
        self.client = Client(Setup("test", protocol(target=target)), "127.0.0.1", 5556, 1, 0)

    def connect(self):
        while not self.client.knows_units(self.now_ns):
            self._next_block()
        self.client.check(False, self.now_ns)
        self.client.start(self.now_ns)
        return self

    def run(self, n_blocks):
        for _ in range(n_blocks):
            messages = self._next_block()
            self.messages += [*self.client.report(self.now_ns), *messages]
        return self

    def all(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def assert_watermarks_hold(self):
        for before, after in pairwise(self.all(Spikes)):
            assert after.watermark_ns >= before.watermark_ns
            assert (after.time_ns >= before.watermark_ns).all()

    def _next_block(self):
        self.now_ns += BLOCK_NS
        if self.client.wants_heartbeat(self.now_ns):
            self.client.note_heartbeat(self.now_ns)
            if self.plugin.stream:
                self.client.note_answer(self.now_ns)
        sent = self.plugin.next_block()
        return [message for frames in sent for message in self.client.take(frames, self.now_ns)]


def true_train(start_ns, stop_ns):
    first = start_ns * RATE_HZ // S // PERIOD * PERIOD
    times = (n * S // RATE_HZ for n in range(first, stop_ns * RATE_HZ // S + PERIOD, PERIOD))
    return [time_ns for time_ns in times if start_ns <= time_ns < stop_ns]


def test_spikes_and_edges_are_timed_by_sample_and_what_came_before_the_start_is_not_fed():
    rig = Rig().connect()
    plugin, units = rig.plugin, rig.client.units
    kinds = {unit.name: unit.kind for unit in units}
    assert kinds == {TARGET: "sorted", "Electrode 1#0": "unsorted", "Tetrode 2#255": "sorted"}
    plugin.next_block()  # sent while the rest of the rig got ready
    rig.run(1)
    start_ns = plugin.sample * S // RATE_HZ
    plugin.send_ttl(2, 1, 0b101)
    plugin.send_spike("Electrode 9", 1, plugin.sample)
    blocks = rig.run(15).all(Spikes)

    assert (blocks[0].watermark_ns, len(blocks)) == (start_ns, 16)  # one a block, not a channel
    rig.assert_watermarks_hold()
    target, stop_ns = [unit.name for unit in units].index(TARGET), blocks[-1].watermark_ns
    times = np.concatenate([block.time_ns[block.unit == target] for block in blocks])
    assert times[times < stop_ns].tolist() == true_train(start_ns, stop_ns)
    (edge,) = rig.all(Samples)
    assert (edge.signal, edge.time_ns[0], edge.data[0]) == ("digital_in", start_ns, 5)
    assert units[-1].name == "Electrode 9#1"
    assert [health.level for health in rig.all(Health)] == ["ok"]
    assert not rig.all(Gap)


def test_a_session_counts_and_rewards_as_the_reference_does():
    rig = Rig().connect().run(200)
    names = [unit.name for unit in rig.client.units]
    bench = Bench(names, start_ns=None, target=TARGET, threshold_hz=30)
    bench.feed(Connected("source", "test", "spikes"), *rig.messages)
    start_ns, stop_ns = rig.all(Spikes)[0].watermark_ns, rig.all(Spikes)[-1].watermark_ns
    counts, rewards = condition(true_train(start_ns, stop_ns), start_ns, stop_ns, 30)
    assert {tick.time_ns: tick.count for tick in bench.all(Tick)} == counts
    assert not any(tick.late_spikes for tick in bench.all(Tick))
    assert [reward.time_ns for reward in bench.all(Reward)] == rewards != []


def test_a_named_target_is_waited_for_five_times_as_long():
    assert Rig().connect().now_ns // S == 1
    assert Rig("Slow#1").connect().now_ns // S == 5
    rig = Rig("Slow#1").run(100)
    rig.plugin.trains["Slow", 1] = 300
    assert rig.connect().now_ns == 101 * BLOCK_NS
    assert rig.client.units[-1].name == "Slow#1"


def test_each_fault_leaves_a_gap_and_an_alarm_and_time_goes_on():
    rig = Rig().connect().run(2)
    plugin = rig.plugin

    def send_raw(*frames):
        return lambda: plugin.outbox.append(list(frames))

    faults = [
        ("lost", lambda: setattr(plugin, "number", plugin.number + 1)),
        ("malformed", send_raw(b"DATA\0")),
        ("jumped", lambda: setattr(plugin, "sample", plugin.sample + BLOCK)),
        ("malformed", send_raw(b"EVENT\0", b'{"type": "spike", "\xff', b"")),
        ("restarted", lambda: vars(plugin).update(number=0, sample=0)),
        ("malformed", lambda: plugin.send_spike("Electrode 1", 2, 1 << 70)),
        ("impossible", lambda: plugin.send_spike("Electrode 1", 2, 1 << 40)),
        ("jumped", lambda: setattr(plugin, "sample", 1 << 40)),
        ("malformed", send_raw(b"DATA\0", b'{"a":' + b"[" * 100_000, b"")),
        ("began again", lambda: setattr(plugin, "sample", 5000)),
    ]
    for word, cause_fault in faults:
        cause_fault()
        before, gap, after = rig.run(1).all(Spikes | Gap)[-3:]
        assert word in gap.reason and word in rig.all(Health)[-1].text
        assert gap.start_ns == before.watermark_ns < after.watermark_ns < gap.stop_ns
        assert gap.stop_ns - gap.start_ns < 150 * MS
    assert rig.run(10 * S // BLOCK_NS).all(Health)[-1].level == "alarm"
    assert rig.run(1).all(Health)[-1].level == "ok"
    rig.assert_watermarks_hold()
    assert len(rig.all(Gap)) == len(faults)


def test_a_restart_is_offset_by_whole_steps_and_keeps_up_with_the_host():
    timeline = Timeline("source", 100 * MS, lambda spike: 0)
    timeline.take(50, Block("probe", 30_000, 600, 30_000.0), host_ns=7 * S)
    timeline.take(1, Spike("probe", 101, "Electrode 1", 1, 0), host_ns=67 * S + 30 * MS)
    gap, spikes = timeline.take(2, Block("probe", 0, 600, 30_000.0), host_ns=67 * S + 30 * MS)
    assert (gap.start_ns, gap.stop_ns) == (1020 * MS, 61_120 * MS)
    assert spikes.time_ns.tolist() == [61_100 * MS + 33_333]


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"acquiring": False}, "Start acquisition"),
        ({"acquiring": False, "stream": None}, "Nothing answers"),
        ({"channels": 0}, "Events come, but no samples"),
        ({"stream": "other"}, 'Select the stream "probe"'),
    ],
)
def test_silence_is_explained_and_outlasted(change, advice):
    rig = Rig().connect().run(2)
    vars(rig.plugin).update(change)
    assert rig.run(S // BLOCK_NS).all(Health)[-1].level == "ok"
    assert rig.run(1).all(Health)[-1].level == "alarm"
    assert not rig.client.wants_reconnection(rig.now_ns)
    assert advice in rig.run(5 * S // BLOCK_NS).all(Health)[-1].text
    assert rig.client.wants_reconnection(rig.now_ns)
    rig.client.note_reconnection(rig.now_ns)
    assert not rig.client.wants_reconnection(rig.now_ns + 3 * S)

    vars(rig.plugin).update(acquiring=True, channels=2, stream="probe", number=0, sample=0)
    (gap,) = rig.run(3).all(Gap)
    assert 6 * S < gap.stop_ns - gap.start_ns < 6.2 * S
    rig.assert_watermarks_hold()


def test_a_unit_that_the_sorter_renumbers_leaves_a_gap_and_an_alarm_that_names_its_new_number():
    rig = Rig().connect().run(100)
    rig.plugin.trains["Electrode 1", 300] = rig.plugin.trains.pop(("Electrode 1", 2))
    (gap,) = rig.run(3).all(Gap)
    assert (gap.electrode, "Electrode 1#300 appeared" in gap.reason) == ("Electrode 1", True)
    alarm = rig.run(S // BLOCK_NS + 2).all(Health)[-1]
    assert alarm.level == "alarm" and "Electrode 1#2 (perhaps #300 now)" in alarm.text
    assert rig.run(61 * S // BLOCK_NS).all(Health)[-1] == Health(alarm.part, "ok")


def test_a_further_unit_is_no_renumbering():
    rig = Rig().connect().run(100)
    rig.plugin.trains |= {("Electrode 1", 300): 500, ("Electrode 7", 301): 500}
    rig.plugin.trains["Tetrode 2", 1] = 500  # a slow unit, which had its number all along
    assert [gap.electrode for gap in rig.run(200).all(Gap)] == ["Electrode 1"]
    assert [health.level for health in rig.all(Health)] == ["ok"]


def test_the_ttl_words_of_two_processors_are_kept_apart():
    rig = Rig().connect().run(2)
    for word, node in (0b1, 100), (0b100, 104), (0b0, 100):
        rig.plugin.send_ttl(0, 1, word, node)
    words = {samples.signal: samples.data.tolist() for samples in rig.run(1).all(Samples)}
    assert words == {"digital_in": [1, 0], "digital_in_104": [4]}
    assert "processor 100 as digital_in," in rig.all(Health)[-1].text


def test_the_file_reader_s_loop_is_named_and_the_session_earns_in_every_round():
    rig = Rig()
    rig.plugin.sample, rig.plugin.loop_samples = 0, 5 * RATE_HZ
    gaps = rig.connect().run(30 * S // BLOCK_NS).all(Gap)
    assert ["File Reader" in gap.reason for gap in gaps] == [True] * 6
    assert not [health for health in rig.all(Health) if "acquisition board" in health.text]
    rig.assert_watermarks_hold()
    bench = Bench([u.name for u in rig.client.units], start_ns=None, target=TARGET, threshold_hz=25)
    bench.feed(Connected("source", "test", "spikes"), *rig.messages)
    for before, after in pairwise(gaps):
        assert [r for r in bench.all(Reward) if before.stop_ns < r.time_ns < after.start_ns]


def test_two_electrodes_of_one_name_close_the_gate():
    rig = Rig().connect().run(1)
    rig.plugin.detector = 105
    health = rig.run(2).all(Health)[-1]
    assert (health.level, "Rename" in health.text) == ("fault", True)


def test_a_wrong_set_up_is_named_at_the_start():
    rig = Rig()
    rig.plugin.channels = 0
    with pytest.raises(BmiloopError, match="Select one continuous channel"):
        rig.connect()
    rig = Rig()
    rig.plugin.next_block = lambda: [[b"\1\0", b'{"event_type": "spike"}']]
    with pytest.raises(BmiloopError, match="This is the Event Broadcaster"):
        rig.connect()


def test_waveforms_are_given_in_microvolts_and_a_bad_one_costs_no_spike():
    rig = Rig().connect().run(2)
    plugin, uv = rig.plugin, np.random.default_rng(0).normal(0, 100, (4, 40)).astype("<f4")
    for name, payload, channels in [
        ("Single", uv[0], 1),
        ("Stereotrode", uv[:2], 2),
        ("Tetrode", uv, 4),
        ("Huge", uv[0] * np.float32(1e35), 1),
        ("Cut short", uv[0], 4),
        ("No number", np.where(uv[0] > 0, uv[0], np.float32("nan")), 1),
    ]:
        plugin.send_spike(name, 1, plugin.sample, payload.tobytes(), channels)
    time_ns, units = plugin.sample * S // RATE_HZ, rig.run(8).client.units
    given = {
        units[unit].electrode: waveform
        for each in rig.client.take_waveforms()
        if (set(each.time_ns), each.rate_hz) == ({time_ns}, RATE_HZ)
        for unit, waveform in zip(each.unit, each.in_uv(), strict=True)
    }
    assert given.keys() == {"Single", "Stereotrode", "Tetrode", "Huge"}
    for name, channels in ("Single", 1), ("Stereotrode", 2), ("Tetrode", 4):
        assert given[name] == pytest.approx(uv[:channels], abs=0.125)
    assert given["Huge"] == pytest.approx(np.sign(uv[:1]) * 8191.75)
    assert [unit.electrode for unit in units[-2:]] == ["Cut short", "No number"]
    assert not rig.all(Gap)


def test_falcon_output_s_port_is_named():
    client = Rig().client
    client.take([falcon.build(np.ones((2, 5)), 0, 1)], 0)
    with pytest.raises(BmiloopError, match="falcon://HOST:PORT"):
        client.check(False, S)
