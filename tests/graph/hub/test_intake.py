"""From the sources' frames to the engine's inputs."""

import random

import numpy as np
import pytest
from msgspec.structs import replace

from bmiloop.graph.hub.intake import Intake
from bmiloop.graph.wire import Data
from bmiloop.messages import (
    Connected,
    ElectrodeSettings,
    End,
    Gap,
    Health,
    Overdue,
    Reward,
    Samples,
    Spikes,
    Tick,
)
from bmiloop.rig.addresses import wire_up
from support.bench import Bench, new_unit, spikes
from support.reference import MS, S

HOST_NS, HOUR = 777 * S, 3600 * S
LOST = "frames from the source were lost"
RESTARTED = "a process was restarted, or its frames were lost"
HELLO = Connected("source", "x", "spikes")


def intake_of(hand=None):
    intake = Intake(wire_up(["x"], hand, {}, None).sources, step_ns=100 * MS)
    take(intake, 0, Connected("hand", "y", "hand"), source="hand") if hand else None
    take(intake, 0, HELLO, new_unit("a"), new_unit("b"), spikes(0))
    return intake


def take(intake, at_ns, *messages, source="source", queued_ns=0, shed="", epoch=0, number=0):
    data = Data(list(messages), HOST_NS + at_ns, epoch, number)
    return [message for message, _ in intake.take(source, data, HOST_NS + at_ns + queued_ns, shed)]


def test_a_hands_clock_is_mapped_onto_the_spikes_despite_jitter_and_drift():
    intake, rng = intake_of(hand="y"), np.random.default_rng(0)
    for true_ns in range(0, 120 * S, 20 * MS):
        hand_ns = 9000 * S + round(true_ns * 1.0001)
        take(intake, true_ns + round(rng.exponential(5 * MS)), spikes(true_ns))
        sample = Samples("hand", "hand", np.array([hand_ns]), np.zeros(4, np.float32))
        at_ns = true_ns + round(rng.exponential(5 * MS))
        (mapped,) = take(intake, at_ns, spikes(hand_ns, source="hand"), sample, source="hand")
        assert true_ns < S or abs(mapped.time_ns[0] - true_ns) < 2 * MS


@pytest.mark.parametrize(("queued_ms", "overdue"), [(0, False), (99, False), (101, True)])
def test_a_tick_is_overdue_only_when_more_than_a_step_late(queued_ms, overdue):
    inputs = take(intake_of(), 100 * MS, spikes(100 * MS), queued_ns=queued_ms * MS)
    assert any(isinstance(m, Overdue) and m.before_ns > 100 * MS for m in inputs) == overdue


@pytest.mark.parametrize(
    "bad", [spikes(S, [1], unit=2), spikes(S, [1], unit=-1), spikes(10**18), spikes(S, [10**18])]
)
def test_impossible_spikes_leave_a_gap(bad):
    intake = intake_of()
    assert take(intake, 10 * MS, bad) == []
    gap, _ = take(intake, 20 * MS, spikes(20 * MS))
    assert (type(gap), gap.start_ns, gap.stop_ns) == (Gap, 0, 40 * MS)


def test_shed_data_leave_a_gap_but_their_units_are_kept():
    intake = intake_of()
    assert take(intake, 10 * MS, new_unit("c"), spikes(10 * MS, [1]), shed="full") == [
        new_unit("c")
    ]
    gap, batch = take(intake, 20 * MS, spikes(20 * MS, [15 * MS], unit=2))
    assert (gap, batch.unit.tolist()) == (Gap("source", 0, 40 * MS, "full"), [2])


@pytest.mark.parametrize(("clock_ns", "placed_ns"), [(5 * S, 5 * S), (30 * MS, 5030 * MS)])
def test_a_restarted_source_keeps_its_units_and_time_never_runs_back(clock_ns, placed_ns):
    intake = intake_of()
    take(intake, 2 * S, spikes(2 * S))
    take(intake, 5 * S, HELLO, new_unit("b"), new_unit("a"), epoch=1)
    gap, *_, batch = take(intake, 5 * S, spikes(clock_ns, [clock_ns] * 2, unit=[0, 1]), epoch=1)
    assert (gap.start_ns, gap.stop_ns > placed_ns) == (2 * S, True)
    assert (batch.unit.tolist(), batch.time_ns.tolist()) == ([1, 0], [placed_ns] * 2)


def test_data_that_waited_for_a_new_engine_are_kept_until_their_units_are_known():
    intake = Intake(wire_up(["x"], None, {}, None).sources, step_ns=100 * MS)
    for logged in (new_unit("a"), new_unit("b"), spikes(S)):
        intake.recall(logged, HOST_NS)
    assert take(intake, 0, spikes(1200 * MS, [1190 * MS])) == []
    *_, batch = take(intake, S, HELLO, new_unit("b"))
    assert (batch.unit.tolist(), batch.time_ns.tolist()) == ([1], [1190 * MS])


def test_frames_that_are_lost_on_the_way_leave_a_gap():
    intake = intake_of()
    take(intake, 10 * MS, spikes(10 * MS), number=1)
    assert take(intake, 400 * MS, spikes(400 * MS), number=40) == []
    _, gap, *_ = take(intake, 400 * MS, HELLO, new_unit("a"), new_unit("b"), number=40)
    assert (gap.start_ns, gap.stop_ns) == (10 * MS, 420 * MS)
    assert take(intake, 410 * MS, spikes(410 * MS), number=41)[0].watermark_ns == 410 * MS


def test_a_sample_from_the_future_is_dropped_and_a_clock_that_stays_there_is_followed():
    intake = intake_of()
    wild = Samples("source", "hand", np.array([3600 * S]), np.zeros(4, np.float32))
    assert take(intake, 0, wild) == []
    for at_ns in range(0, S, 10 * MS):
        inputs = take(intake, at_ns, spikes(3600 * S + at_ns))
    assert inputs[-1].watermark_ns == at_ns


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("down", ["source1", "source2"])
def test_ticks_go_on_in_a_gap_while_one_of_two_sources_is_down(down, backlog):
    (up,) = {"source1", "source2"} - {down}
    intake = Intake(wire_up(["x", "y"], None, {}, None).sources, step_ns=100 * MS)
    bench, logged = Bench(units=(), start_ns=None, target=f"{up}/a"), []

    def feed(inputs):
        logged.extend(inputs)
        bench.feed(*inputs)

    def fire(source, time_ns, queued_ns=0):
        batch = spikes(time_ns, [time_ns - 1], source=source)
        feed(take(intake, time_ns, batch, source=source, queued_ns=queued_ns))

    for source in ("source1", "source2"):
        feed(take(intake, 0, Connected(source, "", "spikes"), new_unit("a", source), source=source))
    outage = range(5 * S, 65 * S, 20 * MS)
    for now_ns in range(0, 70 * S, 20 * MS):
        for missed_ns in outage if backlog and now_ns == outage.stop else ():
            fire(down, missed_ns, queued_ns=now_ns - missed_ns)
        for source in [up] if now_ns in outage else ["source1", "source2"]:
            fire(source, now_ns)
        feed(list(intake.write_off(HOST_NS + now_ns)))
        assert now_ns - bench.engine.now_ns < 10.1 * S

    assert {tick.count for tick in bench.all(Tick)} == {20}
    paid_s = bench.times_s(Reward)
    assert min(paid_s) < 5 < 65 < max(paid_s)
    assert [s for s in paid_s if 5 < s < 64.9] == []
    batches = [m for m in logged if isinstance(m, Spikes) and m.source == down]
    assert sum(len(batch.time_ns) for batch in batches) == (3500 if backlog else 500)
    assert (np.diff([batch.watermark_ns for batch in batches]) >= 0).all()


def test_a_lone_source_is_waited_for():
    assert list(intake_of().write_off(HOST_NS + 3600 * S)) == []


def kinds(inputs):
    return [type(message).__name__ for message in inputs]


def hand_sample(time_ns, source="source", signal="hand"):
    return Samples(source, signal, np.array([time_ns]), np.zeros(4, np.float32))


def two_sources(guards_ms=(0, 0)):
    """The second one's clock is an hour ahead."""
    intake = Intake(wire_up(["x", "y"], None, {}, None).sources, step_ns=100 * MS)
    for name, origin_ns, guard_ms in zip(("source1", "source2"), (0, HOUR), guards_ms, strict=True):
        hello = Connected(name, "", "spikes", guard_ns=guard_ms * MS)
        first = spikes(origin_ns - guard_ms * MS, source=name)
        _, unit, _ = take(intake, 0, hello, new_unit("e#1", name), first, source=name)
        assert (unit.name, unit.electrode) == (f"{name}/e#1", f"{name}/e")
    return intake


def test_a_second_source_s_spikes_and_gaps_are_put_on_the_first_s_clock_despite_their_guards():
    intake = two_sources(guards_ms=(5, 20))
    gaps = [Gap("source2", HOUR + 1, HOUR + 2, "lost", electrode) for electrode in ("", "e")]
    batch = spikes(HOUR - 10 * MS, [HOUR - 15 * MS], source="source2")
    *gaps, batch = take(intake, 10 * MS, *gaps, batch, source="source2")
    assert gaps == [Gap("source2", 1, 2, "lost", electrode) for electrode in ("", "source2/e")]
    assert (batch.watermark_ns, *batch.time_ns, *batch.unit) == (-10 * MS, -15 * MS, 1)


def test_nothing_of_a_second_source_is_placed_until_both_clocks_are_known():
    for first in ("source1", "source2"):
        intake = Intake(wire_up(["x", "y"], None, {}, None).sources, step_ns=100 * MS)
        take(intake, 0, Connected("source1", "", "spikes"), source="source1")
        take(intake, 0, Connected("source2", "", "spikes"), source="source2")
        take(intake, 0, spikes(0, source=first), source=first)
        early = hand_sample(0, "source2"), Gap("source2", 0, 1, "")
        assert take(intake, 0, *early, source="source2") == []
        assert (intake.session_time_of(HOST_NS + 5), intake.host_time_of(5)) == (
            (5, HOST_NS + 5) if first == "source1" else (None, None)
        )


def test_a_restarted_second_source_is_mapped_anew_and_not_shifted():
    intake = two_sources()
    take(intake, S, spikes(S, source="source1"), source="source1")
    hello = Connected("source2", "", "spikes"), spikes(0, source="source2")
    _, gap, *_, batch = take(intake, S + 7, *hello, source="source2", epoch=1)
    assert (gap.reason, batch.watermark_ns) == (RESTARTED, S + 7)


def test_a_remote_source_s_own_host_clock_is_mapped_onto_ours():
    intake = Intake(wire_up(["remote"], None, {}, None).sources, step_ns=100 * MS)
    for time_ns, queued_ns, expected in ((0, 0, "Spikes"), (100 * MS, 101 * MS, "Overdue")):
        data = Data([HELLO, spikes(time_ns)], 86_400 * S + time_ns)
        _, (first, arrived_ns), *_ = intake.take("source", data, HOST_NS + time_ns + queued_ns)
        assert (kinds([first]), arrived_ns) == ([expected], HOST_NS + time_ns)


def test_a_hand_source_replaces_the_spike_source_s_hand_and_may_end_with_an_alarm():
    assert kinds(take(intake_of(), 0, hand_sample(0), End("over"))) == ["Samples", "End"]
    intake = intake_of(hand="y")
    taken = take(intake, 0, hand_sample(0), hand_sample(0, signal="lick"))
    assert [samples.signal for samples in taken] == ["lick"]
    assert take(intake, 0, new_unit("c"), spikes(0, [0], 9, "hand"), source="hand") == []
    assert intake.silence_ns("hand", HOST_NS + 5) == 5
    assert take(intake, 0, End("over"), source="hand") == [Health("hand", "alarm", "over")]
    assert intake.silence_ns("hand", HOST_NS + 5) == 0


def test_a_restarted_hand_s_clock_is_learned_anew():
    intake = intake_of(hand="y")
    for epoch, origin_ns in ((0, HOUR), (1, 0)):
        hello = Connected("hand", "y", "hand"), spikes(origin_ns, source="hand")
        sample = hand_sample(origin_ns, "hand")
        assert take(intake, 0, *hello, sample, source="hand", epoch=epoch)[-1].time_ns[0] == 0


@pytest.mark.parametrize(
    ("message", "is_taken"),
    [
        (spikes(60 * S), True),
        (spikes(60 * S + 1), False),
        (spikes(0, [0, 60 * S - 1]), True),
        (spikes(0, [0, 60 * S]), False),
        (spikes(0, [60 * S, 0]), False),
        (hand_sample(2 * S), True),
        (hand_sample(2 * S + 1), False),
    ],
)
def test_how_far_in_the_future_a_time_may_lie(message, is_taken):
    intake = intake_of()
    take(intake, S, HELLO, new_unit("a"), spikes(-HOUR), epoch=1)  # a reset, which is shifted
    if isinstance(message, Spikes):
        message = replace(message, watermark_ns=message.watermark_ns - HOUR)
    message = replace(message, time_ns=message.time_ns - HOUR)
    assert bool(take(intake, S, message, epoch=1)) == is_taken


def test_a_clock_is_taken_to_have_jumped_after_fifty_impossible_batches_in_a_row():
    intake, placed = intake_of(), []
    for n in range(1, 102):
        good = n == 50
        if take(intake, n * MS, spikes(n * MS + (0 if good else HOUR))):
            placed.append(n)
    assert placed == [50, 101]


@pytest.mark.parametrize(
    ("clock_ms", "shift_s"), [(4000, None), (3999, "1.1"), (6000, None), (6001, "-1.0")]
)
def test_a_restarted_clock_is_kept_if_it_is_within_a_second_of_where_it_should_be(
    clock_ms, shift_s
):
    intake = intake_of()
    _, gap, *_ = take(intake, 5 * S, HELLO, spikes(clock_ms * MS), epoch=1)
    assert gap.reason == RESTARTED + (f"; the clock's offset is now {shift_s} s" if shift_s else "")
    _, gap, *_ = take(intake, 6 * S, HELLO, spikes(6 * S), epoch=2)  # and no shift is left over
    assert gap.stop_ns == 6020 * MS


@pytest.mark.parametrize(
    ("clock_ns", "placed_ns"),
    [(S, S), (S - 1, 1100 * MS - 1), (2001 * S, 2001 * S), (2001 * S + 1, S + 1)],
)
def test_a_new_engine_keeps_a_clock_that_ran_on_for_up_to_20_000_steps(clock_ns, placed_ns):
    intake = Intake(wire_up(["x"], None, {}, None).sources, step_ns=100 * MS)
    for logged in (spikes(S), spikes(5 * S, source="no longer wired"), HELLO):
        intake.recall(logged, HOST_NS)
    assert (intake.resume_ns("source", HOST_NS), intake.silence_ns("source", HOST_NS + 5)) == (S, 5)
    assert take(intake, 0, HELLO, spikes(clock_ns))[-1].watermark_ns == placed_ns
    assert intake.resume_ns("source", HOST_NS + 7) == clock_ns + 7


def test_a_restarted_clock_is_never_placed_before_the_last_watermark():
    intake = intake_of()
    take(intake, S, spikes(S))
    assert take(intake, S - 150 * MS, HELLO, spikes(0), epoch=1)[-1].watermark_ns == S


def test_only_the_master_goes_on_from_the_log_since_the_others_have_clocks_of_their_own():
    intake = Intake(wire_up(["x", "y"], None, {}, None).sources, step_ns=100 * MS)
    intake.recall(spikes(S, source="source2"), HOST_NS)
    assert intake.resume_ns("source2", HOST_NS) is None


def test_samples_and_gaps_are_dropped_while_their_clock_is_unknown_or_data_are_shed():
    intake, timed = intake_of(), (hand_sample(0), Gap("source", 0, 1, ""))
    assert kinds(take(intake, 0, *timed)) == ["Samples", "Gap"]
    assert take(intake, 0, *timed, shed="full") == []
    assert take(intake, 0, HELLO, *timed, epoch=1) == [HELLO]


def test_a_batch_is_overdue_if_any_tick_in_it_is_or_its_own_end():
    for previous_ms, watermark_ms, queued_ms, is_overdue in (
        (0, 200, 0, False),
        (0, 200, 1, True),
        (99, 201, 0, True),
        (100, 201, 0, False),
        (0, 50, 100, False),
        (0, 50, 101, True),
    ):
        intake = intake_of()
        take(intake, previous_ms * MS, spikes(previous_ms * MS))
        at_ns = watermark_ms * MS
        *before, _ = take(intake, at_ns, spikes(at_ns), queued_ns=queued_ms * MS)
        assert before == ([Overdue(at_ns + (queued_ms - 100) * MS)] if is_overdue else [])


def test_all_of_a_backlog_that_a_new_start_begins_in_is_overdue():
    intake = intake_of()
    take(intake, 5 * S, HELLO, spikes(4900 * MS), epoch=1)
    assert take(intake, 5 * S, spikes(5050 * MS), epoch=1)[0] == Overdue(5050 * MS + 1)
    late = take(intake, 5 * S, spikes(5060 * MS), epoch=1, queued_ns=S)
    assert late[0] == Overdue(5960 * MS)


def test_every_hole_among_the_frames_that_wait_for_a_greeting_leaves_a_gap():
    intake = intake_of()
    for number in (2, 3, 5):
        batch = spikes(number * 10 * MS, [0], unit=2)
        assert take(intake, number * 10 * MS, new_unit("c"), batch, number=number) == []
    assert not intake.is_greeted("source")
    inputs = take(intake, 60 * MS, HELLO, *map(new_unit, "abc"), number=6)
    inputs += take(intake, 70 * MS, new_unit("d"), spikes(70 * MS, [0], unit=3), number=7)
    inputs += take(intake, 80 * MS, spikes(80 * MS), number=8)
    assert [(m.start_ns // MS, m.stop_ns // MS) for m in inputs if isinstance(m, Gap)] == [
        (0, 40),
        (30, 70),
        (50, 90),
    ]
    assert [u for m in inputs if isinstance(m, Spikes) for u in m.unit] == [2, 2, 2, 3]


@pytest.mark.parametrize(("number", "has_gap"), [(1, False), (2, True)])
def test_a_second_greeting_leaves_a_gap_only_if_frames_were_lost_before_it(number, has_gap):
    intake = intake_of()
    take(intake, 10 * MS, spikes(10 * MS), number=1)
    take(intake, 20 * MS, HELLO, new_unit("a"), number=number)
    inputs = take(intake, 30 * MS, spikes(30 * MS), number=number + 1)
    assert kinds(inputs) == (["Gap", "Spikes"] if has_gap else ["Spikes"])


def test_a_stray_frame_of_another_start_of_the_source_is_never_used():
    intake = intake_of()
    assert take(intake, 10 * MS, spikes(10 * MS), epoch=1, number=1) == []
    assert (intake.is_greeted("source", 0), intake.is_greeted("source", 1)) == (True, False)
    assert take(intake, 20 * MS, HELLO, epoch=2) == [HELLO]


def test_held_frames_are_used_once():
    intake = intake_of()
    for number, held in ((2, 1), (9, 1), (12, 0)):
        if held:
            take(intake, number * MS, spikes(number * MS), number=number)
        assert kinds(take(intake, number * MS, HELLO, number=number)).count("Spikes") == held


def test_a_unit_beyond_the_limit_leaves_a_gap_and_a_restart_may_list_fewer(monkeypatch):
    monkeypatch.setattr("bmiloop.graph.hub.numbering.MAX_UNITS", 3)
    intake = intake_of()
    take(intake, 0, spikes(0, [0]))
    assert take(intake, 0, new_unit("c"), new_unit("d")) == [new_unit("c")]
    assert [kinds(take(intake, 0, spikes(0, [0], unit))) for unit in (2, 3)] == [["Spikes"], []]
    assert take(intake, 0, HELLO, spikes(0, [0]), epoch=1) == [HELLO]


@pytest.mark.parametrize(
    ("heard_ms", "now_ms", "is_written_off"),
    [(10_000, 10_000, False), (9001, 10_001, True), (9000, 10_001, False)],
)
def test_a_source_is_written_off_after_ten_seconds_if_another_is_alive(
    heard_ms, now_ms, is_written_off
):
    intake, now_ns = two_sources(), now_ms * MS
    take(intake, heard_ms * MS, spikes(heard_ms * MS, source="source1"), source="source1")
    inputs = list(intake.write_off(HOST_NS + now_ns))
    gap = Gap("source2", 0, now_ns - S, "the source sent no data")
    assert inputs[:2] == ([gap, Overdue(now_ns - 100 * MS)] if is_written_off else [])
    assert list(intake.write_off(HOST_NS + now_ns)) == []


def test_a_source_that_is_behind_but_still_sends_is_waited_for():
    intake = two_sources()
    take(intake, 20 * S, spikes(20 * S, source="source1"), source="source1")
    take(intake, 10 * S + 1, spikes(HOUR, source="source2"), source="source2")
    assert list(intake.write_off(HOST_NS + 20 * S)) == []
    assert kinds(intake.write_off(HOST_NS + 20 * S + 1)) == ["Gap", "Overdue", "Spikes"]
    for watermark_ns, expected in (
        (19 * S, ["Spikes"]),
        (19 * S + 1, ["Gap", "Overdue", "Spikes"]),
    ):
        batch = spikes(HOUR + watermark_ns, source="source2")
        inputs = take(intake, 20 * S, batch, source="source2")
        assert (kinds(inputs), inputs[-1].watermark_ns) == (expected, 19 * S + 1)
    assert inputs[0].start_ns == 19 * S + 1


def test_a_local_source_s_delay_is_not_taken_for_an_offset_of_its_clock():
    intake = Intake(wire_up(["x"], None, {}, None).sources, step_ns=100 * MS)
    take(intake, 0, HELLO, spikes(0), queued_ns=S)
    assert kinds(take(intake, 100 * MS, spikes(100 * MS), queued_ns=S)) == ["Overdue", "Spikes"]


def test_nothing_is_written_off_before_the_master_is_heard_and_never_a_hand():
    intake = Intake(wire_up(["x", "y"], None, {}, None).sources, step_ns=100 * MS)
    intake.recall(spikes(0, source="source1"), HOST_NS)
    take(intake, 20 * S, Connected("source2", "", "spikes"), spikes(0), source="source2")
    assert list(intake.write_off(HOST_NS + 20 * S)) == []
    intake = intake_of(hand="y")
    take(intake, 0, spikes(0, source="hand"), source="hand")
    take(intake, 20 * S, spikes(20 * S))
    assert list(intake.write_off(HOST_NS + 20 * S)) == []


def test_a_stray_frame_leaves_no_gap_in_the_source_that_goes_on():
    intake = intake_of()
    take(intake, 10 * MS, spikes(10 * MS), epoch=1, number=1)
    assert kinds(take(intake, 10 * MS, spikes(10 * MS), number=1)) == ["Spikes"]


def test_a_hand_whose_clock_jumps_is_followed_too():
    intake = intake_of(hand="y")
    for n in range(52):
        time_ns = n * MS + (HOUR if n else 0)
        batch = spikes(time_ns, source="hand"), hand_sample(time_ns, "hand")
        inputs = take(intake, n * MS, *batch, source="hand")
    assert [sample.time_ns.tolist() for sample in inputs] == [[51 * MS]]


def test_a_frame_lost_just_before_a_greeting_may_have_named_a_unit():
    intake = intake_of()
    take(intake, 20 * MS, HELLO, new_unit("a"), number=1)
    assert take(intake, 30 * MS, spikes(30 * MS), number=2)[0].reason == LOST


@pytest.mark.parametrize("held", [[], [5, 6]])
def test_after_a_restart_only_a_real_hole_is_put_down_to_lost_frames(held):
    intake = intake_of()
    for number in held:
        take(intake, number * MS, spikes(number * MS), epoch=1, number=number)
    inputs = take(intake, 6 * MS, HELLO, epoch=1, number=6)
    inputs += take(intake, 7 * MS, spikes(7 * MS), epoch=1, number=7)
    assert [message.reason for message in inputs if isinstance(message, Gap)] == [RESTARTED]


def test_the_tick_just_after_the_last_watermark_counts_for_lateness():
    intake = intake_of()
    take(intake, 100 * MS - 1, spikes(100 * MS - 1))
    assert kinds(take(intake, 201 * MS, spikes(201 * MS))) == ["Overdue", "Spikes"]


def test_30_s_of_frames_can_wait_for_a_greeting_and_older_ones_leave_a_gap():
    intake = intake_of()
    for number in range(2, 3003):
        take(intake, number * 10 * MS, spikes(number * 10 * MS), number=number)
    _, gap, _, first, *_ = take(intake, 31 * S, HELLO, number=3002)
    assert (gap.start_ns, first.watermark_ns) == (0, 30 * MS)


def test_a_backlog_after_lost_frames_is_not_taken_for_a_reset_of_the_clock():
    intake = intake_of()
    take(intake, 3 * S, spikes(100 * MS), number=9)
    _, gap, overdue, batch = take(intake, 3 * S, HELLO, number=9)
    assert (gap.reason, overdue.before_ns, batch.watermark_ns) == (LOST, 2900 * MS, 100 * MS)


@pytest.mark.parametrize(
    ("domains", "ahead_ns", "is_exact"),
    [
        (("PTP", "PTP"), 0, True),
        (("PTP", ""), 0, False),
        (("", ""), 0, False),
        (("PTP", "PTP"), HOUR, False),  # they say so, but are not locked
    ],
)
def test_hubs_that_share_a_clock_keep_their_own_times(domains, ahead_ns, is_exact):
    intake, rng = Intake(wire_up(["x", "y"], None, {}, None).sources, 100 * MS), random.Random(0)

    def send(hub, at_ns, *messages):
        data = Data(list(messages), HOST_NS + at_ns, clock_domain=domains[hub - 1])
        return [message for message, _ in intake.take(f"source{hub}", data, data.host_ns)]

    for hub in (1, 2):
        send(hub, 0, Connected(f"source{hub}", "", "spikes"), new_unit("ch1#1"))
    errors_ns = set()
    for true_ns in range(0, 2 * S, 10 * MS):
        send(1, true_ns + rng.randrange(MS), spikes(true_ns))
        own_ns = true_ns + ahead_ns
        *_, batch = send(2, true_ns + 2 * MS + rng.randrange(MS), spikes(own_ns, [own_ns - 7]))
        errors_ns.add(int(batch.time_ns[0]) - (true_ns - 7))
    assert errors_ns == {0} if is_exact else MS < min(errors_ns) <= max(errors_ns) < 3 * MS
    (kept,) = send(2, 2 * S, ElectrodeSettings("source2", "ch1", -60, "", "", "{}"))
    assert kept.electrode == "source2/ch1"
