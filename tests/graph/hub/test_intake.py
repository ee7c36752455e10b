import numpy as np
import pytest

from bmiloop.graph.hub.intake import Intake
from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, Gap, Overdue, Reward, Samples, Spikes, Tick
from bmiloop.rig.addresses import wire_up
from support.bench import Bench, new_unit, spikes
from support.reference import MS, S

HOST_NS = 777 * S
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
