"""Is a trace found between two sham rests, and is a planted one?"""

from functools import partial

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.results.dictionary.cohort_trace import judge_sessions
from bmiloop.results.dictionary.drift import compare_with_drift
from bmiloop.results.dictionary.study import narrow, prepare
from bmiloop.results.numbers import plain
from bmiloop.results.options import Options
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain, sham_trials

LAYOUTS_MIN = (10, 30, 10), (15, 20, 15), (8, 25, 16)  # rest, task and rest
TASKS = "epoch", "trials", "learning", "bmi"


def cut(layout_min, task="epoch"):
    kinds = "rest", "bmi" if task == "bmi" else "movement", "rest"
    return cut_blocks(*zip(("before", "task", "after"), kinds, layout_min, strict=True))


def make_session(trains, blocks, task, rng):
    """A sham whose task is an epoch, its trials, trials that improve late, or a BMI block."""
    trials = sham_trials(blocks, rng) if task != "epoch" else []
    if task in ("trials", "learning"):
        learned_from = len(trials) * 2 // 3 if task == "learning" else len(trials)
        for n in range(learned_from - 1, -1, -2):
            trials[n] = trials[n]._replace(reward_ns=None)
    members = {most_risen(trains, blocks): 1} if task == "bmi" else None
    return as_dataset(trains, blocks, trials, members)


def most_risen(trains, blocks):
    """The worst target for a test: the unit that drifted up most, from rest to the task's end."""
    spans_ns = blocks[0].span_ns, (when(blocks, "late")[0], blocks[1].stop_ns)

    def rise(unit):
        old, new = np.diff(np.searchsorted(trains[unit], spans_ns)).ravel()
        return (new + 50) / (old + 50)

    return max(trains, key=rise)


def when(blocks, name):
    """The span in which an effect is planted."""
    _, task, after = blocks
    return {
        "lasting": (task.start_ns, after.stop_ns),
        "late": (task.stop_ns - (task.stop_ns - task.start_ns) // 3, after.stop_ns),
        "task": task.span_ns,
        "after": after.span_ns,
    }[name]


def share_spikes(trains, blocks, rng, span="lasting", rate_hz=0.5):
    """Add spikes that three units fire together."""
    start_ns, stop_ns = when(blocks, span)
    shared_ns = rng.integers(start_ns, stop_ns, round(rate_hz * (stop_ns - start_ns) / NS_PER_S))
    units = rng.permutation(list(trains))[:3]
    return trains | {unit: np.union1d(trains[unit], shared_ns) for unit in units}


def change_rates(trains, blocks, rng, span="lasting", gain=2):
    """Of half the units, make every other one faster, and the others slower."""
    units = rng.permutation(list(trains))[: (len(trains) + 1) // 2]
    return trains | {
        unit: plant_gain(trains[unit], [when(blocks, span)], gain ** (-1) ** n, rng)
        for n, unit in enumerate(units)
    }


def raise_rates(trains, blocks, rng, rate_hz=3):
    """Add spikes to half the units during the task, as most real tasks do."""
    start_ns, stop_ns = blocks[1].span_ns
    n_spikes = round(rate_hz * (stop_ns - start_ns) / NS_PER_S)
    return trains | {
        unit: np.union1d(trains[unit], rng.integers(start_ns, stop_ns, n_spikes))
        for unit in rng.permutation(list(trains))[: (len(trains) + 1) // 2]
    }


def replay(trains, blocks, rng, share=0.5):
    """Replace a share of the later rest's seconds by seconds of the task."""
    task_s, rest_s = (np.arange(*np.array(b.span_ns) // NS_PER_S) for b in blocks[1:])
    replaced_s = rng.permutation(rest_s)[: round(share * len(rest_s))]
    sources_s = rng.permutation(task_s)[: len(replaced_s)]
    moves_s = np.zeros(rest_s[-1] + 1, np.int64)
    moves_s[sources_s] = replaced_s - sources_s
    replayed = {}
    for unit, train in trains.items():
        second = train // NS_PER_S
        copied = np.isin(second, sources_s)
        copies = train[copied] + moves_s[second[copied]] * NS_PER_S
        replayed[unit] = np.union1d(train[~np.isin(second, replaced_s)], copies)
    return replayed


RATES, TOGETHER = "rates doubled or halved", "3 units share 0.5 spikes a second"
REPLAY = "half the later rest replays the task"
TRACES = {
    TOGETHER: share_spikes,
    "the same, from the task's last third": partial(share_spikes, span="late"),
    RATES: change_rates,
    REPLAY: replay,
}
SHARED_LATER = partial(share_spikes, span="after")
NOT_TRACES = [
    raise_rates,
    partial(share_spikes, span="task"),
    partial(change_rates, span="task"),
    partial(change_rates, span="after"),
    SHARED_LATER,
]


def judge(recordings, layout_min, task, plant=None):
    """Give the claims of each session, and those of their cohort."""
    rng, sessions = np.random.default_rng([*layout_min, TASKS.index(task)]), {}
    blocks = cut(layout_min, task)
    for name, trains in recordings.items():
        data = make_session(plant(trains, blocks, rng) if plant else trains, blocks, task, rng)
        study = narrow(prepare(data, Options()))
        found = compare_with_drift(study)
        numbers = {"claims": found.claims(), "behaviour": study.behaviour, "beyond_drift": found}
        sessions[name] = plain(numbers)
    return [each["claims"] for each in sessions.values()], judge_sessions(sessions, rng).claims()


def rows(recordings):
    def run(plant=None, tasks=("learning",)):
        return [judge(recordings, at, task, plant) for at in LAYOUTS_MIN for task in tasks]

    def singly(runs, claim="trace"):
        return [claims[claim] for sessions, _ in runs for claims in sessions]

    def together(runs):
        return [cohort["trace"] for _, cohort in runs]

    shams = run(tasks=TASKS)
    planted = {name: run(plant) for name, plant in TRACES.items()}
    one_sided = [each for plant in NOT_TRACES for each in run(plant)]
    design = "Rest, task and rest, in three layouts"
    for claim, outcomes in (("A trace", singly), ("A trace (cohort)", together)):
        found = {name: outcomes(runs) for name, runs in planted.items()}
        yield Row(claim, design, outcomes(shams), found)
    yield Row(
        "A trace",
        "With an effect in the task alone, or the later rest alone",
        singly(one_sided),
        {},
    )
    yield Row(
        "A trace beyond rates",
        "With a trace in rates alone",
        singly(planted[RATES], "trace_beyond_rates"),
        {TOGETHER: singly(planted[TOGETHER], "trace_beyond_rates")},
    )
    yield Row(
        "Rest moved away from the task",
        design,
        singly(shams, "moved_away"),
        {"shared spikes in the later rest alone": singly(run(SHARED_LATER), "moved_away")},
    )
