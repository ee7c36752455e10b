"""Waveforms from a source, through the hub, to the recorder and a console."""

import shutil
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.graph import wire
from bmiloop.graph.client import open_client
from bmiloop.graph.hub.actions import Fire, Send
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.plan import find_plan
from bmiloop.graph.sender import Sender
from bmiloop.graph.waveform_recorder import WaveformRecorder
from bmiloop.graph.wire import RECORDER
from bmiloop.messages import Connected, Spikes, Waveforms
from bmiloop.rig.home import home
from bmiloop.rig.source import Setup
from bmiloop.rig.wiring import SourcePlan, Wiring
from bmiloop.session.interest import Interest
from bmiloop.session.log import SessionLog
from bmiloop.session.waveforms import read_records, read_waveforms
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, sets, wait_until
from support.needs import skip_on_windows
from support.reference import MS, S
from support.shapes import Neuron, source_of, spike_uv, waveforms

FROM_HUB = decoder(
    wire.ToSource | wire.Entries | wire.Shapes | wire.Look | wire.Portraits | wire.Reply
)
HOST_NS = 500 * S


def send_for_a_second(step_ms, frame_ms, per_ms=8):
    """Each frame of waveforms, after the watermark in ms of the frame of spikes that it follows."""
    setup = Setup("made up", protocol(step_ms=step_ms))
    sender, sent = Sender(SimpleNamespace(setup=setup, clock_domain=""), epoch=7), []
    for ms in range(frame_ms, 1001, frame_ms):
        time_ns = np.arange(per_ms * frame_ms) + (ms - frame_ms) * MS
        (data,) = sender.pack([waveforms(time_ns), spikes(ms * MS, time_ns)], HOST_NS + ms * MS)
        assert list(map(type, decoder(wire.Data).decode(data).messages)) == [Spikes]
        sent += ((ms, frame) for frame in sender.pack_waveforms(HOST_NS + ms * MS))
    return sent


@pytest.mark.parametrize(("step_ms", "frame_ms"), [(100, 1), (100, 50), (20, 10), (1, 1), (10, 10)])
def test_waveforms_leave_in_few_small_frames_of_their_own(step_ms, frame_ms):
    sent = send_for_a_second(step_ms, frame_ms)
    assert len(sent) <= 20
    assert max(len(frame) for _, frame in sent) < 80_000
    assert step_ms == frame_ms or all(ms % step_ms for ms, _ in sent)
    batches = [decoder(wire.SourceShapes).decode(frame).waveforms for _, frame in sent]
    time_ns = np.concatenate([batch.time_ns for batch in batches])
    assert (np.diff(time_ns) > 0).all()
    assert (time_ns < 800 * MS).sum() == 6400


def test_a_driver_s_arrays_of_other_types_are_not_misread():
    sender = Sender(SimpleNamespace(setup=Setup("", protocol()), clock_domain=""), epoch=7)
    loose = Waveforms("source", np.int32([5]), np.int64([2]), np.int32([[1, -3]]), np.float32(1), 3)
    sender.pack([loose], S)
    (frame,) = sender.pack_waveforms(S)
    batch = decoder(wire.SourceShapes).decode(frame).waveforms
    assert (*batch.time_ns, *batch.unit, *batch.data) == (5, 2, 1, -3)


class Centre:
    """A hub whose peers the test plays. Times are in ms of the host."""

    def __init__(self, units, target):
        wiring = Wiring({name: SourcePlan("", "spikes") for name in units}, {}, None)
        self.hub = Hub(Engine(protocol(target=target), 0), wiring, [])
        self.hub.begin([], HOST_NS)
        for name, its_units in units.items():
            self.greet(0, name, its_units)
        self.hear(0, RECORDER, wire.Stored(0, False))

    def greet(self, ms, source, units, epoch=0):
        self.data(ms, source, Connected(source, "", "spikes"), *map(new_unit, units), epoch=epoch)

    def data(self, ms, source, *messages, epoch=0):
        return self.hear(ms, source, wire.Data(list(messages), HOST_NS + ms * MS, epoch))

    def hear(self, ms, peer, frame):
        return list(self.hub.receive(peer, encode(frame), HOST_NS + ms * MS))

    def sent(self, ms, kind):
        sends = [each for each in self.hub.do_chores(HOST_NS + ms * MS) if isinstance(each, Send)]
        frames = [(each.peer, FROM_HUB.decode(each.frame)) for each in sends]
        return [(peer, frame) for peer, frame in frames if isinstance(frame, kind)]

    def forwarded(self, ms, source, batch, epoch=0):
        assert self.hear(ms, source, wire.SourceShapes(batch, epoch)) == []
        return [frame for _, frame in self.sent(ms, wire.Shapes)]

    def alarms(self, ms):
        reply = FROM_HUB.decode(self.hear(ms, "ctl", wire.Request(1, 0))[-1].frame)
        return [alarm.part for alarm in reply.status.alarms if alarm.part != "overdue"]


@pytest.fixture
def centre():
    centre = Centre({"source": ["ch1#0", "ch2#1", "ch1#1"]}, "ch1#1")
    for ms in (0, 500):
        centre.data(ms, "source", spikes(ms * MS))
    return centre


def test_a_second_source_s_waveforms_get_the_session_s_units_and_times():
    centre = Centre({"one": ["ch1#1", "ch2#1"], "two": ["ch1#1", "ch1#2"]}, "two/ch1#2")
    for ms in (0, 500):
        centre.data(ms, "one", spikes(ms * MS, source="one"))
        centre.data(ms, "two", spikes(900 * S + ms * MS, source="two"))
    (frame,) = centre.forwarded(530, "two", waveforms([900 * S + 7], 1, source="two"))
    assert (*frame.waveforms.unit, *frame.waveforms.time_ns) == (3, 7)
    assert frame.interest == Interest({"two/ch1#2": 3}, (2, 3), has_started=True)


def test_a_restarted_source_s_waveforms_follow_its_new_list_and_clock(centre):
    centre.greet(2030, "source", ["ch1#1"], epoch=1)
    centre.hear(2030, RECORDER, wire.Stored(10**6, False))
    assert centre.forwarded(2030, "source", waveforms([5]), epoch=1) == []  # no clock yet
    centre.data(2050, "source", spikes(50 * MS), epoch=1)
    assert centre.forwarded(2050, "source", waveforms([5]), epoch=0) == []
    (frame,) = centre.forwarded(2070, "source", waveforms([5]), epoch=1)
    assert (*frame.waveforms.unit, *frame.waveforms.time_ns) == (2, 2 * S + 5)


@pytest.mark.parametrize("bad", [waveforms([5], 3), waveforms([5], -1), waveforms([10**18])])
def test_impossible_waveforms_are_dropped_and_cost_no_reward(centre, bad):
    assert centre.forwarded(530, "source", bad) == []
    burst = spikes(600 * MS, range(550 * MS, 590 * MS, 3 * MS), 2)
    assert Fire("reward", 1, 80) in centre.data(600, "source", burst)


def test_waveforms_wait_while_a_window_closes_and_are_not_piled_on_a_slow_recorder(centre):
    centre.sent(530, wire.Shapes)
    assert centre.forwarded(599, "source", waveforms([5])) == []
    assert len(centre.sent(603, wire.Shapes)) == 1
    assert centre.forwarded(1650, "source", waveforms([5])) == []


def test_a_console_s_question_reaches_the_recorder_and_its_answer_the_console(centre):
    centre.hear(530, "console 1", wire.Look([2]))
    assert centre.sent(530, wire.Look) == [(RECORDER, wire.Look([2], "console 1"))]
    centre.hear(540, RECORDER, answer := wire.Portraits("console 1", [], False))
    assert centre.sent(540, wire.Portraits) == [("console 1", answer)]


def test_the_alarm_is_the_recorder_s_and_outlasts_its_restart(centre):
    standing = []
    drifts = {"ch1#1": "It shrank.", "ch2#1": "This is no target."}
    for ms, said in ((520, drifts), (550, None), (580, {})):
        centre.hear(ms, RECORDER, wire.Stored(0, False, drifts=said))
        standing.append(centre.alarms(ms))
    assert standing == [["shape ch1#1"], ["shape ch1#1"], []]


INTEREST = Interest({"ch1#1": 0}, (0,), has_started=True)


def frames_of(neurons, seconds):
    sent = source_of(neurons, seconds)
    return [wire.Shapes(each, INTEREST) for each in sent if isinstance(each, Waveforms)]


def test_a_new_recorder_has_the_same_baselines_and_alarms(tmp_path):
    shrinks = Neuron(size=lambda s: 1 if s < 20 else 0.6)
    *frames, last = frames_of({"ch1#1": shrinks, "ch2#1": shrinks}, 60)
    old, look = WaveformRecorder(tmp_path), wire.Look([0, 1, 9])
    for now_s, frame in enumerate(frames, 1):
        old.take([frame], tmp_path, now_s)
    new = WaveformRecorder(tmp_path)
    new.take([last], tmp_path, 60)
    assert new.drifts is None  # It has not yet read all that was kept.
    (after,), (before,) = new.take([look], tmp_path, 61), old.take([look], tmp_path, 61)
    assert new.drifts == old.drifts
    assert list(new.drifts) == ["ch1#1"]
    assert [each.unit for each in after.portraits] == [0, 1]
    for was, now in zip(before.portraits, after.portraits, strict=True):
        assert now.baseline_uv.tolist() == was.baseline_uv.tolist()
        assert np.abs(now.baseline_uv - spike_uv()).max() < 6
    assert list(read_records(tmp_path))[-1].time_ns.max() > 59 * S


def test_waveforms_that_cannot_be_written_are_a_warning_until_they_can(tmp_path):
    first, second = frames_of({"ch1#1": Neuron()}, 2)
    (tmp_path / "waveforms.bin").mkdir()
    recorder = WaveformRecorder(tmp_path)
    recorder.take([first], tmp_path, 1)
    assert recorder.warning.startswith("Waveforms cannot be kept")
    (tmp_path / "waveforms.bin").rmdir()
    recorder.take([second], tmp_path, 2)
    assert (recorder.warning, len(list(read_records(tmp_path)))) == ("", 1)


def kept_times_ns(folder):
    with closing(SessionLog(folder)) as log:
        return np.concatenate([batch.time_ns for batch in read_waveforms(log)])


@pytest.mark.long
@skip_on_windows("Windows lets nobody delete a file that is open")
def test_live_a_drift_raises_the_alarm_which_outlasts_crashes_and_a_rescue(start_run):
    keys = {"target": "ch9#1", "sim.drift_start_s": 20, "sim.drift_halving_s": 10}
    run = start_run("bmi-only", "--source", "sim", "--seed", 1, *sets(keys))
    part = "shape ch9#1"
    wait_until(lambda: part in run.alarms())
    assert run.status().tick.time_ns > 20 * S
    assert "ch9#1 have shrunk" in bmiloop("ctl", run.folder, "status").stdout
    with open_client(find_plan(run.folder).endpoints) as client:
        client.look([0, 1])
        wait_until(lambda: client.take_replies() or client.portraits)
        assert [each.unit for each in client.portraits.portraits] == [0, 1]

    for name in ("recorder", "engine"):
        killed = run.children()[name]
        killed.kill()
        wait_until(lambda name=name, killed=killed: run.children().get(name, killed) != killed)
        run.run_for(4)
        wait_until(lambda: part in run.alarms())
    before_ns = kept_times_ns(run.folder)
    shutil.rmtree(run.folder)
    run.folder = wait_until(lambda: next(home().glob("rescued/*/live"), None)).parent
    wait_until(lambda: "Steer it from now on" in run.output)
    wait_until(lambda: kept_times_ns(run.folder).max() > before_ns.max() + 4 * S)
    assert part in run.alarms()
    run.stop()
    assert kept_times_ns(run.folder)[: len(before_ns)].tolist() == before_ns.tolist()
