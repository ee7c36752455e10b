import numpy as np
import pytest

from bmiloop.graph.intake import Intake
from bmiloop.graph.wire import Data
from bmiloop.messages import Connected, Gap, Overdue, Samples, Spikes
from bmiloop.rig.wiring import wire_up
from support.bench import new_unit, spikes
from support.reference import MS, S

HOST_NS = 777 * S


def intake_of(hand=None):
    intake = Intake(wire_up(["x"], hand, {}, None).sources, step_ns=100 * MS)
    take(intake, 0, new_unit("a"), new_unit("b"), spikes(0))
    return intake


def take(intake, at_ns, *messages, source="source", queued_ns=0, shed=""):
    data = Data(list(messages), HOST_NS + at_ns)
    return list(intake.take(source, data, HOST_NS + at_ns + queued_ns, shed))


def test_a_hands_clock_is_mapped_onto_the_spikes_despite_jitter_and_drift():
    intake, rng = intake_of(hand="y"), np.random.default_rng(0)
    for true_ns in range(0, 300 * S, 20 * MS):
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
    assert (type(gap), gap.start_ns, gap.stop_ns) == (Gap, 0, 20 * MS)


def test_shed_data_leave_a_gap_but_their_units_are_kept():
    intake = intake_of()
    assert take(intake, 10 * MS, new_unit("c"), spikes(10 * MS, [1]), shed="full") == [
        new_unit("c")
    ]
    gap, batch = take(intake, 20 * MS, spikes(20 * MS, [15 * MS], unit=2))
    assert (gap, batch.unit.tolist()) == (Gap("source", 0, 20 * MS, "full"), [2])


def test_a_source_that_starts_again_keeps_its_units_whatever_their_new_order():
    again = Connected("source", "x", "spikes"), new_unit("b"), new_unit("a")
    inputs = take(intake_of(), 10 * MS, *again, spikes(10 * MS, [1, 2], unit=[0, 1]))
    assert [type(message) for message in inputs] == [Connected, Spikes]
    assert inputs[1].unit.tolist() == [1, 0]
