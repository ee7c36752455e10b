"""Pulses on the sync output, on virtual time."""

from itertools import pairwise

import pytest

from bmiloop.analysis.sync import match_pulses
from bmiloop.errors import InputError
from bmiloop.graph.wire import ENGINE
from bmiloop.messages import Refusal, Reward, SyncPulse
from bmiloop.offline.verify import verify
from bmiloop.rig.addresses import open_device, wire_up
from bmiloop.rig.source import setup_for
from bmiloop.rig.wiring import OutputPlan
from support.bench import protocol
from support.cerebus import ADDRESS
from support.reference import MS, S
from support.virtual.hardware import Output
from support.virtual.host import BOOT_NS
from support.virtual.rig import VirtualRig


def with_sync():
    rig = VirtualRig(protocol(threshold_hz=40))
    rig.outputs["sync"] = Output("sync", rig.host)
    rig.wiring.outputs["sync"] = OutputPlan("virtual", None)
    return rig, rig.outputs["sync"]


def test_each_pulse_is_logged_at_its_time_and_aligns_another_recorder():
    rig, line = with_sync()
    rig.run(40)
    rig.command("stop")
    assert rig.run(3, until=lambda: rig.is_down) and verify(rig.disk).finished
    logged, rises_ns = rig.disk.all(SyncPulse), [pulse.high_ns for pulse in line.openings]
    assert [pulse.number for pulse in logged] == list(range(1, len(rises_ns) + 1))
    for pulse, opening in zip(logged, line.openings, strict=True):
        assert abs(pulse.time_ns - (opening.high_ns - BOOT_NS)) < MS
    assert {pulse.low_ns - pulse.high_ns for pulse in line.openings[:-1]} == {100 * MS}
    intervals_ns = [later - earlier for earlier, later in pairwise(rises_ns)]
    assert 0.5 * S <= min(intervals_ns) < 1.5 * S < 2.5 * S < max(intervals_ns) < 3.6 * S
    _, theirs = match_pulses([pulse.time_ns for pulse in logged], rises_ns[3:])
    assert theirs.tolist() == rises_ns[3:]

    plain = VirtualRig(protocol(threshold_hz=40))
    plain.run(40)
    assert plain.disk.all(Reward) == rig.disk.all(Reward) != []


def test_the_numbers_go_on_after_a_restart_and_the_pattern_does_not_begin_again():
    rig, line = with_sync()
    rig.run(12)
    n_before = len(line.openings)
    rig[ENGINE].kill()
    rig.run(14)
    assert [pulse.number for pulse in line.openings] == list(range(1, len(line.openings) + 1))
    intervals_ms = [(b.high_ns - a.high_ns) / MS for a, b in pairwise(line.openings)]
    assert intervals_ms[n_before:][:3] != pytest.approx(intervals_ms[:3], abs=100)


def test_a_broken_sync_output_is_an_alarm_and_withholds_no_reward():
    rig, line = with_sync()
    line.broken_until_ns = BOOT_NS + 100 * S
    rig.run(8)
    assert rig.alarms["sync"].level == "alarm"
    assert rig.valve.openings and not rig.disk.all(Refusal)


def test_it_is_never_put_on_the_valve_s_line():
    with pytest.raises(InputError, match="reward and the sync are on one output"):
        wire_up([ADDRESS], None, {"reward": "cerebus?output=3", "sync": "cerebus?output=3"}, None)
    wiring = wire_up([ADDRESS], None, {"sync": "cerebus"}, None)
    with pytest.raises(InputError, match="usually the valve"):
        open_device(setup_for(wiring, "sync", protocol()))
    assert "sync" not in wire_up([ADDRESS], None, {"sync": "none"}, None).outputs
