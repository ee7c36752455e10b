from collections import Counter

import numpy as np
import pytest

from bmiloop.engine.target import check_targets
from bmiloop.engine.threshold import Threshold
from bmiloop.errors import InputError
from bmiloop.messages import Gap, Reward, Tick, UsedElectrodes
from bmiloop.units import Unit
from support.bench import Bench, poisson_train, protocol, spikes
from support.reference import S, condition

BASELINE_THEN_BMI = [{"kind": "rest", "duration_s": 20}, {"kind": "bmi"}]
RATES_HZ = {
    "ch1#1": 5, "ch2#1": 10, "ch2#2": 15,
    "ch3#0": 10, "ch3#255": 10, "ch4#1": 1, "ch5#1": 40, "ch6#1": 10,
}  # fmt: skip


def draw(seed, used=("ch6",)):
    bench = Bench(RATES_HZ, seed, target="random", blocks=BASELINE_THEN_BMI)
    bench.feed(UsedElectrodes(used))
    for unit, rate_hz in enumerate(RATES_HZ.values()):
        bench.feed(spikes(0, range(0, 25 * S, S // rate_hz), unit))
    bench.feed(spikes(25 * S))
    return bench


def test_the_draw_is_even_among_sorted_units_in_range_on_unused_electrodes():
    events = [draw(seed).events("target")[0] for seed in range(90)]
    drawn = Counter(event.value for event in events)
    assert set(drawn) == {"ch1#1", "ch2#1", "ch2#2"}
    assert min(drawn.values()) > 15
    assert {event.time_ns / S for event in events} == {20.4}
    assert [draw(seed).events("target")[0] for seed in range(5)] == events[:5]


def test_with_nothing_to_draw_no_reward_comes_until_the_operator_names_a_target():
    bench = draw(0, used=("ch1", "ch2", "ch6"))
    assert "2 to 20 Hz" in bench.events("no_target")[0].text
    assert "ch1#1, ch2#1, ch2#2, ch3#0, ch4#1" in bench.command("target", "ch9#1").text
    assert "noise" in bench.command("target", "ch3#255").text
    assert not bench.all(Reward)
    assert bench.command("target", "ch3#0").kind == "target"
    bench.feed(spikes(26 * S, [25 * S] * 10, unit=3))
    assert bench.times_s(Reward) == [25.1]


def test_the_first_threshold_is_the_one_whose_baseline_rewards_are_nearest_the_wanted_rate():
    train = poisson_train(np.random.default_rng(1), 12, 0, 400)
    blocks = [{"kind": "rest", "duration_s": 100}, {"kind": "observation", "duration_s": 200}]
    bench = Bench(threshold_hz="baseline", blocks=[*blocks, {"kind": "bmi"}])
    bench.feed(spikes(100 * S, range(0, 99 * S, S // 100)), spikes(400 * S, train[train > 99 * S]))

    def miss(threshold_hz):
        return abs(len(condition(train.tolist(), 100 * S, 300 * S, threshold_hz)[1]) - 40)

    best_hz = min(np.arange(5, 50, 2.5), key=miss)
    assert {tick.threshold_hz for tick in bench.all(Tick) if tick.block == "bmi"} == {best_hz}


@pytest.mark.long
@pytest.mark.parametrize("wanted_per_min", [6, 15])
def test_the_automatic_threshold_holds_the_reward_rate_while_the_neuron_learns(wanted_per_min):
    rng = np.random.default_rng(2)
    bench = Bench(
        threshold_hz="auto", auto={"rewards_per_min": wanted_per_min}, blocks=BASELINE_THEN_BMI
    )
    for minute, rate_hz in enumerate(np.geomspace(3, 30, 30)):
        start_s = minute * 60
        bench.feed(spikes((start_s + 60) * S, poisson_train(rng, rate_hz, start_s, start_s + 60)))
    per_min = np.histogram(bench.times_s(Reward), [0, 600, 1200, 1800])[0] / 10
    assert per_min == pytest.approx(wanted_per_min, abs=1)
    assert bench.all(Tick)[-1].threshold_hz >= 35


def test_a_gap_does_not_lower_the_automatic_threshold():
    bench = Bench(threshold_hz="auto", blocks=BASELINE_THEN_BMI)
    bench.feed(spikes(100 * S, poisson_train(np.random.default_rng(3), 30, 0, 100)))
    before_hz = bench.all(Tick)[-1].threshold_hz
    bench.feed(Gap("source", 100 * S, 300 * S, "unplugged"), spikes(300 * S))
    assert bench.all(Tick)[-1].threshold_hz == before_hz > 30


def test_the_operators_threshold_stays_until_it_is_made_automatic_again():
    bench = Bench(threshold_hz="auto", blocks=BASELINE_THEN_BMI)
    bench.command("threshold", "77.5")
    bench.fire(10, until_s=90)
    assert {tick.threshold_hz for tick in bench.all(Tick)} == {77.5}
    bench.command("threshold", "auto")
    bench.fire(10, until_s=100)
    assert bench.all(Tick)[-1].threshold_hz <= 12.5


@pytest.mark.parametrize(
    ("contingency", "moves"),
    [("normal", True), ("extinction", False), ("omission", False), ("degraded", False)],
)
def test_the_automatic_threshold_stands_still_where_hits_are_not_paid(contingency, moves):
    blocks = [BASELINE_THEN_BMI[0], {"kind": "bmi", "contingency": contingency}]
    bench = Bench(threshold_hz="auto", blocks=blocks, rule={"limit_ms": 5000})
    rng = np.random.default_rng(4)
    bench.feed(spikes(20 * S, poisson_train(rng, 10, 0, 20)))
    bench.feed(spikes(50 * S, poisson_train(rng, 60, 20, 50)))
    thresholds_hz = {tick.threshold_hz for tick in bench.all(Tick) if tick.block == "bmi"}
    assert (len(thresholds_hz) > 1) == moves


@pytest.mark.parametrize("min_hz", [5, 17])
def test_the_automatic_threshold_never_falls_below_its_floor(min_hz):
    bench = Bench(threshold_hz="auto", auto={"min_hz": min_hz}, blocks=BASELINE_THEN_BMI)
    bench.feed(spikes(40 * S, poisson_train(np.random.default_rng(5), 0.5, 0, 40)))
    assert {tick.threshold_hz for tick in bench.all(Tick) if tick.block == "bmi"} == {min_hz}


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("ch2#3", r"is not one of the source's units\. .* Did you mean ch2#1 or ch2#2\?$"),
        ("ch9#1", r"ch6#1\.$"),
    ],
)
def test_a_wrong_target_is_told_with_the_units_on_its_electrode(name, problem):
    with pytest.raises(InputError, match=problem):
        check_targets([name], map(Unit.named, RATES_HZ))


@pytest.mark.parametrize(("hit", "wanted"), [(False, 18), (True, 6)])
def test_the_hits_that_are_owed_change_the_wanted_rate_by_half_at_most(hit, wanted):
    threshold = Threshold(protocol(threshold_hz="auto"))
    assert threshold.begin_fit().hits_per_tick * 600 == 12
    for _ in range(5000):
        threshold.count_tick(hit)
    assert threshold.begin_fit().hits_per_tick * 600 == pytest.approx(wanted)


def test_a_threshold_that_was_never_fitted_is_first_fitted_after_every_s():
    threshold = Threshold(protocol())
    threshold.make_automatic()
    assert [threshold.count_tick(hit=False) for _ in range(50)] == [False] * 49 + [True]
