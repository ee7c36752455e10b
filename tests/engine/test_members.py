"""A target that goes bad earns nothing and raises an alarm. One that learns is left alone."""

from types import SimpleNamespace

import numpy as np
import pytest

from bmiloop.messages import Gap, Restart, Reward, Spikes, Tick
from support.bench import Bench, poisson_train, spikes
from support.reference import MS, S

UNITS = "e#1", "e#0", "f#1"
DOWN = {"window_ms": 1000, "threshold_hz": 10, "rule": {"side": "below", "hold_ms": 300}}
UNSORTED = {"units": ("e#0", "e#1", "f#1"), "target": "e#0"}
BAD_S, END_S = 30, 70


def poisson(rate_hz, start_s=0, stop_s=END_S, seed=0):
    return poisson_train(np.random.default_rng([seed, start_s]), rate_hz, start_s, stop_s)


def clock(hz, jitter_ms=0, kept=1, phases_ms=(0,), start_s=BAD_S):
    rng = np.random.default_rng(1)
    cycles_s = np.arange(start_s, END_S, 1 / hz)
    times_s = np.add.outer(cycles_s, np.array(phases_ms) / 1000).ravel()
    times_s += rng.normal(0, jitter_ms / 1000, len(times_s))
    return np.int64(times_s[rng.random(len(times_s)) < kept] * S)


def gamma(rate_hz, cv, start_s=BAD_S):
    intervals_s = np.random.default_rng(2).gamma(cv**-2, cv**2 / rate_hz, 200 * rate_hz)
    return np.int64((start_s + np.cumsum(intervals_s)) * S)


def bursts(per_s, n_spikes, interval_ms, start_s=BAD_S):
    return np.add.outer(poisson(per_s, start_s), np.arange(n_spikes) * interval_ms * MS).ravel()


def bouts(train, length_s, every_s):
    return train[(train + MS // 2) % (every_s * S) < length_s * S]


def run(before_hz, after, until_s=END_S, units=UNITS, **keys):
    """The unit e#1 changes at 30 s, while its electrode and another unit go on."""
    keys = {"target": "e#1"} | keys if "ensemble" not in keys else keys
    bench = Bench(units, **keys)
    bench.trains = np.append(poisson(before_hz, 0, BAD_S), after), poisson(10, seed=1)
    bench.trains = np.int64(bench.trains[0]), bench.trains[1], poisson(20, seed=2)
    bench.feed_trains(until_s, *bench.trains)
    return bench


def n_rewards_after(bench, start_s=BAD_S):
    return sum(time_s > start_s for time_s in bench.times_s(Reward))


ARTEFACTS = {
    "50 Hz": (clock(50), "clock-like"),
    "60 Hz, with jitter": (clock(60.02, jitter_ms=1), "clock-like"),
    "mains that skips cycles": (clock(49.97, jitter_ms=0.3, kept=0.5), "clock-like"),
    "mains amid the neuron": (np.append(clock(50, 0.2), poisson(10, BAD_S)), "clock-like"),
    "mains twice a cycle": (clock(50, 0.1, phases_ms=(0, 7)), "clock-like"),
    "mains amid as many spikes": (np.append(clock(50, 0.2), poisson(45, BAD_S)), "clock-like"),
    "bouts of mains": (np.append(bouts(clock(60), 0.6, 2), poisson(8, BAD_S)), "clock-like"),
    "bouts of 300 Hz": (bouts(clock(300), 0.25, 2), "clock-like"),
    "a lick": (bouts(clock(1000), 0.02, 2), "too fast"),
    "a stimulator": (clock(130), "clock-like"),
    "a pump": (clock(37, jitter_ms=0.1), "clock-like"),
    "1 kHz": (clock(1000), "too fast"),
    "irregular noise": (poisson(250, BAD_S), "too fast"),
    "crackle": (np.add.outer(np.arange(30, 70, 2) * S, np.arange(40) * MS).ravel(), "too fast"),
}


@pytest.mark.parametrize("name", ARTEFACTS)
def test_an_artefact_earns_three_more_at_most_and_its_alarm_stands(name):
    train, veto = ARTEFACTS[name]
    bench = run(10, train, threshold_hz=20)
    ((start_s, stop_s),) = bench.alarm_spans_s("unit e#1")
    assert (BAD_S < start_s < BAD_S + 3.5, stop_s, bench.alarms) == (True, None, ["unit e#1"])
    assert bench.all(Tick)[-1].veto == veto
    assert n_rewards_after(bench) <= 3
    unchecked = run(10, train, threshold_hz=20, veto={"check_target": False})
    assert (n_rewards_after(unchecked) >= 15, unchecked.alarms) == (True, [])


NEURONS = {
    "learns from 5 to 70 Hz": (5, poisson(70, BAD_S), {}),
    "learns to fire evenly": (5, gamma(70, cv=0.1), {}),
    "fires evenly near the mains": (5, gamma(50, cv=0.2), {}),
    "learns to burst": (5, bursts(1, 12, 3), {}),
    "bursts at 500 Hz": (5, bursts(3, 6, 2), {}),
    "is fast all along": (120, poisson(160, BAD_S), {}),
    "is several neurons": (
        100,
        np.append(poisson(100, BAD_S), bouts(poisson(250, BAD_S, seed=3), 0.5, 3)),
        UNSORTED,
    ),
    "learns from 25 to 5 Hz": (25, poisson(5, BAD_S), DOWN),
}


@pytest.mark.parametrize("name", NEURONS)
def test_a_neuron_is_paid_as_if_there_were_no_checks(name):
    before_hz, after, keys = NEURONS[name]
    keys = {"threshold_hz": 15} | keys
    bench = run(before_hz, after, **keys)
    assert bench.all(Reward) == run(before_hz, after, veto={"check_target": False}, **keys).all(
        Reward
    )
    assert (n_rewards_after(bench) > 10, bench.events("alarm")) == (True, [])


@pytest.mark.parametrize("before_hz", [3, 8, 25, 60])
@pytest.mark.parametrize(
    "keys",
    [
        DOWN | {"threshold_hz": 1},
        {"blocks": [{"kind": "bmi", "contingency": "omission"}], "rule": {"limit_ms": 500}},
        {"threshold_hz": 40, "rule": {"side": "both", "origin_hz": 20, "limit_ms": 300}},
    ],
    ids=["down", "omission", "two targets"],
)
def test_a_unit_that_leaves_its_sort_earns_three_more_at_most(before_hz, keys):
    bench = run(before_hz, [], **keys)
    assert n_rewards_after(bench) <= 3
    assert "unit e#1" in bench.alarms
    assert bench.all(Tick)[-1].veto == "unit lost"


def test_stray_spikes_do_not_hide_a_loss():
    bench = run(40, np.arange(BAD_S, END_S) * S, **DOWN)
    assert (n_rewards_after(bench, BAD_S + 20), bench.alarms) == (0, ["unit e#1"])


@pytest.mark.parametrize("keys", [DOWN, {}], ids=["down", "up"])
def test_a_unit_that_keeps_a_tenth_of_its_spikes_is_an_alarm_but_is_not_stopped(keys):
    bench = run(40, gamma(3, cv=0.3), **keys)
    (alarm,) = bench.engine.state().alarms
    assert ("lost most of its spikes" in alarm.text, bench.events("veto")) == (True, [])
    assert (n_rewards_after(bench) > 15) == bool(keys)


def test_an_artefact_that_comes_back_is_distrusted_for_longer():
    starts_s = 30, 45, 70, 200
    bench = Bench()
    crackle = np.add.outer(np.array(starts_s) * S, np.arange(20) * MS).ravel()
    bench.feed_trains(220, np.append(poisson(10, 0, 220), crackle))
    assert bench.alarm_spans_s("unit a") == [(30.1, 35.5), (45.1, 100.5), (200.1, 205.5)]


@pytest.mark.parametrize("from_s", [0, BAD_S])
def test_lasting_noise_is_an_alarm_whatever_the_baseline(from_s):
    bench = Bench()
    bench.feed_trains(END_S, np.append(poisson(60, 0, from_s), poisson(220, from_s)))
    ((start_s, stop_s),) = bench.alarm_spans_s("unit a")
    assert (start_s - from_s, stop_s) == (pytest.approx(16, abs=3), None)
    assert bench.all(Tick)[-1].veto == ("too fast" if from_s else None)


def test_a_spell_of_noise_does_not_make_the_neuron_seem_lost_afterwards():
    bench = Bench(**DOWN)
    bench.feed_trains(200, np.append(poisson(170, 0, 20), poisson(6, 20, 200)))
    assert bench.events("alarm") == []


def test_acknowledged_noise_does_not_become_the_baseline():
    bench = run(10, poisson(170, BAD_S, 200), until_s=40)
    bench.command("acknowledge")
    bench.feed_trains(200, bench.trains[0])
    assert bench.alarm_spans_s("unit e#1") == [(pytest.approx(32.5, abs=1), None)]


def test_mains_earns_nothing_in_a_unit_that_is_named_after_it_went_bad():
    bench = run(10, clock(50), until_s=40, target="f#1", threshold_hz=40)
    bench.command("target", "e#1")
    bench.feed_trains(END_S, *bench.trains)
    assert (n_rewards_after(bench, 40) <= 2, bench.all(Tick)[-1].veto) == (True, "clock-like")


def test_times_that_were_rounded_are_no_mains():
    bench = Bench()
    bench.feed_trains(END_S, np.unique(poisson(3) // (100 * MS)) * 100 * MS)
    assert bench.events("alarm") == []


def test_a_lost_down_unit_stops_an_ensemble_and_a_lost_up_unit_does_not():
    lost_down = run(20, [], ensemble={"up": "f#1", "down": "e#1"}, threshold_hz=15)
    lost_up = run(20, [], ensemble={"up": "f#1,e#1"}, threshold_hz=15)
    assert lost_down.alarms == lost_up.alarms == ["unit e#1"]
    assert n_rewards_after(lost_down) <= 3 < 15 < n_rewards_after(lost_up)


@pytest.mark.parametrize(
    "after", [[], clock(50), poisson(250, BAD_S)], ids=["lost", "mains", "noise"]
)
def test_an_automatic_threshold_stands_still_while_the_target_is_bad(after):
    bench = run(10, after, threshold_hz="auto")
    (after_hz,) = {tick.threshold_hz for tick in bench.all(Tick) if tick.time_ns > 33 * S}
    assert 15 <= after_hz <= 25


def test_a_unit_that_comes_back_is_paid_again_at_once():
    bench = run(25, poisson(25, 50), **DOWN | {"threshold_hz": 30})
    ((start_s, stop_s),) = bench.alarm_spans_s("unit e#1")
    assert (start_s, stop_s) == pytest.approx((33, 50.1), abs=0.15)
    assert n_rewards_after(bench, 50) > 5


@pytest.mark.parametrize(
    ("train", "limit_s"),
    [
        (gamma(50, 0.3, 0), 3),
        (gamma(3, 0.3, 0), 10),
        (np.append(gamma(50, 0.3, 2), 0), 6),
        ([], 60),
    ],
    ids=["fast", "slow", "has paused for 2 s", "never fired"],
)
def test_how_long_a_silence_may_last_depends_on_the_unit_s_own_past(train, limit_s):
    train, bench = np.int64(train), Bench(threshold_hz=900)
    train = train[train < BAD_S * S]
    bench.feed_trains(END_S, train)
    silent_s = bench.alarm_spans_s("unit a")[0][0] - max(train, default=0) / S
    assert silent_s == pytest.approx(limit_s, rel=0.15)


def test_a_gap_is_no_silence():
    bench = run(25, poisson(25, 50), until_s=BAD_S)
    bench.feed(Gap("source", BAD_S * S, 50 * S, "unplugged"))
    bench.feed_trains(END_S, *bench.trains)
    assert bench.alarm_spans_s("unit e#1") == []


def test_noise_in_a_pause_is_no_part_of_a_baseline():
    bench = run(10, np.append(poisson(120, BAD_S, 60), poisson(200, 60)), until_s=BAD_S)
    bench.command("pause")
    bench.feed_trains(60, *bench.trains)
    bench.command("resume")
    bench.feed_trains(END_S, *bench.trains)
    assert bench.alarms == ["unit e#1"]


def test_after_a_restart_a_unit_must_fire_before_its_silence_earns():
    bench = run(25, [], until_s=BAD_S, **DOWN)
    bench.feed(Restart(1))
    bench.feed_trains(END_S, *bench.trains)
    assert n_rewards_after(bench) == 0


def test_an_acknowledged_unit_earns_while_its_alarm_goes_on_standing():
    bench = run(10, clock(50), until_s=40, threshold_hz=20)
    answer = bench.command("acknowledge")
    assert (answer.kind, answer.value) == ("acknowledged", "unit e#1")
    bench.feed_trains(END_S, *bench.trains)
    (alarm,) = bench.engine.state().alarms
    assert (alarm.part, alarm.acknowledged, n_rewards_after(bench, 40)) == ("unit e#1", True, 20)
    bench.feed_trains(75, range(0, 75 * S, MS))  # another defect needs another acknowledgement
    (alarm,) = bench.engine.state().alarms
    assert (alarm.acknowledged, n_rewards_after(bench, END_S)) == (False, 0)


@pytest.mark.parametrize(("sound_s", "is_waived"), [(70, True), (95, False)])
def test_an_acknowledgement_outlasts_its_defect_by_a_minute(sound_s, is_waived):
    bench = run(10, clock(50), until_s=40)
    bench.command("acknowledge")
    bench.feed_trains(40 + sound_s, poisson(10, 40, 200))
    assert bench.alarms == []
    bench.fire(50, until_s=40 + sound_s + 3)
    assert [alarm.acknowledged for alarm in bench.engine.state().alarms] == [is_waived]


def test_a_new_target_is_judged_by_its_own_past():
    bench = run(10, clock(50), until_s=40, threshold_hz=20)
    bench.command("target", "f#1")
    bench.feed_trains(50, *bench.trains)
    assert (bench.alarms, n_rewards_after(bench, 40) > 3) == ([], True)
    bench.feed_trains(54, *bench.trains[:2])
    assert bench.alarms == ["unit f#1"]


def test_a_drawn_target_keeps_the_spikes_that_came_with_the_draw():
    blocks = [{"kind": "rest", "duration_s": 20}, {"kind": "bmi"}]
    bench = Bench(target="random", blocks=blocks)
    bench.feed_trains(END_S, poisson(10))
    assert (bench.events("target")[0].value, bench.events("alarm")) == ("a", [])


def test_a_signal_generator_is_an_alarm_but_earns():
    bench = Bench()
    bench.fire(50, until_s=10)
    (alarm,) = bench.engine.state().alarms
    assert ("test signal" in alarm.text, len(bench.all(Reward))) == (True, 7)


def test_binned_counts_are_neither_a_clock_nor_too_fast():
    bench, counts = Bench(), np.random.default_rng(0).poisson([1] * 200 + [30, 1] * 2)
    time_ns = np.repeat(np.arange(len(counts)) * 100 * MS, counts)
    bench.feed(Spikes("source", 20_400 * MS, time_ns, np.zeros(len(time_ns), np.int32), 100 * MS))
    assert bench.events("alarm") == []


def test_the_verdicts_do_not_depend_on_how_the_spikes_are_cut_or_ordered():
    whole = run(10, clock(50), until_s=40)
    cut, rng = Bench(UNITS, target="e#1"), np.random.default_rng(0)
    for stop_ms in range(70, 40_070, 70):
        stop_ns = min(stop_ms, 40_000) * MS
        for unit, train in enumerate(whole.trains):
            part = train[(cut.engine.now_ns <= train) & (train < stop_ns)]
            cut.feed(spikes(cut.engine.now_ns, rng.permutation(part), unit))
        cut.feed(spikes(stop_ns))
    assert cut.decisions == whole.decisions


@pytest.mark.parametrize("spoiler", ["pause", "gap", "veto"])
def test_no_baseline_is_learned_from_a_pause_a_gap_or_a_veto(spoiler):
    """If one were, a silence of 3 s would be a loss."""
    bench = Bench(veto={"hand_mm_per_s": 50 if spoiler == "veto" else None})
    if spoiler == "pause":
        bench.command("pause")
    elif spoiler == "gap":
        bench.feed(Gap("source", 0, 12 * S, "lost"))
    bench.feed_trains(17, poisson(40, 0, 12))
    assert "unit a" not in bench.alarms


def test_one_bad_unit_of_several_is_enough_and_one_acknowledgement_covers_no_other():
    bench = Bench("abc", ensemble={"up": "c,a,b"}, threshold_hz=5)
    bench.feed_trains(2, poisson(20), poisson(20, seed=1), range(0, 2 * S, MS))
    assert (bench.alarms, bench.all(Reward)) == (["unit c"], [])
    bench.command("acknowledge")
    bench.feed_trains(4, range(0, 4 * S, MS), poisson(20, seed=1), range(0, 4 * S, MS))
    assert (bench.alarms, bench.all(Reward)) == (["unit c", "unit a"], [])


@pytest.mark.parametrize(("is_custom", "veto"), [(False, None), (True, "unit lost")])
def test_any_lost_unit_vetoes_a_lab_s_own_function(is_custom, veto, monkeypatch):
    plugin = SimpleNamespace(load=lambda: sum)
    monkeypatch.setattr("bmiloop.engine.measure.installed", lambda _: {"sum": plugin})
    keys = (
        {"custom": {"function": "sum", "units": "a,b"}}
        if is_custom
        else {"ensemble": {"up": "a,b"}}
    )
    bench = Bench("ab", **keys)
    bench.feed_trains(16, poisson(40), poisson(40, 0, 12))
    assert (bench.alarms, bench.all(Tick)[-1].veto) == (["unit b"], veto)
