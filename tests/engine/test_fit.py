"""The automatic threshold holds its rate, or says that it cannot."""

import random

import numpy as np
import pytest

from bmiloop.engine import conditioning, fit, predict
from bmiloop.engine.predict import block_to_predict
from bmiloop.engine.reading import Reading
from bmiloop.engine.remeasure import readings_of_trains
from bmiloop.engine.rule import make_goal
from bmiloop.engine.threshold import Aim, Threshold
from bmiloop.messages import Gap, Phase, Reward, Tick
from support.bench import Bench, poisson_train, protocol
from support.reference import MS, S

BASELINE_THEN_BMI = [{"kind": "rest", "duration_s": 60}, {"kind": "bmi"}]


def fitted_hz(monkeypatch, hits_at, aim, side="above"):
    """The search over made-up counts of hits in 100 ticks, at these thresholds."""

    class Counter:
        def __init__(self, _, goal):
            self.run = lambda _: hits_at.get(goal.threshold_hz, 0)

    monkeypatch.setattr(fit, "HitCounter", Counter)
    readings = [Reading(0, 0, hz) for hz in [*hits_at, *[next(iter(hits_at))] * 100][:100]]
    work = fit.fit_threshold(readings, Aim(*(hits / 100 for hits in aim)), side, protocol())
    with pytest.raises(StopIteration) as done:
        while True:
            next(work)
    return done.value.value


@pytest.mark.parametrize(
    ("hits_at", "aim", "expected_hz"),
    [
        ({5: 30, 10: 20, 20: 7}, [10], 20),
        ({5: 30, 10: 20, 20: 7}, [15], 10),
        ({5: 40, 50: 40}, [12], 52.5),  # beyond every rate seen
        ({5: 40, 50: 40}, [18, 12], 50),  # a large debt must be repaid
        ({5: 40, 10: 13, 20: 0}, [7, 0, 12], 20),
        ({5: 0, 10: 12, 20: 30, 30: 12, 40: 3}, [12], 30),  # of two that serve, the harder
        ({5: 0, 10: 9, 20: 0, 30: 7, 40: 8, 50: 7, 60: 1}, [12], 40),  # the peak, not a lucky one
        ({5: 0, 10: 0}, [12], 5),
        ({hz: 100 - hz for hz in range(5, 100)}, [37], 63),
        ({5: 50, 10_000: 40}, [12], 10_000),
    ],
)
def test_the_search_finds_the_hardest_threshold_that_serves(monkeypatch, hits_at, aim, expected_hz):
    assert fitted_hz(monkeypatch, hits_at, aim) == expected_hz


def test_a_threshold_below_is_tried_under_every_rate_seen(monkeypatch):
    assert fitted_hz(monkeypatch, {20: 40, 10: 40}, [12], "below") == 7.5


def draw_case(seed):
    rng = random.Random(seed)
    n_up, n_down = rng.choice([(1, 0), (1, 0), (2, 0), (1, 1), (2, 2), (1, 3)])
    rates_hz = [rng.choice([1, 3, 8, 20, 45, 80]) for _ in range(n_up + n_down)]
    usual_hz = sum(rates_hz[:n_up]) - sum(rates_hz[n_up:])
    side = rng.choice(["above", "above", "below", "band", "both"])
    names = [f"u{n}" for n in range(len(rates_hz))]
    rule = {
        "side": side,
        "origin_hz": usual_hz if side == "both" else rng.choice([0, usual_hz]),
        "hold_ms": rng.choice([0, 0, 300]),
        "return_to": rng.choice([None, None, 0.5]),
        **rng.choice([{}, {"limit_ms": 10_000, "timeout_ms": 2000}]),
    }
    keys = {
        "ensemble": {"up": names[:n_up], "down": names[n_up:]},
        "rule": rule,
        "window_ms": rng.choice([200, 400, 400, 1000]),
        "auto": {"rewards_per_min": rng.choice([3, 6, 12, 12, 25])},
    }
    return dict(zip(names, rates_hz, strict=True)), keys


def judge(seed, minutes):
    """Which of the three promises holds, if any; and the share of the time with an alarm."""
    rates_hz, keys = draw_case(seed)
    stop_s, rng = 60 + 60 * minutes, np.random.default_rng(seed)
    trains = {name: poisson_train(rng, hz, 0, stop_s) for name, hz in rates_hz.items()}
    bench = Bench(trains, seed, threshold_hz="auto", blocks=BASELINE_THEN_BMI, **keys)
    for until_s in range(10, stop_s + 1, 10):
        bench.feed_trains(until_s, *trains.values())
    asked = keys["auto"]["rewards_per_min"] * minutes
    miss = abs(len(bench.all(Reward)) - asked)
    spans_s = [span for part in ("threshold", "veto") for span in bench.alarm_spans_s(part)]
    alarmed = sum((stop or stop_s) - start for start, stop in spans_s) / (60 * minutes)
    if miss <= 0.2 * asked:
        return "within 20%", alarmed
    if bench.alarms and alarmed > 0.5:
        return "alarm", alarmed
    experiment = bench.engine.protocol
    readings, block = (
        readings_of_trains(experiment, trains, 60 * S, stop_s * S),
        block_to_predict(experiment),
    )
    seen_hz = {reading.rate_hz for reading in readings if reading.can_earn}
    goals = (make_goal(experiment, experiment.rule.side, hz) for hz in seen_hz)
    fixed = (predict.predict_rewards(experiment, block, goal, readings, seed) for goal in goals)
    is_as_near = miss <= min(abs(len(rewards) - asked) for rewards in fixed)
    return "as near as the best fixed" if is_as_near else None, alarmed


@pytest.mark.parametrize(
    "seed", [n if n == 1 else pytest.param(n, marks=pytest.mark.long) for n in range(200)]
)
def test_over_a_grid_the_rate_is_held_or_an_alarm_stands(seed):
    assert judge(seed, minutes=10)[0], draw_case(seed)


def test_the_alarm_stands_while_the_rate_is_out_of_reach_and_no_longer():
    rng = np.random.default_rng(0)
    train = np.append(poisson_train(rng, 0.4, 0, 200), poisson_train(rng, 10, 200, 400))
    bench = Bench(threshold_hz="auto", blocks=BASELINE_THEN_BMI)
    bench.feed_trains(400, train)
    ((start_s, stop_s),) = bench.alarm_spans_s("threshold")
    assert 100 < start_s < 125 < 200 < stop_s < 230
    assert bench.events("alarm")[0].text.endswith("12 rewards a minute: the target earns fewer.")


def test_so_it_does_if_too_many_are_earned_until_the_operator_takes_over():
    bench = Bench(threshold_hz="auto", rule={"side": "below"}, auto={"rewards_per_min": 6})
    bench.feed_trains(100, poisson_train(np.random.default_rng(0), 3, 0, 100))
    assert bench.engine.state().alarms[0].text.endswith("the target earns more.")
    bench.command("threshold", "0")
    assert bench.alarms == []


@pytest.mark.parametrize("check_target", [True, False])
def test_noise_during_a_pause_does_not_move_it(check_target):
    rng = np.random.default_rng(0)
    bench = Bench(threshold_hz="auto", veto={"check_target": check_target})
    bench.feed_trains(60, poisson_train(rng, 10, 0, 60))
    bench.command("pause")
    bench.feed_trains(120, poisson_train(rng, 300 if check_target else 100, 60, 119))
    bench.command("resume")
    bench.feed_trains(180, poisson_train(rng, 10, 119, 180))
    assert max(tick.threshold_hz for tick in bench.all(Tick)) <= 25


@pytest.fixture
def work(monkeypatch):
    """How many readings the fits have run over since it was last emptied."""
    done, run = [], predict.HitCounter.run

    def counted_run(counter, readings):
        done.append(len(readings))
        return run(counter, readings)

    monkeypatch.setattr(predict.HitCounter, "run", counted_run)
    return done


def test_a_refit_over_ten_minutes_takes_only_a_slice_of_work_on_any_tick(work):
    train = poisson_train(np.random.default_rng(0), 20, 0, 620)
    blocks = [{"kind": "rest", "duration_s": 600}, {"kind": "bmi"}]
    bench = Bench(threshold_hz="auto", auto={"memory_s": 600}, blocks=blocks)
    bench.feed_trains(602, train)
    per_tick = []
    for tick in range(6021, 6200):
        work.clear()
        bench.feed_trains(tick / 10, train)
        per_tick.append(sum(work))
    assert max(per_tick) == 600 < 30_000 < sum(per_tick)


@pytest.mark.parametrize("output", ["reward", "stimulation"])
def test_the_first_fit_and_the_trials_wait_for_a_pulse_to_end(output, work):
    blocks = [{"kind": "rest", "duration_s": 11}, {"kind": "observation", "trials": 1}]
    keys = {"stimulation": {"on": "reward", "pulse_ms": 350}, "reward": {"pulse_ms": 350}}
    bench = Bench(
        threshold_hz="baseline",
        iti_ms=0,
        observation={"rewards_per_min": 100},
        blocks=[*blocks, {"kind": "bmi"}],
        **{output: keys[output]},
    )
    bench.feed_trains(16, poisson_train(np.random.default_rng(0), 20, 0, 16))
    ready_ns = bench.all(Reward)[0].time_ns + 400 * MS
    assert bench.events("threshold")[0].time_ns == ready_ns
    assert next(phase.time_ns for phase in bench.all(Phase) if phase.trial == 2) == ready_ns


@pytest.mark.parametrize(
    ("command", "least_hz", "most_hz"),
    [
        (("note", "which changes nothing"), 60, 120),
        (("threshold", "77"), 77, 77),
        (("target", "b"), 5, 30),
        (("set", "auto.min_hz=200"), 300, 300),
        (("next",), 300, 300),
    ],
    ids=str,
)
def test_a_fit_in_progress_is_dropped_when_what_it_was_for_changes(command, least_hz, most_hz):
    trains = [poisson_train(np.random.default_rng(0), hz, 0, 20) for hz in (60, 8)]
    blocks = [{"kind": "bmi", "label": label} for label in "AB"]
    bench = Bench("ab", threshold_hz=300, auto={"every_s": 2}, blocks=blocks)
    bench.feed_trains(15, *trains)
    bench.command("threshold", "auto")
    bench.feed_trains(17.1, *trains)
    bench.command(*command)
    bench.feed_trains(17.2, *trains)  # in which a new target gets a fit of its own
    before_hz = bench.engine.state().threshold_hz
    bench.feed_trains(18.9, *trains)
    after_hz = bench.engine.state().threshold_hz
    assert least_hz <= after_hz <= most_hz
    assert (after_hz == before_hz) == (command[0] != "note")


def test_a_changed_wanted_rate_is_held_from_then_on():
    train = poisson_train(np.random.default_rng(0), 20, 0, 260)
    bench = Bench(threshold_hz="auto", auto={"rewards_per_min": 3}, blocks=BASELINE_THEN_BMI)
    bench.feed_trains(80, train)
    bench.command("set", "auto.rewards_per_min=24")
    bench.feed_trains(260, train)
    assert sum(time_s > 80 for time_s in bench.times_s(Reward)) == pytest.approx(72, rel=0.2)


def account(n_misses, n_hits=0, **auto):
    """An automatic threshold that wants a hit in eight ticks, and may owe eight hits."""
    auto = {"rewards_per_min": 75, "memory_s": 12.8} | auto
    threshold = Threshold(protocol(threshold_hz="auto", auto=auto))
    for hit in [False] * n_misses + [True] * n_hits:
        threshold.count_tick(hit)
    return threshold


@pytest.mark.parametrize(
    ("n_misses", "n_hits", "allowed"),
    [(32, 0, (0, np.inf)), (33, 0, (1 / 8, np.inf)), (0, 4, (0, np.inf)), (0, 5, (0, 1 / 8))],
)
def test_from_half_the_bound_on_a_fit_must_repay(n_misses, n_hits, allowed):
    aim = account(n_misses, n_hits).begin_fit()
    assert aim[1:] == allowed
    assert not aim.miss(1 / 8)[0]


@pytest.mark.parametrize(
    ("n_misses", "n_hits", "miss"),
    [
        (87, 0, None),
        (88, 0, "fewer"),
        (88, 9, "fewer"),
        (88, 10, None),
        (0, 12, None),
        (0, 13, "more"),
    ],
)
def test_a_miss_lasts_from_three_hits_beyond_the_bound_until_the_account_is_even(
    n_misses, n_hits, miss
):
    threshold = account(n_misses, n_hits)
    assert threshold.miss == miss
    threshold.fix(20)
    assert threshold.miss is None


QUICK_TO_MISS = {"threshold_hz": "auto", "auto": {"rewards_per_min": 300, "memory_s": 10}}


@pytest.mark.parametrize(
    ("is_gap", "alarms"), [(False, ["threshold", "veto"]), (True, ["gap", "veto"])]
)
def test_the_hits_of_vetoed_ticks_are_owed_and_those_of_a_gap_are_not(is_gap, alarms):
    blocks = [{"kind": "bmi", "duration_s": 8}, {"kind": "rest"}]
    bench = Bench(veto={"hand_mm_per_s": 50}, blocks=blocks, **QUICK_TO_MISS)
    bench.feed(*(Gap("source", s * S, (s + 1) * S, "lost") for s in range(8) if is_gap))
    bench.feed_trains(8, [])
    assert sorted(bench.alarms) == alarms
    assert not any(event.text.endswith("more.") for event in bench.events("alarm"))
    bench.feed_trains(9, [])
    assert "threshold" not in bench.alarms


def test_a_bad_unit_is_neither_owed_for_nor_learned_from_nor_called_a_miss():
    rng = np.random.default_rng(0)
    train = np.append(poisson_train(rng, 40, 0, 12), poisson_train(rng, 40, 30, 32))
    bench = Bench(**QUICK_TO_MISS, iti_ms=0, reward={"min_interval_ms": 0})
    bench.feed_trains(14, train)
    before_hz = bench.engine.state().threshold_hz
    bench.feed_trains(30, train)
    assert (bench.alarms, bench.engine.state().threshold_hz) == (["unit a"], before_hz)
    bench.feed_trains(32, train)
    assert bench.engine.state().threshold_hz >= 25


def test_the_noise_of_a_bad_unit_is_no_part_of_a_later_fit():
    rng = np.random.default_rng(0)
    spans = (10, 0, 30), (300, 30, 50), (10, 50, 100)
    bench = Bench(threshold_hz="auto", auto={"memory_s": 120})
    bench.feed_trains(100, np.concatenate([poisson_train(rng, *span) for span in spans]))
    assert bench.alarm_spans_s("unit a")[0][1] < 70
    assert bench.engine.state().threshold_hz <= 25


@pytest.mark.parametrize("after", [range(12 * S, 40 * S, MS), []], ids=["noise", "lost"])
def test_no_hit_is_owed_for_the_time_in_which_a_unit_was_bad(after):
    rng = np.random.default_rng(0)
    train = np.concatenate([poisson_train(rng, 40, 0, 12), after, poisson_train(rng, 40, 40, 60)])
    keys = {"auto": {"rewards_per_min": 30, "memory_s": 10}, "iti_ms": 1000}
    bench = Bench(threshold_hz="auto", **keys)
    bench.feed_trains(60, train)
    assert (len(bench.alarm_spans_s("unit a")), bench.alarm_spans_s("threshold")) == (1, [])


def test_no_fit_begins_while_one_unit_of_an_ensemble_is_overdue(work):
    rng = np.random.default_rng(0)
    trains = poisson_train(rng, 40, 0, 12), poisson_train(rng, 40, 0, 15)
    bench = Bench("ab", ensemble={"up": "a,b"}, threshold_hz="auto", auto={"every_s": 0.1})
    bench.feed_trains(14.3, *trains)
    assert work
    work.clear()
    bench.feed_trains(14.9, *trains)
    assert not work


def test_a_first_fit_that_is_too_long_for_one_tick_goes_on_where_it_was(monkeypatch):
    monkeypatch.setattr(conditioning, "_SLICES_FOR_A_FIRST_FIT", 2)
    bench = Bench(
        threshold_hz="baseline", blocks=[{"kind": "rest", "duration_s": 11}, {"kind": "bmi"}]
    )
    bench.feed_trains(13, poisson_train(np.random.default_rng(0), 10, 0, 13))
    assert 11.4 < bench.events("threshold")[0].time_ns / S == bench.times_s(Phase)[0] < 12


def test_the_floor_of_a_negative_count_lies_above_its_usual_rate():
    readings = [Reading(0, 0, hz) for hz in (-30, -20, -20, -10, 0)]
    assert fit.candidate_thresholds(readings, "above", protocol()) == [-15, -10, 0]
