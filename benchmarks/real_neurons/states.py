"""`analyze states`: is a sham BMI block said to be closer to observation, or to movement?"""

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.results.member import Member
from bmiloop.results.numbers import plain
from bmiloop.results.options import Options
from bmiloop.results.states.claims import state_claims
from bmiloop.results.states.cohort import summarize
from bmiloop.results.states.matched import compare_at_matched_times
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain, sham_trials

KINDS = {"move1": "movement", "watch": "observation", "bmi": "bmi", "move2": "movement"}
LAYOUTS_MIN = (5, 10, 30, 5), (8, 10, 25, 8), (3, 6, 33, 8), (12, 8, 27, 4), (10, 10, 20, 10)


def is_within(times_ns, blocks):
    return np.any([(b.start_ns <= times_ns) & (times_ns < b.stop_ns) for b in blocks], axis=0)


def plant_gains(trains, blocks, rng):
    """Each unit fires 1.5 times faster or slower in these blocks."""
    spans_ns = [block.span_ns for block in blocks]
    return [plant_gain(train, spans_ns, 1.5 ** rng.choice([-1, 1]), rng) for train in trains]


def plant_fluctuation(trains, blocks, rng):
    """In these blocks all rates swing by 50% from second to second, some up as others go down.

    That adds a dimension to the subspace. Every block loses the same share of its spikes.
    """
    swings = rng.choice([-0.5, 0.5], max(train[-1] for train in trains) // NS_PER_S + 1)
    planted = []
    for train in trains:
        gains = 1 + rng.choice([-1, 1]) * swings[train // NS_PER_S] * is_within(train, blocks)
        planted.append(train[rng.random(len(train)) < gains / 1.5])
    return planted


def plant_shared_spikes(trains, blocks, rng):
    """Every other unit gains a spike a second: shared in these blocks, and its own elsewhere."""
    stop_ns = max(train[-1] for train in trains)
    shared_ns, *own_ns = rng.integers(stop_ns, size=(1 + len(trains), stop_ns // NS_PER_S))
    shared_ns = shared_ns[is_within(shared_ns, blocks)]
    return [
        train if n % 2 else np.sort(np.r_[train, shared_ns, own[~is_within(own, blocks)]])
        for n, (train, own) in enumerate(zip(trains, own_ns, strict=True))
    ]


# Each effect: how it is planted, in which kinds of block, and the claim that should find it.
EFFECTS = {
    "rates 1.5 times up or down in movement": (
        plant_gains,
        {"movement"},
        "rates_closer_to_observation",
    ),
    "shared spikes at 1 Hz in movement": (
        plant_shared_spikes,
        {"movement"},
        "correlations_closer_to_observation",
    ),
    "a new dimension in observation and BMI": (
        plant_fluctuation,
        {"observation", "bmi"},
        "subspace_closer_to_observation",
    ),
}


def judge(recordings, layout_min, plant=None, kinds=()):
    """Give the claims of each session that has three units or more, and those of their cohort."""
    rng = np.random.default_rng(0)
    blocks = cut_blocks(*zip(KINDS, KINDS.values(), layout_min, strict=True))
    trials, sessions, members = sham_trials(blocks, rng), [], {}
    for name, trains in recordings.items():
        if len(trains) < 3:
            continue
        if plant:
            planted = plant(list(trains.values()), [b for b in blocks if b.kind in kinds], rng)
            trains = dict(zip(trains, planted, strict=True))
        data = as_dataset(trains, blocks, trials)
        matched = compare_at_matched_times(data)
        sessions.append(state_claims(matched.tests))
        members[name] = Member(data.path, plain({"matched": matched}))
    return sessions, summarize(members, Options()).claims()


def rows(recordings):
    """A false alarm is any claim at all. A planted effect counts only if its own claim is made."""
    sessions = Row("Closer to observation or to movement", "Four blocks, in five layouts", [], {})
    cohorts = Row("Closer to either (cohort)", "The same", [], {})
    for layout_min in LAYOUTS_MIN:
        each, cohort = judge(recordings, layout_min)
        sessions.shams.extend(any(claims.values()) for claims in each)
        cohorts.shams.append(any(cohort.values()))
    for effect, (plant, kinds, claim) in EFFECTS.items():
        for layout_min in LAYOUTS_MIN[:2]:
            each, cohort = judge(recordings, layout_min, plant, kinds)
            sessions.planted.setdefault(effect, []).extend(claims[claim] for claims in each)
            cohorts.planted.setdefault(effect, []).append(cohort[claim])
    return [sessions, cohorts]
