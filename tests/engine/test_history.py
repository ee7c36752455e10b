"""The history of firing that a target is drawn from and a threshold is fitted to."""

import tracemalloc

import numpy as np
import pytest

from bmiloop.engine.history import History
from bmiloop.messages import Gap, Tick
from support.bench import Bench, spikes
from support.digits import bench_of, play
from support.reference import MS, S

REST_THEN_BMI = [{"kind": "rest", "duration_s": 12}, {"kind": "bmi"}]


@pytest.mark.parametrize(("step_ns", "n_kept"), [(S, 600), (MS, 30_000)])
def test_it_keeps_ten_minutes_and_30_000_ticks_at_most(step_ns, n_kept):
    history = History(step_ns)
    for row in np.arange(n_kept + 5, dtype=np.int32).reshape(-1, 1):
        history.append(row)
    assert history.unit_counts(0, 10**6).tolist() == list(range(5, n_kept + 5))


def test_a_unit_counts_as_silent_before_it_appeared_and_the_others_keep_their_past():
    history = History(S)
    assert (history.unit_counts(0, 9).tolist(), max(history.mean_counts(9))) == ([], 0)
    history.append(np.int32([3]))
    assert history.mean_counts(9)[0] == 3
    history.append(np.full(50, 1, np.int32))
    assert [history.unit_counts(n, 9).tolist() for n in (0, 49, 99)] == [[3, 1], [0, 1], [0, 0]]


def first_threshold_hz(bench):
    return next(tick.threshold_hz for tick in bench.all(Tick) if tick.block == "bmi")


def test_a_vetoed_window_is_no_part_of_the_baseline():
    def fitted_hz(**veto):
        bench = bench_of("ab", threshold_hz="baseline", blocks=REST_THEN_BMI, veto=veto)
        burst, beside = "1" * 50 + "9" + "1" * 9, "0" * 50 + "1" + "0" * 9
        return first_threshold_hz(play(bench, burst * 2 + "1", beside * 2 + "0"))

    assert (fitted_hz(), fitted_hz(artefact_electrodes=2)) == (90, 20)


def test_a_dead_electrode_s_silence_is_no_part_of_the_history():
    keys = {"rule": {"side": "below"}, "veto": {"silent_ms": 100}, "threshold_hz": 5}
    bench = bench_of(auto={"memory_s": 10, "every_s": 0.1, "rewards_per_min": 300}, **keys)
    play(bench, "5" * 100 + "0" * 100)
    bench.command("threshold", "auto")
    assert play(bench, "5" * 5).engine.state().threshold_hz == 50


def test_ticks_in_a_gap_do_not_bring_the_next_fit_nearer():
    bench = bench_of(threshold_hz=900, auto={"every_s": 1})
    play(bench, "1" * 120)
    bench.command("threshold", "auto")
    bench.feed(Gap("source", 12 * S, 13_500 * MS, "lost"))
    # It begins at 14.5 s, and takes a tick for the readings and one for each of two candidates.
    assert play(bench, "1" * 30).events("threshold")[0].time_ns == 14_800 * MS


@pytest.mark.parametrize(("rest_s", "how"), [(9.9, "auto.start_hz"), (10, "from the baseline")])
def test_a_threshold_is_fitted_only_to_ten_seconds_of_firing_or_more(rest_s, how):
    blocks = [{"kind": "rest", "duration_s": rest_s}, {"kind": "bmi"}]
    bench = play(bench_of(threshold_hz="baseline", blocks=blocks), "1" * 101)
    assert how in bench.events("threshold")[0].text


def test_a_first_block_s_baseline_is_its_first_window():
    bench = play(bench_of(target="random", draw={"min_hz": 10, "max_hz": 10}), "1")
    assert [event.value for event in bench.events("target")] == ["a"]
    assert len(play(bench, "11").events("target")) == 1


def test_a_failed_draw_is_tried_again_every_fifty_ticks_on_recent_firing():
    blocks = [{"kind": "rest", "duration_s": 30}, {"kind": "bmi"}]
    keys = {"draw": {"min_hz": 10, "max_hz": 20}, "auto": {"memory_s": 10}, "blocks": blocks}
    bench = play(bench_of(target="random", **keys), "0" * 340 + "1" * 120)
    assert [event.time_ns for event in bench.events("target")] == [45 * S]


def test_a_failed_draw_says_what_can_be_given_in_its_place():
    one, two = Bench(target="random"), Bench(ensemble={"up": ["random"]})
    for bench in (one, two):
        bench.feed(spikes(S))
    assert "20 Hz. Name a target to go on" in one.events("no_target")[0].text
    assert "20 Hz. Name its members to go on" in two.events("no_target")[0].text


def test_a_long_session_takes_no_more_memory_once_the_history_is_full():
    engine = Bench(map(str, range(500)), step_ms=10_000, blocks=[{"kind": "rest"}]).engine
    engine.step(spikes(1000 * S))
    tracemalloc.start()
    for time_s in range(1010, 5000, 10):
        engine.step(spikes(time_s * S))
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 400_000  # The counts of these ticks take twice that.
