import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.messages import BlockStart, BlockStop, End, Refusal, Reward, Samples, Tick, Trial
from support.bench import Bench, new_unit, poisson_train, spikes
from support.hand import Hand
from support.reference import MS, S, condition

ALL_BLOCKS = [
    {"kind": "movement", "duration_s": 12},
    {"kind": "observation", "duration_s": 12},
    {"kind": "rest", "duration_s": 11},
    {"kind": "bmi", "duration_s": 20},
]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    window_ms=st.integers(50, 900),
    step_ms=st.integers(20, 300),
    iti_ms=st.integers(100, 3000),
    threshold_hz=st.sampled_from([7.5, 12.5, 20, 25, 33.3]),
    start_s=st.sampled_from([0, 1_688_252_801]),
)
def test_counts_and_rewards_equal_the_plain_reference(seed, threshold_hz, start_s, **timing):
    train = poisson_train(np.random.default_rng(seed), 15, start_s, start_s + 30) // MS * MS
    bench = Bench(
        start_ns=start_s * S, threshold_hz=threshold_hz, reward={"min_interval_ms": 0}, **timing
    )
    bench.feed(spikes((start_s + 30) * S, train))
    counts, rewards = condition(
        train.tolist(), start_s * S, (start_s + 30) * S, threshold_hz, **timing
    )
    assert {tick.time_ns: tick.count for tick in bench.all(Tick)} == counts
    assert [reward.time_ns for reward in bench.all(Reward)] == rewards


@pytest.fixture(scope="module")
def whole_experiment():
    """Spikes and a hand that earn rewards in every block, and what one big batch decides."""
    keys = {"blocks": ALL_BLOCKS, "target": "random", "threshold_hz": "auto", "seed": 3}
    keys["observation"] = {"rewards_per_min": 30}
    hand = Hand(Bench(**keys))
    hand.perform(trials=2)
    rng = np.random.default_rng(0)
    time_ns = poisson_train(rng, 40, 0, 60)
    unit = rng.integers(0, 4, len(time_ns))
    data = time_ns, unit, np.array(hand.time_ns), np.array(hand.rows, np.float32)
    return keys, data, decide(keys, data, [], rng)


def decide(keys, data, cuts_ns, rng):
    time_ns, unit, hand_ns, hand = data
    # Anything may come early and in any order, so long as it beats the watermark.
    sent_ns = time_ns - rng.integers(0, 2 * S, len(time_ns))
    hand_lead_ns = rng.integers(0, S)
    bench = Bench(units=[], **keys)
    named, previous_ns = 0, -10 * S
    for cut_ns in [*sorted(cuts_ns), 60 * S]:
        batch = rng.permutation(np.flatnonzero((previous_ns <= sent_ns) & (sent_ns < cut_ns)))
        while named <= unit[batch].max(initial=-1):
            bench.feed(new_unit("abcd"[named]))
            named += 1
        due = (previous_ns <= hand_ns - hand_lead_ns) & (hand_ns - hand_lead_ns < cut_ns)
        if due.any():
            bench.feed(Samples("source", "hand", hand_ns[due], hand[due]))
        bench.feed(spikes(cut_ns, time_ns[batch], unit[batch]))
        previous_ns = cut_ns
    return bench.decisions


@settings(max_examples=25)
@given(
    cuts_ns=st.lists(st.integers(0, 60 * S) | st.integers(0, 6000).map(lambda n: n * 10 * MS)),
    seed=st.integers(0, 1000),
)
def test_decisions_do_not_depend_on_how_the_input_is_cut(whole_experiment, cuts_ns, seed):
    keys, data, expected = whole_experiment
    assert {d.cause for d in expected if isinstance(d, Reward)} == {
        "movement",
        "observation",
        "bmi",
    }
    assert decide(keys, data, cuts_ns, np.random.default_rng(seed)) == expected


def test_a_reward_ends_the_trial_and_ticks_go_on_between_trials():
    bench = Bench(threshold_hz=20)
    bench.fire(10, until_s=1)
    bench.fire(50, until_s=3)
    assert bench.times_s(Reward) == [1.1, 2.6]
    ticks = {tick.time_ns // MS: (tick.trial, tick.cursor) for tick in bench.all(Tick)}
    assert [ticks[ms] for ms in (1000, 1100, 1200, 2500, 2600)] == [
        (1, 0.5), (1, 1), (None, 1), (None, 1), (2, 1)
    ]  # fmt: skip
    first = bench.all(Trial)[0]
    assert (first.start_ns, first.reach_ns, first.outcome) == (400 * MS, 1100 * MS, "rewarded")


def test_blocks_end_by_time_by_trials_and_by_the_operator():
    blocks = [{"kind": "rest", "duration_s": 1}, {"kind": "bmi", "trials": 2}]
    bench = Bench(blocks=[*blocks, {"kind": "bmi", "label": "again"}])
    bench.fire(50, until_s=5.05)
    bench.command("next")
    bench.fire(50, until_s=9)
    assert bench.times_s(BlockStart) == [0.4, 1.4, 3.0]
    stops = [(stop.time_ns / S, stop.reason) for stop in bench.all(BlockStop)]
    assert stops == [(1.4, "time"), (3.0, "trials"), (5.1, "operator")]
    assert bench.times_s(Reward) == [1.4, 2.9, 4.4]
    assert bench.engine.finished
    assert bench.times_s(Tick)[-1] == 5.0


def test_the_end_of_the_source_closes_the_trial_and_the_block():
    bench = Bench()
    bench.fire(0, until_s=1.23)
    bench.feed(End("gone"))
    assert [(t.outcome, t.stop_ns) for t in bench.all(Trial)] == [("block_ended", 1230 * MS)]
    assert bench.times_s(BlockStop) == [1.23]
    assert bench.fire(50, until_s=5) == []


@pytest.mark.parametrize("rewards_per_min", [0, 3, 12, 30, 40])
def test_observation_gives_the_set_rate_of_rewards_whatever_the_neuron_does(rewards_per_min):
    keys = {
        "blocks": [{"kind": "observation"}],
        "observation": {"rewards_per_min": rewards_per_min},
    }
    silent, busy = Bench(**keys), Bench(**keys)
    silent.fire(0, until_s=1200)
    busy.fire(50, until_s=100)
    expected = rewards_per_min * 20
    assert abs(len(silent.all(Reward)) - expected) <= 3 * expected**0.5
    assert busy.times_s(Reward) == [time_s for time_s in silent.times_s(Reward) if time_s <= 100]
    assert not silent.all(Refusal)
    assert len({trial.direction for trial in silent.all(Trial)}) == (8 if expected else 0)


def test_an_observation_at_the_highest_rate_rewards_every_trial_at_once():
    bench = Bench(blocks=[{"kind": "observation"}], observation={"rewards_per_min": 40})
    bench.fire(0, until_s=600)
    assert bench.times_s(Reward) == [(400 + 1500 * n) / 1000 for n in range(400)]


def test_a_session_s_limit_is_its_running_time_to_the_tick():
    bench = Bench(duration_s=1.000000001)
    bench.fire(0, until_s=9)
    assert len(bench.all(Tick)) == 11
