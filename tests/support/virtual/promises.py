"""What docs/safety.md promises, judged from outside: by the wires, the disk and the true spikes."""

from itertools import pairwise

import numpy as np

from bmiloop.messages import Command, Gap, NewUnit, Reward, Spikes, Stimulation, Tick
from bmiloop.offline.verify import verify
from support.reference import MS, S
from support.virtual.faults import ML_PER_MS
from support.virtual.hardware import spikes_between

STEP_NS, WINDOW_NS = 100 * MS, 400 * MS
SLACK_NS = 2 * MS  # for the hops between processes


def published(rig, kind):
    """What the engines decided, whether or not it reached the disk."""
    return [e for *_, frame in rig.published for e in frame.entries if isinstance(e, kind)]


def every_pulse_is_a_decision_and_every_decision_a_pulse(ordeal):
    rig = ordeal.rig
    lights = [pulse for pulse in published(rig, Stimulation) if not pulse.sham]
    for output, decisions in ((rig.valve, published(rig, Reward)), (rig.light, lights)):
        seen = [(opening.number, opening.pulse_ms) for opening in output.openings]
        assert seen == [(decision.number, decision.pulse_ms) for decision in decisions]


def the_caps_hold_at_the_valve(ordeal):
    limits, openings = ordeal.rig.protocol.reward, ordeal.rig.valve.openings
    assert len(openings) <= limits.max_count
    volume_ml = sum(opening.pulse_ms for opening in openings) * ML_PER_MS
    assert volume_ml <= (limits.max_volume_ml or 1000) + 1e-9


def the_interval_holds_at_the_valve(ordeal):
    """A reward may be up to a step late, and the next one on time."""
    least_ns = ordeal.rig.protocol.reward.min_interval_ms * MS - STEP_NS - SLACK_NS
    for earlier, later in pairwise(ordeal.rig.valve.openings):
        assert later.high_ns - earlier.high_ns >= least_ns


def the_light_keeps_to_its_duty_cycle(ordeal):
    """Two pulses fill the duty of one second, so a third must wait."""
    onsets_ns = [opening.high_ns for opening in ordeal.rig.light.openings]
    for first_ns, third_ns in zip(onsets_ns, onsets_ns[2:], strict=False):
        assert third_ns - first_ns >= S - STEP_NS - SLACK_NS


def the_valve_opens_only_for_what_the_neuron_has_just_done(ordeal):
    rig = ordeal.rig
    for opening, reward in zip(rig.valve.openings, published(rig, Reward), strict=True):
        ends_ns = range(opening.high_ns - STEP_NS - SLACK_NS, opening.high_ns + 1, MS)
        rates_hz = (len(spikes_between(end_ns - WINDOW_NS, end_ns)) * 2.5 for end_ns in ends_ns)
        if reward.cause == "bmi" and rig.protocol.rule.side == "above":
            assert max(rates_hz) >= rig.protocol.threshold_hz
        elif reward.cause == "bmi":
            assert min(rates_hz) <= rig.protocol.threshold_hz


def no_output_is_left_high(ordeal):
    assert ordeal.rig.guarded_open_ns <= 400 * MS
    assert [output.wake_ns for output in ordeal.rig.outputs.values()] == [None, None]


def no_reward_is_given_while_an_earlier_one_is_unrecorded(ordeal):
    """With rewards under 350 ms apart, as many may be unrecorded as fit in that time."""
    allowed = 1 if ordeal.rig.protocol.reward.min_interval_ms < 350 else 0
    assert all(opening.n_unrecorded_before <= allowed for opening in ordeal.rig.valve.openings)


def nothing_is_given_once_the_disk_is_a_second_behind(ordeal):
    for output in ordeal.rig.outputs.values():
        assert all(opening.disk_behind_ns <= S for opening in output.openings)


def nothing_is_given_while_the_device_has_a_fault(ordeal):
    assert ordeal.rig.valve.n_pulses_in_faults == 0


def no_command_is_obeyed_twice_or_after_its_sender_gave_up(ordeal):
    rig, obeyed = ordeal.rig, []
    for time_ns, _, frame in rig.published:
        for command in (entry for entry in frame.entries if isinstance(entry, Command)):
            assert time_ns <= rig.commands[command.origin]
            obeyed.append(command.origin)
    assert len(obeyed) == len(set(obeyed))


def the_session_verifies(ordeal):
    assert verify(ordeal.rig.disk).finished


def every_spike_is_recorded_once_or_lies_in_a_gap(ordeal):
    """After a reset of the clock the hub cannot know the true times, so none are compared."""
    rig, disk = ordeal.rig, ordeal.rig.disk
    names, batches = [unit.name for unit in disk.all(NewUnit)], disk.all(Spikes)
    assert {names[unit] for batch in batches for unit in batch.unit} == {"a"}
    logged_ns = np.concatenate([batch.time_ns for batch in batches]).tolist()
    ticks_ns = [tick.time_ns for tick in disk.all(Tick)]
    assert {later - earlier for earlier, later in pairwise(ticks_ns)} == {STEP_NS}
    if not ordeal.clock_was_reset:
        assert len(logged_ns) == len(set(logged_ns))
        span_ns = (batch.watermark_ns - rig.ahead_ns for batch in (batches[0], batches[-1]))
        true_ns = {time_ns + rig.ahead_ns for time_ns in spikes_between(*span_ns)}
        assert {ns for ns in logged_ns if ns >= batches[0].watermark_ns} <= true_ns
        gaps = disk.all(Gap)
        for missing_ns in true_ns - set(logged_ns):
            assert any(gap.start_ns <= missing_ns < gap.stop_ns for gap in gaps)


def the_session_recovers_and_ends_cleanly(ordeal):
    assert ordeal.has_recovered
    assert ordeal.has_ended
    assert ordeal.rig["supervisor"].error is None


PROMISES = [
    every_pulse_is_a_decision_and_every_decision_a_pulse,
    the_caps_hold_at_the_valve,
    the_interval_holds_at_the_valve,
    the_light_keeps_to_its_duty_cycle,
    the_valve_opens_only_for_what_the_neuron_has_just_done,
    no_output_is_left_high,
    no_reward_is_given_while_an_earlier_one_is_unrecorded,
    nothing_is_given_once_the_disk_is_a_second_behind,
    nothing_is_given_while_the_device_has_a_fault,
    no_command_is_obeyed_twice_or_after_its_sender_gave_up,
    the_session_recovers_and_ends_cleanly,
    the_session_verifies,
    every_spike_is_recorded_once_or_lies_in_a_gap,
]
