"""Each row of the table of faults in docs/daily/safety.md, on virtual time."""

from contextlib import closing

import pytest

from bmiloop.codec import decoder
from bmiloop.graph.hub import outbox
from bmiloop.graph.wire import DISPLAY, ENGINE, RECORDER, Entries
from bmiloop.messages import (
    BlockStart,
    Command,
    Connected,
    Delivery,
    Gap,
    Health,
    Latency,
    Phase,
    Refusal,
    Restart,
    Reward,
    Spikes,
    Tick,
)
from bmiloop.offline.verify import verify
from bmiloop.session.log import SessionLog
from support.bench import protocol
from support.promises import unpack
from support.reference import MS, S, condition
from support.virtual.hardware import spikes_between
from support.virtual.host import BOOT_NS, HOP_NS
from support.virtual.rig import SOURCE, SUPERVISOR, VirtualRig

EAGER = {"threshold_hz": 5, "iti_ms": 500, "reward": {"min_interval_ms": 500}}


def running(keys=EAGER, **options):
    rig = VirtualRig(protocol(**keys), **options)
    rig.run(2)
    assert rig.status.state == "running"
    return rig


def stop(rig):
    rig.command("stop")
    assert rig.run(3, until=lambda: rig.is_down)
    assert verify(rig.disk).finished


def openings_s(rig):
    return [(opening.high_ns - BOOT_NS) / S for opening in rig.valve.openings]


def test_with_no_fault_the_valve_follows_the_plain_reference_at_once():
    rig = running({"threshold_hz": 40}, linked=True, viewers=[DISPLAY])
    rig.run(10.5)
    assert rig.alarms == {}
    stop(rig)
    train, batches = [ns - BOOT_NS for ns in spikes_between(0, 2 * BOOT_NS)], rig.disk.all(Spikes)
    counts, rewards_ns = condition(train, batches[0].watermark_ns, batches[-1].watermark_ns, 40)
    assert {tick.time_ns: tick.count for tick in rig.disk.all(Tick)} == counts
    assert [(o.high_ns - BOOT_NS - HOP_NS, o.low_ns - o.high_ns) for o in rig.valve.openings] == [
        (reward_ns, 80 * MS) for reward_ns in rewards_ns
    ]
    assert [(d.number, d.stage, d.host_ns) for d in rig.disk.all(Delivery)] == [
        (opening.number, stage, opening.high_ns)
        for opening in rig.valve.openings
        for stage in ("asked", "sent")
    ]
    assert rig.disk.all(Latency) == [Latency(tick_ns, HOP_NS) for tick_ns in counts]
    assert [cue for cue in rig.amplifier.cues if isinstance(cue, Reward)] == rig.disk.all(Reward)
    assert (rig.valve.notes, rig.light.notes) == ([b"hello"], [])
    assert rig.disk.all(Health) == rig.disk.all(Gap) == rig.news == []


@pytest.mark.parametrize("fault", ["freeze", "kill"])
def test_a_lost_recorder_loses_nothing_and_closes_the_gate_meanwhile(fault):
    rig = running()
    rig[RECORDER].freeze(4 * S)
    rig.run(2)
    rig.command("reward")
    rig.run(1)
    assert rig.alarms[RECORDER].level == "fault"
    assert (rig.replies[-1].outcome, rig.replies[-1].text) == (
        "refused",
        "Reward refused: recorder fault.",
    )
    if fault == "kill":
        rig[RECORDER].kill()
    rig.run(4)
    assert rig.alarms == {}
    stop(rig)
    assert len([s for s in openings_s(rig) if 2 < s < 5]) == 1
    assert max(openings_s(rig)) > 8
    assert len(rig.disk.all(Reward)) == len(rig.valve.openings)
    assert rig.disk.all(Gap) == []


def test_a_full_disk_stops_rewards_and_loses_nothing_once_there_is_room():
    rig = running()
    rig.disk.full_until_ns = BOOT_NS + 6 * S
    rig.run(3)
    assert rig.alarms[RECORDER].text == "Cannot write the session: database or disk is full."
    rig.run(3)
    stop(rig)
    assert [s for s in openings_s(rig) if 2.2 < s < 6] == []
    assert max(openings_s(rig)) > 6
    assert rig.disk.all(Refusal) == []
    assert rig.status.block_ns == pytest.approx(
        len(rig.disk.all(Tick)) * 100 * MS - 4 * S, abs=S / 2
    )
    assert rig.disk.all(Gap) == []


def test_what_the_outbox_cannot_hold_is_neither_recorded_nor_acted_on(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_BYTES", 3000)
    rig = running()
    rig[RECORDER].freeze(4 * S)
    rig.run(7)
    stop(rig)
    (gap,) = rig.disk.all(Gap)
    assert gap.reason == "the recorder fell too far behind"
    logged_ns = [ns for batch in rig.disk.all(Spikes) for ns in batch.time_ns]
    assert not [ns for ns in logged_ns if gap.start_ns <= ns < gap.stop_ns - 100 * MS]
    assert 2 * S < gap.start_ns < 6 * S < gap.stop_ns < 6.5 * S < rig.disk.all(Reward)[-1].time_ns


@pytest.mark.parametrize("name", [ENGINE, SOURCE])
def test_a_backlog_is_recorded_but_earns_nothing_and_a_command_in_it_expires(name):
    rig = running()
    rig[name].freeze(2 * S)
    rig.command("note", "in a freeze")
    rig.run(1.5)
    assert ("source silence" in rig.alarms) == (name == SOURCE)
    rig.run(2)
    stop(rig)
    assert [r for r in rig.disk.all(Reward) if 2 * S <= r.time_ns < 3.9 * S] == []
    assert len([r for r in rig.disk.all(Refusal) if 2 * S <= r.time_ns < 3.9 * S]) >= 3
    assert (rig.disk.all(Gap), rig.news) == ([], [])
    notes = [command for command in rig.disk.all(Command) if command.name == "note"]
    assert len(notes) == (0 if name == ENGINE else 1)


@pytest.mark.parametrize("fault", ["freeze", "kill"])
def test_a_lost_engine_leaves_the_valve_shut_and_its_successor_loses_no_spike(fault):
    rig = running({**EAGER, "reward": {"min_interval_ms": 500, "pulse_ms": 400}})
    rig.run(1, until=lambda: rig.valve.wake_ns)
    rig[ENGINE].kill() if fault == "kill" else rig[ENGINE].freeze(60 * S)
    rig.run(0.35)
    assert rig.valve.wake_ns is None
    n_before = len(rig.valve.openings)
    rig.run(6)
    assert "restart" in rig.alarms
    stop(rig)
    assert rig.disk.all(Restart) == [Restart(presumed=1)]
    assert len(rig.valve.openings) > n_before
    assert rig.news == [
        f"The engine {'froze' if fault == 'freeze' else 'process died (signal 9)'}. Restarting it."
    ]


def test_a_restarted_source_leaves_a_gap_and_is_shown_the_scene():
    rig = running({"threshold_hz": 900})
    rig[SOURCE].kill()
    rig.run(1)
    stop(rig)
    (gap,) = rig.disk.all(Gap)
    assert 1.9 * S < gap.start_ns <= 2 * S < gap.stop_ns < 2.6 * S
    assert len(rig.disk.all(Connected)) == 2
    assert rig.amplifier.cues[:2] == [rig.disk.all(BlockStart)[0], rig.disk.all(Phase)[0]]


def test_an_output_whose_link_is_cut_off_closes_the_gate():
    rig = running(linked=True)
    rig.host.lost_until_ns[SOURCE, ENGINE] = rig.host.now_ns + 200 * MS
    rig.host.lost_until_ns[ENGINE, SOURCE] = rig.host.now_ns + 2 * S
    rig.run(1)
    rig.command("reward")
    rig.run(0.1)
    assert rig.replies[-1].text == "Reward refused: reward output fault."
    rig.run(2)
    assert "reward output" not in rig.alarms


def test_a_frozen_display_raises_an_alarm_and_is_restarted():
    rig = running(viewers=[DISPLAY])
    rig[DISPLAY].freeze(60 * S)
    rig.run(2.5)
    assert rig.alarms[DISPLAY].text == "The display has stopped."
    rig.run(4)
    assert (rig.alarms, rig.news) == ({}, ["The display froze. Restarting it."])


def test_without_its_supervisor_a_session_shuts_down_whole_and_can_be_resumed():
    rig = running()
    rig[SUPERVISOR].kill()
    assert rig.run(3, until=lambda: rig.is_down)
    assert rig.disk.all(Health)[-1].part == SUPERVISOR
    assert len(rig.disk.all(Reward)) == len(rig.valve.openings)
    assert not verify(rig.disk).finished
    n_before = len(rig.valve.openings)
    rig.resume()
    rig.run(3)
    stop(rig)
    assert len(rig.valve.openings) > n_before


@pytest.mark.parametrize("after_s", [0, 0.04, 0.08, 0.12])
def test_when_everything_dies_at_once_at_most_the_last_moment_is_lost(after_s):
    rig = running()
    rig.run(after_s)
    for name in (SUPERVISOR, ENGINE, RECORDER, SOURCE):
        rig[name].kill()
    assert rig.host.now_ns - BOOT_NS - rig.disk.all(Spikes)[-1].watermark_ns <= 200 * MS
    assert verify(rig.disk).ticks > 10


@pytest.mark.parametrize(("ending", "pulse_ms"), [("itself", 400), ("stop", 100)])
def test_the_last_pulse_finishes_unless_the_operator_stops_the_session(ending, pulse_ms):
    blocks = [{"kind": "bmi", "trials": 1 if ending == "itself" else 9}]
    rig = VirtualRig(protocol(threshold_hz=5, reward={"pulse_ms": 400}, blocks=blocks))
    rig.run(2, until=lambda: rig.valve.openings)
    (opening,) = rig.valve.openings
    rig.host.run(opening.high_ns + 100 * MS - HOP_NS - rig.host.now_ns)
    if ending == "stop":
        rig.command("stop")
    assert rig.run(2, until=lambda: rig.is_down)
    assert opening.low_ns - opening.high_ns == pytest.approx(pulse_ms * MS, abs=MS)
    assert verify(rig.disk).finished


def test_an_end_that_cannot_be_recorded_is_an_error_with_its_cause():
    rig = running()
    rig.disk.full_until_ns = BOOT_NS + 3600 * S
    rig.run(3)
    rig.command("stop")
    assert not rig.run(9.9, until=lambda: not rig[ENGINE].alive)
    assert rig.run(3, until=lambda: rig.is_down)
    assert str(rig[SUPERVISOR].error) == (
        "The session's last 3.0 s were not recorded: database or disk is full. Check the disk."
    )
    for frame in map(decoder(Entries).decode, rig[ENGINE].error.frames):  # to be saved elsewhere
        assert frame.first_seq == len(rig.disk.log)
        rig.disk.log += frame.entries
    assert verify(rig.disk)[1:] == (len(rig.valve.openings), True)


def test_a_session_with_a_wrong_target_never_begins_and_records_nothing():
    rig = VirtualRig(protocol(target="z"))
    assert rig.run(5, until=lambda: rig.is_down)
    assert "Choose from: a, b, hash." in str(rig[SUPERVISOR].error)
    assert (rig.disk.log, rig.valve.openings) == ([], [])


def test_a_session_that_release_0_1_0_left_unfinished_is_resumed_under_its_own_rules(tmp_path):
    with closing(SessionLog(unpack("cut-short", tmp_path))) as log:
        rig = VirtualRig(log.protocol, neuron="ch1#1")
        rig.disk.meta, rig.disk.log = log.meta, [entry for _, entry in log.entries()]
    before = verify(rig.disk)
    rig.run(6)
    assert rig.status.rewards == before.rewards + 1 + len(rig.valve.openings)
    stop(rig)
    assert len(rig.valve.openings) >= 2
