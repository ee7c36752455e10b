"""Each rule, worked by hand. With a window of one step, each tick has the rate that is given."""

import numpy as np
import pytest

from bmiloop.engine.rule import Goal
from bmiloop.geometry import DOWN, UP
from bmiloop.messages import BlockStop, Gap, Reward, Samples, Tick, Trial, Yoke
from support.bench import spikes
from support.digits import bench_of, outcomes, play, ticks_of
from support.reference import MS


@pytest.mark.parametrize(
    ("rule", "counts", "rewarded"),
    [
        ({}, "0239900300", [2, 4, 7]),
        ({"side": "below"}, "9843991399", [3, 6]),
        ({"side": "band", "band_hz": 10}, "0253990450", [3, 7]),
        ({"hold_ms": 200}, "3323330333", [5, 9]),
        ({"return_to": 0.5}, "0332313333", [1, 6]),
    ],
    ids=str,
)
def test_when_a_rate_counts(rule, counts, rewarded):
    assert ticks_of(play(bench_of(rule=rule), counts)) == rewarded


@pytest.mark.parametrize(
    ("rule", "counts", "cursors"),
    [
        ({"side": "below", "origin_hz": 70}, "9753", [0, 0, 0.5, 1]),
        ({"side": "band", "band_hz": 10}, "0594", [0, 4 / 3, 1.5, 1]),
        ({"side": "band", "band_hz": 15, "origin_hz": 10}, "25", [0.5, 1.25]),
    ],
)
def test_the_cursor_goes_from_the_origin_to_the_target(rule, counts, cursors):
    assert [tick.cursor for tick in play(bench_of(rule=rule), counts).all(Tick)] == pytest.approx(
        cursors
    )


def test_a_trial_that_runs_out_is_followed_by_a_time_out():
    bench = play(bench_of(rule={"limit_ms": 300, "timeout_ms": 200}), "000099990")
    assert outcomes(bench) == [(3, "timeout"), (7, "rewarded")]


def test_an_ensemble_s_count_is_signed_and_each_of_two_targets_has_its_side():
    bench = play(
        bench_of("ab", ensemble={"up": "a", "down": "b"}, rule={"side": "both"}),
        "5010" * 20,
        "1050" * 20,
    )
    assert [tick.count for tick in bench.all(Tick)] == [4, 0, -4, 0] * 20
    for number, trial in enumerate(bench.all(Trial)):
        went = DOWN if number % 2 else UP
        assert trial.outcome == ("rewarded" if trial.direction == went else "wrong_target")
    assert {(trial.direction, trial.outcome) for trial in bench.all(Trial)} == {
        (direction, outcome) for direction in (UP, DOWN) for outcome in ("rewarded", "wrong_target")
    }


@pytest.mark.parametrize(("at_least", "count"), [(None, 1), (2, 3)])
def test_a_word_is_units_firing_in_one_bin(at_least, count):
    bench = bench_of("abcd", word={"units": "a,b,c", "bin_ms": 5, "at_least": at_least})
    fired = {0: [1, 11, 12, 24, 31, 50], 1: [4, 25, 34, 50], 2: [0], 3: [11, 24]}
    for unit, times_ms in fired.items():
        bench.feed(spikes(0, np.array(times_ms) * MS, unit))
    bench.feed(spikes(100 * MS))
    assert bench.all(Tick)[0].count == count


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"contingency": "extinction"}, [(1, "withheld")]),
        ({"reward": {"delay_ms": 250}}, [(4, "rewarded")]),
        ({"contingency": "omission", "rule": {"limit_ms": 300}}, [(1, "omitted"), (6, "rewarded")]),
        (
            {"contingency": "reversal", "rule": {"origin_hz": 20}},
            [(0, "rewarded"), (5, "rewarded")],
        ),
    ],
    ids=str,
)
def test_what_follows(keys, expected):
    bench = play(bench_of(**keys), "1322212")
    assert outcomes(bench) == expected
    assert ticks_of(bench) == [tick for tick, outcome in expected if outcome == "rewarded"]


def test_rewards_come_with_their_probability_and_free_ones_whatever_the_rate():
    assert len(
        play(bench_of(reward={"probability": 0.25}), "3" * 2000).all(Reward)
    ) == pytest.approx(250, abs=45)
    hot, cold = (play(bench_of(contingency="degraded"), digit * 3000) for digit in "30")
    assert ticks_of(hot) == ticks_of(cold)
    assert len(ticks_of(cold)) == pytest.approx(60, abs=20)
    assert {reward.cause for reward in hot.all(Reward)} == {"free"}


def test_a_yoked_block_plays_the_other_s_cursor_and_rewards_and_ends_with_them():
    bench = bench_of(yoke="other")
    bench.feed(Yoke(np.array([0.5, 1, 0, 0.25]), np.int32([1, 1, 0, 2]), np.int32([1])))
    play(bench, "909099")
    assert [(tick.cursor, tick.count) for tick in bench.all(Tick)] == [
        (0.5, 9),
        (1, 0),
        (0, 9),
        (0.25, 0),
    ]
    assert (ticks_of(bench), bench.engine.finished) == ([1], True)


def test_a_burst_on_all_channels_earns_nothing():
    def rewards(**veto):
        bench = bench_of([f"ch{n}#1" for n in range(20)], target="ch0#1", veto=veto)
        astride_a_bin_ns = np.add.outer([10 * MS, 20 * MS, 30 * MS], np.arange(-10, 10) * 10_000)
        bench.feed(spikes(100 * MS, astride_a_bin_ns.ravel(), np.tile(np.arange(20), 3)))
        return ticks_of(play(bench, "003")), [event.value for event in bench.events("veto")]

    assert rewards() == ([0, 3], [])
    assert rewards(artefact_electrodes=15) == ([3], ["artefact"])


@pytest.mark.parametrize(
    ("signal", "width", "veto"),
    [("acceleration", 3, {"jerk_g_per_s": 50}), ("hand", 4, {"hand_mm_per_s": 20})],
)
def test_a_movement_earns_nothing_and_nor_does_a_sensor_that_has_stopped(signal, width, veto):
    bench, data = bench_of(veto=veto, iti_ms=0), np.zeros((50, width), np.float32)
    data[23:, 1] = 1  # a step of 1 g in 10 ms, or of 1 mm in 30 ms
    for part in np.split(np.arange(50), [23, 24]):
        bench.feed(Samples("source", signal, part * 10 * MS, data[part]))
    assert ticks_of(play(bench, "3" * 9)) == [0, 1, 3, 4, 5, 6]
    assert [event.value for event in bench.events("veto")] == ["movement", "sensor lost"]


def test_a_dead_electrode_earns_no_more_than_the_trial_that_it_died_in():
    def rewarded(background):
        bench = bench_of(["e#1", "e#0"], target="e#1", rule={"side": "below"})
        return ticks_of(play(bench, "99" + "0" * 8, "11" + background * 8))

    assert rewarded(background="1") == [2, 4]  # then the unit itself must fire again
    assert rewarded(background="0") == [2]


@pytest.mark.parametrize(
    "keys",
    [
        {"rule": {"side": "below", "hold_ms": 200}},
        {"rule": {"side": "below"}, "reward": {"delay_ms": 300}},
        {"rule": {"limit_ms": 400}, "contingency": "omission"},
    ],
    ids=["in a hold", "before a delay", "in an omission trial"],
)
def test_a_gap_cannot_pass_for_quiet(keys):
    bench = play(bench_of(**keys), "1" if "contingency" in keys else "9")
    bench.feed(Gap("source", 100 * MS, 300 * MS, "lost"))
    assert not play(bench, "1111").all(Reward)


def test_a_reversal_never_takes_a_threshold_that_every_rate_meets():
    blocks = [
        {"kind": "bmi", "duration_s": 0.2},
        {"kind": "bmi", "label": "r", "contingency": "reversal"},
    ]
    bench = bench_of(blocks=blocks, threshold_hz="auto", rule={"side": "below"})
    bench.command("threshold", "5")
    assert not play(bench, "1" * 20).all(Reward)


@pytest.mark.parametrize("cut_ms", [100, 200])
def test_a_burst_just_after_a_tick_is_no_part_of_it_however_the_input_is_cut(cut_ms):
    bench = bench_of(
        [f"ch{n}#1" for n in range(5)], target="ch0#1", veto={"artefact_electrodes": 5}
    )
    bench.feed(spikes(cut_ms * MS, [100 * MS + MS // 2] * 5, np.arange(5)), spikes(200 * MS))
    assert [tick.veto for tick in bench.all(Tick)] == [None, "artefact"]


@pytest.mark.parametrize(
    ("side", "origin_hz", "rate_hz", "cursor"),
    [
        ("above", 40, 25, 0.5),
        ("above", 30, 25, 0.5),
        ("below", 0, 34, 0.6),
        ("above", 29.5, 29.75, 0.5),
    ],
)
def test_an_origin_that_meets_the_threshold_is_put_10_hz_short_of_it(
    side, origin_hz, rate_hz, cursor
):
    assert Goal(side, 30, origin_hz, 10).cursor(rate_hz) == pytest.approx(cursor)


def test_silence_earns_with_two_targets_if_the_lower_is_at_or_above_zero():
    assert [Goal("both", hz, 20, 10).rewards_silence for hz in (40, 40.5)] == [True, False]


def test_even_the_first_trial_waits_for_the_cursor_to_be_near_the_origin():
    assert ticks_of(play(bench_of(rule={"return_to": 0.5}), "3313")) == [3]


def test_a_yoked_reward_between_trials_is_no_success():
    bench = bench_of(yoke="other", blocks=[{"kind": "bmi", "trials": 1}])
    bench.feed(Yoke(np.zeros(4), np.int32([0, 1, 1, 1]), np.int32([0])))
    play(bench, "000")
    assert (ticks_of(bench), bench.engine.finished) == ([0], False)


@pytest.mark.parametrize(("silent_ms", "veto"), [(0, None), (1, "silent electrode")])
def test_the_silence_veto_is_off_at_zero_only(silent_ms, veto):
    assert play(bench_of(veto={"silent_ms": silent_ms}), "10").all(Tick)[-1].veto == veto


def test_a_unit_that_is_called_random_is_not_taken_for_a_drawn_target():
    bench = play(bench_of(["random"], target="random"), "9")
    assert (bench.all(Tick)[0].count, bench.all(Reward)) == (0, [])


def test_a_yoked_block_that_is_skipped_on_its_last_tick_is_ended_by_the_operator():
    bench = bench_of(yoke="other")
    bench.feed(Yoke(np.zeros(1), np.int32([0]), np.int32([])))
    play(bench, "0").command("next")
    assert play(bench, "0").all(BlockStop)[0].reason == "operator"
