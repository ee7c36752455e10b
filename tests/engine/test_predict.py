"""A prediction is what the engine pays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bmiloop.engine.engine import Engine
from bmiloop.engine.fit import candidate_thresholds, sweep_thresholds
from bmiloop.engine.predict import HitCounter, block_to_predict, predict_rewards
from bmiloop.engine.reading import Reading
from bmiloop.engine.remeasure import readings_of_trains, take_readings
from bmiloop.engine.rule import make_goal
from bmiloop.messages import Gap, Reward, Trial
from support.bench import new_unit, poisson_train, protocol, spikes
from support.reference import MS, S, condition

CALIBRATION = [{"pulse_ms": 400, "volume_ml": 0.4}]
RULES = st.fixed_dictionaries(
    {
        "side": st.sampled_from(["above", "below", "band", "both"]),
        "hold_ms": st.sampled_from([0, 100, 300]),
        "return_to": st.sampled_from([None, 0.5]),
        "limit_ms": st.sampled_from([None, 400, 2000]),
        "timeout_ms": st.sampled_from([0, 500]),
    }
)
GATES = st.fixed_dictionaries(
    {
        "pulse_ms": st.sampled_from([80, 400]),
        "min_interval_ms": st.sampled_from([0, 1000, 5000]),
        "max_count": st.sampled_from([5000, 3]),
        "max_volume_ml": st.sampled_from([None, 0.9]),
        "probability": st.sampled_from([1, 0.5]),
        "delay_ms": st.sampled_from([0, 250]),
    }
)
CONTINGENCIES = st.sampled_from(["normal", "extinction", "omission", "reversal", "degraded"])
TROUBLES = st.sets(st.sampled_from(["gap", "outage", "dead electrode", "artefact", "noise"]))


def recording(seed, troubles):
    """20 s of a target at 20 Hz, beside a unit on another electrode."""
    rng = np.random.default_rng(seed)
    target, other = poisson_train(rng, 20, 0, 20), poisson_train(rng, 1, 0, 20)
    if "dead electrode" in troubles:
        target = target[(target < 5 * S) | (target > 9 * S)]
    if "noise" in troubles:
        target = np.append(target, range(10 * S, 10_200 * MS, MS))
    if "artefact" in troubles:
        other = np.append(other, target[::40])
    gaps = {"gap": (3 * S, 3300 * MS), "outage": (12 * S, 15 * S)}
    return [
        *map(new_unit, "ab"),
        spikes(0),
        *(Gap("source", *gaps[name], name) for name in sorted(troubles & gaps.keys())),
        spikes(0, other, unit=1),
        spikes(20 * S, target),
    ]


def run_engine(settings, seed, inputs):
    engine = Engine(settings, seed)
    decisions = [decision for message in inputs for decision in engine.step(message)]
    state = engine.state()
    return decisions, make_goal(settings, state.side, state.threshold_hz)


@settings(max_examples=100)
@given(
    rule=RULES,
    gate=GATES,
    contingency=CONTINGENCIES,
    troubles=TROUBLES,
    iti_ms=st.sampled_from([0, 300, 1500]),
    seed=st.integers(0, 99),
)
def test_a_prediction_equals_what_the_engine_pays(rule, gate, contingency, troubles, iti_ms, seed):
    if contingency == "omission":
        rule["limit_ms"] = rule["limit_ms"] or 800
    if contingency == "reversal" and rule["side"] != "below":
        rule["side"] = "above"
    experiment = protocol(
        threshold_hz=15 if rule["side"] == "below" else 25,
        iti_ms=iti_ms,
        rule=rule | {"origin_hz": 20},
        reward=gate | {"calibration": CALIBRATION},
        veto={"artefact_electrodes": 2 if "artefact" in troubles else None},
        blocks=[{"kind": "bmi", "contingency": contingency, "free_per_min": 30}],
    )
    inputs = recording(seed, troubles)
    decisions, goal = run_engine(experiment, seed, inputs)
    readings = take_readings(experiment, inputs)
    predicted = predict_rewards(experiment, experiment.blocks[0], goal, readings, seed)
    assert predicted == [decision for decision in decisions if isinstance(decision, Reward)]


@pytest.mark.parametrize("iti_ms", [300, 1500])
def test_a_prediction_equals_the_plain_reference(iti_ms):
    train = poisson_train(np.random.default_rng(0), 20, 0, 60)
    experiment = protocol(iti_ms=iti_ms, reward={"min_interval_ms": 0})
    readings = readings_of_trains(experiment, {"a": train}, 0, 60 * S)
    sweep = list(sweep_thresholds(experiment, block_to_predict(experiment), readings, 0))
    assert len(sweep) > 10
    for goal, rewards in sweep:
        _, expected = condition(train.tolist(), 0, 60 * S, goal.threshold_hz, iti_ms=iti_ms)
        assert [reward.time_ns for reward in rewards] == expected != []


@given(rule=RULES, gate=GATES, seed=st.integers(0, 99))
@settings(max_examples=40)
def test_the_hits_that_a_threshold_is_fitted_to_are_the_engine_s(rule, gate, seed):
    rule |= {"side": "above"} if rule["side"] == "both" else {}  # whose targets are drawn by lot
    keys = {"rule": rule | {"origin_hz": 20}, "iti_ms": 300, "veto": {"silent_ms": 0}}
    gate |= {"max_count": 5000, "max_volume_ml": None}  # since trials stop at a cap
    inputs = [*recording(seed, set()), spikes(20 * S)]
    decisions, goal = run_engine(protocol(reward=gate | {"probability": 1}, **keys), seed, inputs)
    hits = sum(trial.reach_ns is not None for trial in decisions if isinstance(trial, Trial))
    experiment = protocol(reward=gate, **keys)
    # The last hit may still be waiting for its delayed reward, and then has left no record yet.
    unrecorded = HitCounter(experiment, goal).run(take_readings(experiment, inputs)) - hits
    assert unrecorded in ((0, 1) if gate["delay_ms"] else (0,))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [5, 10, 20, 30, 40]),
        ({"auto": {"min_hz": 25}}, [25, 30, 40]),
        ({"rule": {"side": "below"}}, [20, 10, 0]),
        ({"rule": {"side": "band"}}, [20, 30, 40]),
        ({"rule": {"return_to": 0.5}}, [20, 30, 40]),
        ({"rule": {"side": "both", "origin_hz": 15}}, [20, 30, 40]),
    ],
    ids=str,
)
def test_the_candidates_are_the_trusted_rates_from_the_floor_on(keys, expected):
    readings = [Reading(0, 0, hz) for hz in (0, 10, 20, 30, 40)]
    readings += [Reading(0, 0, 90, whole=False), Reading(0, 0, 90).vetoed("artefact")]
    experiment = protocol(**keys)
    assert candidate_thresholds(readings, experiment.rule.side, experiment) == expected


def test_a_reversal_is_swept_on_the_other_side_and_a_long_sweep_is_thinned():
    blocks = [{"kind": "rest"}, {"kind": "bmi"}, {"kind": "bmi", "label": "r"}]
    blocks[2]["contingency"] = "reversal"
    experiment = protocol(blocks=blocks, threshold_hz="auto")
    assert [block_to_predict(experiment, label).label for label in (None, "rest", "r")] == [
        "bmi",
        "bmi",
        "r",
    ]
    readings = [Reading(n * 100 * MS, n, float(n)) for n in range(401)]
    goals = [goal for goal, _ in sweep_thresholds(experiment, experiment.blocks[2], readings, 0)]
    assert [(goal.side, goal.threshold_hz) for goal in goals] == [
        ("below", hz) for hz in range(200, -1, -2)
    ]


def test_readings_of_trains_are_not_whole_where_spikes_are_missing():
    trains = {"b": np.array([450 * MS]), "a": np.array([100 * MS, 650 * MS])}
    readings = readings_of_trains(protocol(), trains, 50 * MS, S, [(700 * MS, 750 * MS)])
    assert [(r.time_ns // MS, r.count, r.whole) for r in readings] == [
        (500, 1, True),
        (600, 0, True),
        (700, 1, True),
        (800, 1, False),
        (900, 1, False),
        (1000, 1, False),
    ]


def test_an_outage_ends_a_predicted_trial_as_it_does_a_real_one():
    experiment = protocol(iti_ms=500)
    readings = [Reading(n * 100 * MS, 0, 50.0 if n > 1 else 0.0) for n in range(12)]
    readings[1:3] = [replace(reading, in_outage=True) for reading in readings[1:3]]
    goal, block = make_goal(experiment, "above", 25), block_to_predict(experiment)
    assert predict_rewards(experiment, block, goal, readings, 0)[0].time_ns == 600 * MS


def test_a_protocol_with_no_bmi_block_is_predicted_with_a_plain_one():
    assert block_to_predict(protocol(blocks=[{"kind": "rest"}])).contingency == "normal"


def test_with_no_trusted_rate_the_only_candidate_below_is_zero():
    assert candidate_thresholds([], "below", protocol()) == [0]
