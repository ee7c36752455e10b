"""Made-up recordings whose answer is known, for the tests of results and of reports."""

from functools import cache
from pathlib import Path

import numpy as np

from bmiloop.results.dataset import Dataset
from bmiloop.results.dictionary import session as dictionary
from bmiloop.results.member import Member
from bmiloop.results.options import Options
from bmiloop.results.states import session as states
from bmiloop.results.tables import Block, Trial
from support.other_rig import write_tables
from support.reference import S

KINDS = {"move1": "movement", "watch": "observation", "bmi": "bmi", "move2": "movement"}
REST_MAZE_REST = (
    Block("early", "rest", 0, 60 * S),
    Block("maze", "movement", 60 * S, 120 * S),
    Block("late", "rest", 120 * S, 160 * S),
)
TRACK = {"resamples": 100, "behavior": "position.csv", "feature": "x_cm", "trials": "trials.csv"}


def two_states(bmi_like="observation", directions="aabbaabbaabbaabb", kinds=KINDS):
    """Each state has its own rates, and its own four units that burst together."""
    rng = np.random.default_rng(0)
    rates_hz = dict(zip(("movement", "observation"), rng.uniform(2, 30, (2, 9)), strict=True))
    together = {"movement": range(4), "observation": range(4, 8)}
    blocks, trials, spikes = [], [], [[] for _ in range(9)]
    for place, (label, kind) in enumerate(kinds.items()):
        start_ns, stop_ns = (np.array([place, place + 1]) * 6 * len(directions) * S).tolist()
        blocks.append(Block(label, kind, start_ns, stop_ns))
        for t, direction in zip(range(start_ns, stop_ns, 6 * S), directions, strict=True):
            phases = [t + n * S if kind == "movement" else None for n in (1, 2, 3, 4)]
            trials.append(Trial(label, direction, t, t + 5 * S, *phases, t + 5 * S))
        state, duration_s = bmi_like if kind == "bmi" else kind, (stop_ns - start_ns) // S
        bursts_ns = rng.integers(start_ns, stop_ns, duration_s).repeat(6)
        for unit, rate_hz in enumerate(rates_hz[state]):
            spikes[unit] += [*rng.integers(start_ns, stop_ns, rng.poisson(rate_hz * duration_s))]
            if unit in together[state]:
                spikes[unit] += [*bursts_ns]
    trains = {str(unit): np.sort(times) for unit, times in enumerate(spikes)}
    return Dataset(
        Path("made-up"), trains, "8", {"8": 1}, -S, stop_ns, blocks, trials, [], None, None
    )


@cache
def states_like(state):
    """The results of a session whose BMI block is like this state."""
    return states.analyze(two_states(state), Options(resamples=200, gpfa=False))


def paired_units(pairs=(), blocks=REST_MAZE_REST, missing=()):
    """16 units. Each (first, second, spans) of `pairs` fire together then, at unchanged rates."""
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.integers(0, 160 * S, 2400)) for _ in range(16)]
    for first, second, (start_s, stop_s) in pairs:
        a, b = ((start_s * S <= trains[u]) & (trains[u] < stop_s * S) for u in (first, second))
        trains[second] = np.sort(np.concatenate([trains[second][~b], trains[first][a]]))
    starts = range(60 * S, 120 * S, 3 * S)
    trials = [
        Trial("maze", "", t, t + 2 * S, *[None] * 4, t + 2 * S if n >= 8 else None)
        for n, t in enumerate(starts)
    ]
    named = {str(unit): train for unit, train in enumerate(trains)}
    return Dataset(
        Path("made-up"),
        named,
        None,
        {},
        0,
        160 * S,
        list(blocks),
        trials,
        list(missing),
        None,
        None,
    )


@cache
def dictionary_without_a_later_rest():
    return dictionary.analyze(paired_units(blocks=REST_MAZE_REST[:2]), Options(resamples=20))


def write_track(folder, seed, depth, spikes_between=True):
    """Ten units, two of them tuned to position, that all fire more in trials."""
    rng, time_s = np.random.default_rng(seed), np.arange(0, 200, 0.05)
    x_cm = np.interp(time_s, np.arange(0, 201, 2), rng.uniform(0, 100, 101))
    gain = np.where(time_s % 8 < 5, 1.4, 1.0 * spikes_between)
    spikes = ["unit,time_s"]
    for unit in range(10):
        rate_hz = 10 * gain * np.exp(depth * (unit < 2) * np.cos(x_cm / 16 + 1.5 * unit))
        times_s = np.repeat(time_s, rng.poisson(rate_hz * 0.05))
        spikes += [f"u{unit},{t:.4f}" for t in times_s + rng.uniform(0, 0.049, len(times_s))]
    tables = {
        "spikes": spikes,
        "position": [
            "time_s,x_cm,still",
            *(f"{t:.2f},{x:.2f},3.3" for t, x in np.c_[time_s, x_cm]),
        ],
        "trials": ["start_s,stop_s", *(f"{s},{s + 5}" for s in range(8, 192, 8))],
        "epochs": ["label,start_s,stop_s", "run,0,200", "later,900,999"],
    }
    return write_tables(folder, tables)


def write_dataset(folder, data):
    """Save a dataset as another rig's spikes.csv, blocks.csv and trials.csv."""

    def seconds(*times_ns):
        return ",".join("" if ns is None else f"{ns / S:.9f}" for ns in times_ns)

    tables = {
        "spikes": ["unit,time_s"]
        + [f"{unit},{seconds(ns)}" for unit, train in data.trains.items() for ns in train.tolist()],
        "blocks": ["label,kind,start_s,stop_s"]
        + [f"{block.label},{block.kind},{seconds(*block.span_ns)}" for block in data.blocks],
        "trials": ["direction,start_s,stop_s,hold_s,target_s,go_s,onset_s,reward_s"]
        + [f"{trial.direction},{seconds(*trial[2:])}" for trial in data.trials],
    }
    return write_tables(folder, tables)


def as_members(numbers):
    """A cohort of sessions that have only these numbers, by name."""
    return {name: Member(Path(name), each) for name, each in numbers.items()}


def leaning_cohort():
    """Twelve sessions whose rates are like observation, and whose subspace is like movement."""
    rng = np.random.default_rng(0)
    indices, chances = rng.uniform(0.6, 1, 12), np.repeat([0.2, 0.7], [9, 3])
    differences = rng.normal(-0.05, 0.03, 12)
    sessions = {
        f"day{day}": {
            "rate_similarity": {"index": indices[day], "chance": chances[day]},
            "alignment": {"difference": differences[day], "paper_difference": 0.0},
        }
        for day in range(12)
    }
    return as_members(sessions | {"empty": {}})


def converging_cohort():
    """Eight learning sessions that converge more than by chance, and four stable that do not."""

    def session(group, score, chance):
        convergence = {"hellinger": score, "chance": chance, "kl": None}
        return {"behaviour": {"group": group}, "convergence": convergence}

    sessions = {f"l{n}": session("learning", -5 + n / 2, -10) for n in range(8)}
    sessions |= {f"s{n}": session("stable", 7 + n * (-1) ** n, 7.5) for n in range(4)}
    return as_members(sessions | {"unusable": {}})
