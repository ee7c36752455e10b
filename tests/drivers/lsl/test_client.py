"""The source's logic on virtual time: fed by hand, and by the emulator's logic."""

from bisect import bisect_left

import numpy as np
import pytest

from bmiloop.drivers.lsl.client import Client
from bmiloop.drivers.lsl.options import SourceOptions
from bmiloop.drivers.lsl.player import Player
from bmiloop.drivers.lsl.samples import Chunk, Description, Layout, stamps_s
from bmiloop.errors import InputError
from bmiloop.messages import Connected, Gap, Health, Refusal, Reward, Samples, Spikes, Tick
from bmiloop.protocol import load_protocol
from bmiloop.rig.addresses import open_source
from bmiloop.rig.emulation import Emulation, Episode, Faults
from bmiloop.rig.source import Setup
from support.bench import Bench, protocol
from support.cortex import SMALL
from support.reference import MS, S, condition, read_trains

START_NS = 1000 * S
EAGER = {"target": "ch3#1", "threshold_hz": 30, "iti_ms": 200, "reward": {"min_interval_ms": 200}}


class Inlet:
    """A client, and the connection that it is told about."""

    def __init__(self, layout, units=(), keys=None, role="spikes", **options):
        setup = Setup("lsl://x", protocol(**keys or {}), role=role)
        stream = Description("x", "rig", layout, units)
        self.client = Client(setup, SourceOptions(**options), stream, START_NS)
        self.now_ns = self.heard_ns = START_NS
        self.alive, self.uid, self.messages = True, "first", []
        self._width = len(layout.labels)

    def deliver(self, values=(), time_ns=None, overflowed=False):
        values = np.array(values, float).reshape(-1, self._width)
        time_ns = np.full(len(values), self.now_ns) if time_ns is None else np.array(time_ns)
        state = self.now_ns, 0, self.heard_ns, self.alive, self.uid, overflowed
        chunk = Chunk(values, np.array(stamps_s(time_ns)), *state)
        if self.client.knows_units:
            self.messages += self.client.take(chunk, self.now_ns)
        else:
            self.client.listen(chunk, self.now_ns)
        return self

    def wait(self, n_ms):
        """Pull as the source does: when the client wants it, or after 50 ms."""
        until_ns = self.now_ns + n_ms * MS
        while self.now_ns < until_ns:
            pause_ns = self.client.pause_ns(self.now_ns) if self.client.knows_units else None
            self.now_ns += 50 * MS if pause_ns is None else pause_ns
            self.deliver()
        return self

    def all(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def alarms(self):
        latest = {health.part: health for health in self.all(Health)}
        return {part.split()[-1] for part, health in latest.items() if health.level != "ok"}

    def raised(self):
        return {health.part.split()[-1] for health in self.all(Health) if health.level == "alarm"}

    def fired(self):
        return [self.client.units[unit].name for spikes in self.all(Spikes) for unit in spikes.unit]

    def train(self, name):
        unit = [unit.name for unit in self.client.units].index(name)
        return np.concatenate([spikes.time_ns[spikes.unit == unit] for spikes in self.all(Spikes)])

    def decide(self, **keys):
        bench = Bench([unit.name for unit in self.client.units], start_ns=None, **keys)
        bench.feed(Connected("source", "lsl://x", "spikes"), *self.messages)
        return bench


def layout(width, rate_hz=0, sample_format="int16"):
    return Layout(rate_hz, sample_format, ("",) * width, ("",) * width)


def play(source, until_s, bin_ms=None, feed=0, rules=None, faults=None, **options):
    """Give an inlet that has had one of the emulator's streams. Source time 0 is START_NS."""
    source = open_source(Setup(str(source), rules or protocol()))
    player = Player(Emulation(source, [], faults or Faults(), print), "x", bin_ms)
    spec = player.feeds[feed].spec
    columns = Layout(spec.rate_hz, spec.format, tuple(spec.columns), tuple(spec.columns.values()))
    inlet = Inlet(columns, spec.units, **options).deliver()
    assert player.choose_offset_ns(START_NS + player.now_ns - 99 * MS) == START_NS
    for inlet.now_ns, arrivals in player.play(START_NS):
        if inlet.now_ns > START_NS + until_s * S:
            return inlet
        for chunk in arrivals[feed]:
            inlet.deliver(*chunk)
        if not arrivals[feed]:
            inlet.deliver()
    raise AssertionError("the source ended")


def test_time_passes_on_a_quiet_stream_and_stops_on_a_dead_one():
    inlet = Inlet(layout(50), quiet_s=0.4).deliver()  # neural-data-simulator's layout
    inlet.now_ns += 150 * MS
    inlet.deliver([3, 0] + [-77] * 48, [START_NS])  # backlog
    assert not inlet.wait(400).alarms()
    assert inlet.wait(10).alarms() == {"quiet"}
    watermarks_ns = [spikes.watermark_ns for spikes in inlet.all(Spikes)]
    assert watermarks_ns == list(range(START_NS + 130 * MS, inlet.now_ns - 19 * MS, 10 * MS))
    assert (inlet.fired(), inlet.all(Gap)) == ([], [])

    inlet.heard_ns = inlet.now_ns
    last_ns = inlet.wait(1250).all(Spikes)[-1].watermark_ns  # until it is known to be dead
    inlet.alive = False
    assert inlet.wait(3000).alarms() == {"dead"}
    (dead,) = inlet.all(Gap)
    assert dead.start_ns < inlet.heard_ns < last_ns < dead.stop_ns
    assert inlet.all(Spikes)[-1].watermark_ns == last_ns

    inlet.alive, inlet.uid = True, "second"
    inlet.deliver([[-4] + [0] * 49, [5] + [0] * 49]).wait(30)
    assert inlet.fired() == ["ch5#0"]
    assert inlet.alarms() == {"rejoined", "values"}
    (rejoined,) = (gap for gap in inlet.all(Gap) if "came back" in gap.reason)
    assert rejoined.start_ns == last_ns and rejoined.stop_ns > last_ns + 3 * S
    assert inlet.wait(10_000).alarms() == {"quiet"}


def test_a_sender_that_restarts_between_two_pulls_and_a_full_buffer_leave_gaps():
    inlet = Inlet(layout(2)).wait(100)
    inlet.uid = "second"
    assert inlet.wait(10).alarms() == {"rejoined"}
    assert inlet.deliver([1, 1], overflowed=True).alarms() == {"rejoined", "overflow"}
    assert len(inlet.all(Gap)) == 2


def test_spikes_heard_while_waiting_for_the_target_count_if_the_session_covers_them():
    inlet = Inlet(layout(2), keys={"target": "ch7#2"}, guard_ms=1000)
    assert not inlet.deliver([1, 1]).wait(2000).client.knows_units
    assert inlet.deliver([7, 2]).client.knows_units
    assert inlet.wait(10).fired() == ["ch7#2"]
    assert "spike events" in inlet.client.describe().text


def test_a_target_that_never_fires_is_waited_for_only_so_long():
    inlet = Inlet(layout(2), keys={"target": "ch7#2"}, wait_s=3)
    assert not inlet.wait(2950).client.knows_units
    assert inlet.wait(50).client.knows_units


def test_text_is_refused():
    with pytest.raises(InputError, match="stream of text"):
        Inlet(layout(1, sample_format="string"))


def test_the_hand_is_calibrated_and_a_lost_marker_is_a_gap():
    keys = {"hand": {"y_mm": {"channel": 2, "gain": 10, "offset": -5}}}
    keys["acceleration"] = {"z_g": {"channel": 1}}
    inlet = Inlet(layout(3, 100, "float32"), keys=keys, role="hand").wait(100)
    rows = [[1, 2, np.nan], [1, np.nan, 0], [-1, 3, 0]]
    inlet.deliver(rows, inlet.now_ns + np.arange(3) * 11 * MS)
    assert {samples.signal: samples.data.tolist() for samples in inlet.all(Samples)} == {
        "hand": [[0, 15, 0, 0], [0, 25, 0, 0]],
        "acceleration": [[0, 0, 1], [0, 0, -1]],
    }
    assert [gap.reason for gap in inlet.all(Gap)] == ["the stream sent impossible values"]


def test_the_emulator_serves_a_subject_s_arm_as_a_second_stream():
    inlet = play("sim", 0.5, feed=1, rules=load_protocol("demo", SMALL), role="hand")
    for signal in ("hand", "acceleration"):
        time_ns = np.concatenate([s.time_ns for s in inlet.all(Samples) if s.signal == signal])
        assert len(time_ns) > 45 and set(np.diff(time_ns)) == {10 * MS}
    assert not inlet.all(Gap)


def test_no_spike_of_a_real_recording_is_lost_or_moved(shared):
    path = shared / "data/monkey-reach-datahigh/spikes.csv"
    inlet = play(path, 3)
    start_ns, stop_ns = (inlet.all(Spikes)[n].watermark_ns - START_NS for n in (0, -1))
    assert stop_ns - start_ns > 2.9 * S
    for label, train in read_trains(path).items():
        got = inlet.train(f"ch{label}#1") - START_NS
        assert got[got < stop_ns].tolist() == [t for t in train if start_ns <= t < stop_ns]


@pytest.mark.parametrize("bin_ms", [None, 20])
def test_a_served_table_decides_as_the_reference_does(table, bin_ms):
    inlet = play(table, 4, bin_ms)
    bench = inlet.decide(**EAGER)
    ticks = {tick.time_ns - START_NS: tick.count for tick in bench.all(Tick)}
    train = read_trains(table)["c"]
    counts, rewards = condition(train, min(ticks) - 400 * MS, max(ticks), 30, iti_ms=200)
    assert ticks == counts
    assert [reward.time_ns - START_NS for reward in bench.all(Reward)] == rewards != []
    assert {spikes.bin_ns for spikes in inlet.all(Spikes)} == {(bin_ms or 0) * MS}
    assert not inlet.all(Gap | Health)


def test_faults_raise_their_alarms_and_earn_nothing(table):
    faults = Faults(delay=Episode(1, 1), silence=Episode(3, 1.5), reset_s=5.5)
    inlet = play(table, 7.5, faults=faults, quiet_s=0.5)
    assert inlet.raised() == {"late", "quiet", "loss", "reset"}
    bench, train = inlet.decide(**EAGER), read_trains(table)["c"]
    (reset_ns,) = [gap.stop_ns for gap in inlet.all(Gap) if "jumped" in gap.reason]
    assert bench.all(Reward)[-1].time_ns > reset_ns
    assert {refusal.reason for refusal in bench.all(Refusal)} == {"gap in window"}
    received = inlet.train("ch3#1")
    for time_ns in (reward.time_ns for reward in bench.all(Reward)):
        # The reset may have moved the session's time by whole steps.
        moves = range(-200 * MS, 201 * MS, 100 * MS) if time_ns > reset_ns else [0]
        window = received[(received >= time_ns - 400 * MS) & (received < time_ns)] - START_NS
        assert len(window) >= 12
        assert any(set((window - move).tolist()) <= set(train) for move in moves)


def test_bins_are_true_outside_the_gaps_that_loss_leaves(table):
    inlet = play(table, 3, bin_ms=20, faults=Faults(loss=0.1))
    assert inlet.raised() == {"bins"}
    train, got, batches = read_trains(table)["c"], inlet.train("ch3#1"), inlet.all(Spikes)
    bins_ns = range(batches[0].watermark_ns, batches[-1].watermark_ns, 20 * MS)
    whole = [b for b in bins_ns if not any(g.start_ns <= b < g.stop_ns for g in inlet.all(Gap))]
    assert 0.8 < len(whole) / len(bins_ns) < 1
    for bin_ns in whole:
        start, stop = (bisect_left(train, bin_ns - START_NS + ns) for ns in (0, 20 * MS))
        assert (got == bin_ns).sum() == stop - start


def test_reordered_events_raise_an_alarm(table):
    assert play(table, 1, faults=Faults(reorder=0.2)).raised() == {"loss"}
