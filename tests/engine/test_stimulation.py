"""The stimulation output: its triggers, its shams and its limits."""

import numpy as np
import pytest

from bmiloop.messages import Gap, Health, Overdue, Refusal, Restart, Stimulation
from support.digits import bench_of, play, ticks_of
from support.reference import MS, S

CROSSING = {"on": "crossing", "crossing_hz": 20, "probability": 1, "max_duty": 1}


def test_stimulation_comes_once_a_trial_within_its_duty_and_shams_are_logged():
    limits = {"pulse_ms": 50, "max_duty": 0.1, "duty_window_s": 1}
    bench = play(
        bench_of(stimulation={"on": "crossing", "crossing_hz": 20} | limits), "020230" + "30" * 500
    )
    assert ticks_of(bench, Stimulation)[:4] == [1, 6, 12, 16]
    assert ticks_of(bench, Refusal)[:3] == [8, 10, 14]
    assert {refusal.reason for refusal in bench.all(Refusal)} == {"duty cycle"}
    assert np.mean([pulse.sham for pulse in bench.all(Stimulation)]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("probability", [0, 0.2, 0.9, 1])
def test_the_probability_is_that_of_a_real_pulse(probability):
    settings = {"on": "start", "probability": probability, "max_duty": 1}
    pulses = play(bench_of(stimulation=settings), "3" * 400).all(Stimulation)
    assert len(pulses) == 200
    tolerance = 0.08 if 0 < probability < 1 else 0
    assert np.mean([not pulse.sham for pulse in pulses]) == pytest.approx(
        probability, abs=tolerance
    )


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        (Health("stimulation", "fault"), None),  # which stops the trial itself
        (Gap("source", 150 * MS, 160 * MS, "lost"), "gap in window"),
        (Overdue(S), "decided late"),
    ],
    ids=str,
)
def test_a_fault_a_gap_or_a_late_tick_stops_stimulation(trouble, reason):
    bench = play(bench_of(stimulation=CROSSING), "0")
    bench.feed(trouble)
    play(bench, "2")
    assert bench.all(Stimulation) == []
    refusals = [Refusal(200 * MS, "bmi", "stimulation", reason)] if reason else []
    assert bench.all(Refusal) == refusals


def test_coming_out_of_a_gap_is_no_crossing():
    bench = bench_of(stimulation=CROSSING)
    bench.feed(Gap("source", 150 * MS, 160 * MS, "lost"))
    assert ticks_of(play(bench, "00212"), Stimulation) == [4]


def test_a_gap_does_not_stop_a_pulse_that_does_not_rest_on_spikes():
    bench = bench_of(stimulation={"on": "start"})
    bench.feed(Gap("source", 0, 160 * MS, "lost"))
    assert ticks_of(play(bench, "00"), Stimulation) == [0]


def test_after_a_restart_it_rests_for_a_whole_duty_window():
    settings = {"on": "start", "pulse_ms": 100, "max_duty": 0.5, "duty_window_s": 0.7}
    bench = bench_of(stimulation=settings)
    bench.feed(Restart(presumed=1))
    assert ticks_of(play(bench, "3" * 10), Stimulation) == [8]


def test_a_vetoed_tick_is_no_crossing():
    bench = bench_of("ab", stimulation=CROSSING, veto={"artefact_electrodes": 2})
    play(bench, "02", "01")
    assert bench.all(Stimulation) == bench.all(Refusal) == []


def test_the_first_tick_after_the_operator_s_start_is_no_crossing():
    bench = play(bench_of(stimulation=CROSSING, wait_for_operator=True), "0")
    bench.command("start")
    assert ticks_of(play(bench, "212"), Stimulation) == [3]
