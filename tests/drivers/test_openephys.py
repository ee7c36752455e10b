"""The source against a stand-in for the plugin, over real ZeroMQ."""

import time
from contextlib import ExitStack, closing
from itertools import pairwise
from threading import Timer

import numpy as np
import pytest

import bmiloop as api
from bmiloop.drivers.openephys import source as source_module
from bmiloop.drivers.openephys.timeline import Timeline
from bmiloop.drivers.openephys.wire import Block, Spike
from bmiloop.errors import BmiloopError, InputError
from bmiloop.messages import Gap, Health, Samples, Spikes
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import sets, sql, wait_until
from support.openephys import BLOCK, RATE_HZ, Plugin
from support.reference import MS, S, condition

PERIOD = 997
TARGET = "Electrode 1#2"


@pytest.fixture
def plugin():
    trains = {("Electrode 1", 2): PERIOD, ("Electrode 1", 0): 211, ("Tetrode 2", 255): 401}
    with closing(Plugin(trains)) as plugin:
        yield plugin


@pytest.fixture
def connect(plugin):
    with ExitStack() as stack:

        def connect(address=plugin.address, target=TARGET):
            setup = Setup(f"{address}?listen_s=1", protocol(target=target))
            return stack.enter_context(closing(open_source(setup)))

        yield connect


def read_until(source, kind, wanted=lambda message: True):
    messages, deadline_s = [], time.monotonic() + 5
    while not any(isinstance(m, kind) and wanted(m) for m in messages):
        assert time.monotonic() < deadline_s, messages[-3:]
        messages += source.read()
    return messages


def read_blocks(source, count):
    return [message for _ in range(count) for message in read_until(source, Spikes)]


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def assert_promises_kept(messages):
    for before, after in pairwise(only(Spikes, messages)):
        assert after.watermark_ns >= before.watermark_ns
        assert (after.time_ns >= before.watermark_ns).all()


def true_train(start_ns, stop_ns):
    first = start_ns * RATE_HZ // S // PERIOD * PERIOD
    times = (n * S // RATE_HZ for n in range(first, stop_ns * RATE_HZ // S + PERIOD, PERIOD))
    return [time_ns for time_ns in times if start_ns <= time_ns < stop_ns]


def test_spikes_and_edges_are_timed_by_sample_and_the_backlog_is_not_fed(plugin, connect):
    source = connect()
    kinds = {unit.name: unit.kind for unit in source.units}
    assert kinds == {TARGET: "sorted", "Electrode 1#0": "unsorted", "Tetrode 2#255": "sorted"}
    time.sleep(0.2)
    began_ns = plugin.sample * S // RATE_HZ
    messages = read_blocks(source, 1)
    plugin.between_blocks(lambda: plugin.send_ttl(2, 1, 0b101))
    plugin.between_blocks(lambda: plugin.send_spike("Electrode 9", 1, plugin.sample))
    messages += read_blocks(source, 15)

    blocks = only(Spikes, messages)
    assert blocks[0].watermark_ns > began_ns
    assert_promises_kept(messages)
    target = [unit.name for unit in source.units].index(TARGET)
    times = np.concatenate([block.time_ns[block.unit == target] for block in blocks])
    start_ns, stop_ns = blocks[0].watermark_ns, blocks[-1].watermark_ns
    assert times[(start_ns <= times) & (times < stop_ns)].tolist() == true_train(start_ns, stop_ns)
    assert len({block.watermark_ns for block in blocks}) == 16  # one a block, not one a channel
    assert [(s.signal, s.data.tolist()) for s in only(Samples, messages)] == [("digital_in", [5])]
    assert source.units[-1].name == "Electrode 9#1"
    assert [health.level for health in only(Health, messages)] == ["ok"]
    assert not only(Gap, messages)
    assert plugin.heartbeats[0]["type"] == "heartbeat"


def test_a_named_target_is_waited_for(plugin, connect):
    Timer(1.5, plugin.change, kwargs={"trains": {("Slow", 1): 300}}).start()
    assert "Slow#1" in [unit.name for unit in connect(target="Slow#1").units]


def test_each_mishap_leaves_a_gap_and_an_alarm_and_time_goes_on(plugin, connect):
    def send_raw(*frames):
        return lambda: plugin.data.send_multipart(frames)

    mishaps = [
        ("lost", lambda: setattr(plugin, "number", plugin.number + 1)),
        ("malformed", send_raw(b"DATA\0")),
        ("jumped", lambda: setattr(plugin, "sample", plugin.sample + BLOCK)),
        ("malformed", send_raw(b"EVENT\0", b'{"type": "spike", "\xff', b"")),
        ("restarted", lambda: vars(plugin).update(number=0, sample=0)),
        ("malformed", lambda: plugin.send_spike("Electrode 1", 2, 1 << 70)),
        ("impossible", lambda: plugin.send_spike("Electrode 1", 2, 1 << 40)),
        ("jumped", lambda: setattr(plugin, "sample", 1 << 40)),
        ("malformed", send_raw(b"DATA\0", b'{"a":' + b"[" * 100_000, b"")),
        ("jumped", lambda: setattr(plugin, "sample", 5000)),
    ]
    source = connect()
    messages = read_blocks(source, 2)
    for word, mishap in mishaps:
        plugin.between_blocks(mishap)
        messages += read_until(source, Gap)
        before, gap, after = only(Spikes | Gap, messages)[-3:]
        assert word in gap.reason and word in only(Health, messages)[-1].text
        assert gap.start_ns == before.watermark_ns < after.watermark_ns < gap.stop_ns
        assert gap.stop_ns - gap.start_ns < S
    assert_promises_kept(messages + read_blocks(source, 2))
    assert len(only(Gap, messages)) == len(mishaps)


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
        ({"channels": 0}, "Events come, but no samples"),
        ({"stream": "other"}, 'Select the stream "probe"'),
    ],
)
def test_silence_is_explained_and_outlasted(plugin, connect, monkeypatch, change, advice):
    monkeypatch.setattr(source_module, "_SILENCE_S", 0.15)
    monkeypatch.setattr(source_module, "_REDIAL_EVERY_S", 0.1)
    source = connect()
    messages = read_blocks(source, 2)
    plugin.change(**change)
    messages += read_until(source, Health, lambda h: h.level == "alarm" and advice in h.text)
    plugin.change(acquiring=True, channels=2, stream="probe", number=0, sample=0)
    assert_promises_kept(messages + read_until(source, Gap))


def test_two_electrodes_of_one_name_close_the_gate(plugin, connect):
    source = connect()
    plugin.change(detector=105)
    read_until(source, Health, lambda health: health.level == "fault" and "Rename" in health.text)


def test_a_wrong_set_up_is_named_at_the_start(plugin, connect):
    with pytest.raises(InputError, match=f"heartbeat port. Give its data port, {plugin.port}"):
        connect(f"openephys://127.0.0.1:{plugin.port + 1}")
    with pytest.raises(InputError, match="cannot be connected to"):
        connect("openephys://not a host:5556")
    plugin.change(channels=0)
    wait_until(lambda: plugin.channels == 0)
    with pytest.raises(BmiloopError, match="Select one continuous channel"):
        connect()
    plugin.send = lambda *_: plugin.data.send_multipart([b"\1\0", b'{"event_type": "spike"}'])
    with pytest.raises(BmiloopError, match="This is the Event Broadcaster"):
        connect()


def test_a_live_session_counts_as_the_reference_does(plugin, start_run):
    keys = {"target": TARGET, "threshold_hz": 30, "iti_ms": 500, "reward.min_interval_ms": 200}
    run = start_run("bmi-only", "--source", f"{plugin.address}?listen_s=1", *sets(keys))
    run.run_for(1.5)
    run.stop()

    session = api.open_session(run.folder)
    ticks_ns = session.ticks["time_ns"].tolist()
    start_ns, stop_ns = ticks_ns[0] - 400 * MS, ticks_ns[-1]
    counts, rewards = condition(true_train(start_ns, stop_ns), start_ns, stop_ns, 30, iti_ms=500)
    assert dict(zip(ticks_ns, session.ticks["count"].tolist(), strict=True)) == counts
    assert not session.ticks["late_spikes"].any()
    assert not sql(run.folder, "SELECT * FROM gaps")
    if not sql(run.folder, "SELECT * FROM refusals WHERE reason = 'decided late'"):  # a busy host
        assert session.rewards["time_ns"].tolist() == rewards != []
