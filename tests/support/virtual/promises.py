"""What docs/daily/safety.md promises, judged by the wires, the disk and the true spikes."""

from itertools import pairwise

import numpy as np

from bmiloop.messages import (
    Command,
    Event,
    Gap,
    Health,
    Input,
    NewUnit,
    Reward,
    Spikes,
    Stimulation,
    Tick,
    Trial,
)
from bmiloop.offline.verify import verify
from support.reference import MS, S
from support.virtual.faults import ML_PER_MS

STEP_NS, WINDOW_NS = 100 * MS, 400 * MS
SLACK_NS = 2 * MS  # for the hops between processes
# How long it may take to notice that the target has gone bad, by the rate of what it has instead.
# The neuron's own pauses are short, so it is missed after 3 s.
NOTICED_AFTER_NS = {0: 3200 * MS, 60: 1500 * MS, 1000: 200 * MS}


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


def meets_threshold(rig, end_ns):
    """Whether the unit truly did, in the window that ends at this time of the host."""
    rate_hz = len(rig.ailment.events_between(end_ns - WINDOW_NS, end_ns)) * 2.5
    if rig.protocol.rule.side == "above":
        return rate_hz >= rig.protocol.threshold_hz
    return rate_hz <= rig.protocol.threshold_hz


def the_valve_opens_only_for_what_the_unit_has_just_done(ordeal):
    """A win may wait out the interval after a manual reward or a restart."""
    rig = ordeal.rig
    trials = [trial for trial in published(rig, Trial) if trial.outcome == "rewarded"]
    waited_ns = {trial.stop_ns: trial.stop_ns - trial.reach_ns for trial in trials}
    for opening, reward in zip(rig.valve.openings, published(rig, Reward), strict=True):
        if reward.cause == "bmi":
            won_ns = opening.high_ns - waited_ns[reward.time_ns]
            ends_ns = range(won_ns - STEP_NS - SLACK_NS, won_ns + 1, MS // 5)
            assert any(meets_threshold(rig, end_ns) for end_ns in ends_ns)


def a_bad_target_earns_three_rewards_at_most(ordeal):
    rig, ailment = ordeal.rig, ordeal.rig.ailment
    given = zip(rig.valve.openings, published(rig, Reward), strict=True)
    earned_ns = [opening.high_ns for opening, reward in given if reward.cause == "bmi"]
    # Mains must be heard for a second before it is known, and then the gate alone sets the pace.
    most = max(3, 1500 // rig.protocol.reward.min_interval_ms) if ailment.hz == 60 else 3
    assert sum(ailment.start_ns + WINDOW_NS < ns < ailment.stop_ns for ns in earned_ns) <= most


def ticks_with_alarms(disk):
    """Each tick, with the parts whose alarms then stood in the log, and the last trial's end."""
    standing, tick, trial_end_ns = set(), None, None
    for entry in disk.log:
        if tick and isinstance(entry, Tick | Input):
            yield tick, standing, trial_end_ns
            tick = None
        match entry:
            case Tick():
                tick = entry
            case Trial():
                trial_end_ns = entry.stop_ns
            case Event(kind="alarm"):
                standing.add(entry.value)
            case Event(kind="alarm_cleared"):
                standing.remove(entry.value)


def the_log_has_an_alarm_whenever_work_goes_unpaid_or_the_target_is_bad(ordeal):
    rig, ailment = ordeal.rig, ordeal.rig.ailment
    if ordeal.clock_was_reset:  # so the ticks' true times are not known
        return
    # A win that waits for the gate may still be lost to a fault, whose alarm is due only then.
    won = [trial for trial in rig.disk.all(Trial) if trial.reach_ns]
    paying = {ns for trial in won for ns in range(trial.reach_ns, trial.stop_ns, STEP_NS)}
    paying |= {trial.stop_ns for trial in won if trial.outcome == "rewarded"}
    # A restart ends the wait at the dead engine's last tick, and its alarm is logged after that.
    raised = {(e.time_ns, e.value) for e in rig.disk.all(Event) if e.kind == "alarm"}
    paying |= {trial.stop_ns for trial in won if (trial.stop_ns, "restart") in raised}
    # After a win, silence earns again only once a window has passed.
    rest_ns = max(rig.protocol.iti_ns, WINDOW_NS if rig.protocol.rule.side == "below" else 0)
    last_ns, noticed_ns = rig.disk.all(Tick)[-1].time_ns, NOTICED_AFTER_NS[ailment.hz]
    for tick, alarms, trial_end_ns in ticks_with_alarms(rig.disk):
        true_ns = tick.time_ns - rig.ahead_ns
        is_resting = trial_end_ns is not None and 0 < tick.time_ns - trial_end_ns < rest_ns
        if ailment.start_ns < true_ns <= ailment.stop_ns + WINDOW_NS:
            assert alarms or not ailment.start_ns + noticed_ns < true_ns <= ailment.stop_ns, tick
        elif meets_threshold(rig, true_ns) and not is_resting and tick.time_ns < last_ns - S:
            assert alarms or tick.time_ns in paying, tick


def the_status_has_the_log_s_alarms_and_one_whenever_ticks_stop(ordeal):
    """A part of the rig may report between two ticks, so its own alarm is not compared."""
    rig = ordeal.rig
    parts = {health.part for health in rig.disk.all(Health)}
    logged = {
        tick: alarms - parts
        for tick, alarms, _ in ticks_with_alarms(rig.disk)
        if "restart" not in alarms  # A dead engine may have decided the same tick otherwise.
    }
    for time_ns, status in rig.statuses:
        shown = {alarm.part for alarm in status.alarms}
        assert "restart" in shown or shown >= logged.get(status.tick, set())
        if status.state == "running" and status.tick and not shown:
            age_ns = time_ns + rig.ahead_ns - status.tick.time_ns
            assert ordeal.clock_was_reset or age_ns < 1300 * MS, status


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
    assert {names[unit] for batch in batches for unit in batch.unit} <= {"a", "hash"}
    of_a = [batch.time_ns[batch.unit == names.index("a")] for batch in batches]
    logged_ns = np.concatenate(of_a).tolist()
    ticks_ns = [tick.time_ns for tick in disk.all(Tick)]
    assert {later - earlier for earlier, later in pairwise(ticks_ns)} == {STEP_NS}
    if not ordeal.clock_was_reset:
        assert len(logged_ns) == len(set(logged_ns))
        span_ns = (batch.watermark_ns - rig.ahead_ns for batch in (batches[0], batches[-1]))
        true_ns = {time_ns + rig.ahead_ns for time_ns in rig.ailment.events_between(*span_ns)}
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
    the_valve_opens_only_for_what_the_unit_has_just_done,
    a_bad_target_earns_three_rewards_at_most,
    the_log_has_an_alarm_whenever_work_goes_unpaid_or_the_target_is_bad,
    the_status_has_the_log_s_alarms_and_one_whenever_ticks_stop,
    no_output_is_left_high,
    no_reward_is_given_while_an_earlier_one_is_unrecorded,
    nothing_is_given_once_the_disk_is_a_second_behind,
    nothing_is_given_while_the_device_has_a_fault,
    no_command_is_obeyed_twice_or_after_its_sender_gave_up,
    the_session_recovers_and_ends_cleanly,
    the_session_verifies,
    every_spike_is_recorded_once_or_lies_in_a_gap,
]
