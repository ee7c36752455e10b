"""The verdict on learning. Every unit takes its turn as the target."""

from dataclasses import replace

import numpy as np

from bmiloop.analysis.learning import RateChange, compare_rates, has_learned
from bmiloop.results.conditioning.blocks import last_third
from bmiloop.results.conditioning.cohort_targets import count_targets
from bmiloop.results.conditioning.verdict import decide, judge
from bmiloop.results.member import Member
from bmiloop.results.numbers import plain
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain, plant_spikes

DESIGNS_MIN = (1, 3.3), (5, 15), (10, 35)
FEWEST_UNITS = 6  # in the sessions that an effect is planted in
ARRAY_UNITS = 140
COHORTS = 400


def targets(trains, signs, rng):
    """Each unit in turn, with as many others, drawn at random, as there are further signs."""
    for name in trains if len(trains) >= len(signs) else ():
        others = rng.permutation([other for other in trains if other != name]).tolist()
        yield dict(zip([name, *others], signs, strict=False))


def conditioned(data, gain, rng):
    """Multiply the rate of each unit that adds to the target by `gain`, in the BMI blocks."""
    spans_ns = [block.span_ns for block in data.blocks if block.kind == "bmi"]
    plant = plant_spikes if gain > 1 else plant_gain
    changed = {
        name: plant(data.trains[name], spans_ns, gain, rng)
        for name, sign in data.members.items()
        if sign > 0
    }
    return replace(data, trains=data.trains | changed)


def row(recordings, claim, design, blocks, signs=(1,), side="up", fewest_units=FEWEST_UNITS):
    rng = np.random.default_rng(0)
    gains = {"doubled": 2, "tripled": 3} if side == "up" else {"halved": 1 / 2, "a third": 1 / 3}
    found = Row(claim, design, [], {what: [] for what in gains})
    for trains in recordings.values():
        for members in targets(trains, signs, rng):
            data = replace(as_dataset(trains, blocks, members=members), side=side)
            found.shams.append(decide(data).learned)
            for what, gain in gains.items():
                if len(trains) >= fewest_units:
                    found.planted[what].append(decide(conditioned(data, gain, rng)).learned)
    return found


def before_and_after(baseline_min, bmi_min):
    return cut_blocks(("baseline", "rest", baseline_min), ("bmi", "bmi", bmi_min))


def uncontrolled_row(recordings):
    """The verdict's first test by itself, to show what the control is for."""
    blocks = before_and_after(10, 35)
    spans_ns = blocks[0].span_ns, last_third(blocks[1]).span_ns
    changes = (compare_rates(list(trains.values()), *spans_ns) for trains in recordings.values())
    rose = [bool(low > 1) for change in changes for low in change.low]
    return Row("*The rate rose, with no control*", "10 + 35 min", rose, {})


def pooled_row(recordings):
    """No recording is as large as an array's, so the units of several are put together."""
    rng, blocks = np.random.default_rng(0), before_and_after(10, 35)
    trains = [train for each in recordings.values() for train in each.values()]
    spans_ns = blocks[0].span_ns, last_third(blocks[1]).span_ns
    doubled = [plant_spikes(train, [blocks[1].span_ns], 2, rng) for train in trains]
    sham, planted = (np.array(compare_rates(each, *spans_ns)) for each in (trains, doubled))
    found = Row("Learned: up", f"10 + 35 min, {ARRAY_UNITS} units pooled", [], {"doubled": []})
    for unit in range(len(trains)):
        others = rng.permutation(np.delete(np.arange(len(trains)), unit))[: ARRAY_UNITS - 1]
        for own, outcomes in ((sham, found.shams), (planted, found.planted["doubled"])):
            outcomes.append(has_learned(RateChange(*np.c_[own[:, unit], sham[:, others]]), 0))
    return found


def cohort_row(recordings):
    """Cohorts of one random target from each recording, rewarded for a rise."""
    rng, blocks = np.random.default_rng(0), before_and_after(10, 35)

    def cohorts(gain):
        sessions = {}
        for name, trains in recordings.items():
            shams = (as_dataset(trains, blocks, members={unit: 1}) for unit in trains)
            verdicts = (judge(conditioned(data, gain, rng)) for data in shams)
            sessions[name] = [Member(None, {"target": plain(each)}) for each in verdicts]
        draws = (
            {name: each[rng.integers(len(each))] for name, each in sessions.items()}
            for _ in range(COHORTS)
        )
        return [count_targets(members).holds for members in draws]

    design = f"10 + 35 min, {len(recordings)} sessions"
    return Row("Learned: up (cohort)", design, cohorts(1), {"up by half": cohorts(1.5)})


def rows(recordings):
    yield uncontrolled_row(recordings)
    for claim, signs, side, fewest_units in (
        ("Learned: up", (1,), "up", FEWEST_UNITS),
        ("Learned: down", (1,), "down", FEWEST_UNITS),
        ("Learned: two up, two down", (1, 1, -1, -1), "up", FEWEST_UNITS + 3),
    ):
        for minutes in DESIGNS_MIN:
            design, blocks = "{} + {} min".format(*minutes), before_and_after(*minutes)
            yield row(recordings, claim, design, blocks, signs, side, fewest_units)
    yield pooled_row(recordings)
    yield cohort_row(recordings)
