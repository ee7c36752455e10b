"""`analyze decoding`, with made-up behaviour and trials laid over the recordings."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bmiloop.analysis.decoding import dropping
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.results.decoding import cohort, session
from bmiloop.results.member import Member
from bmiloop.results.options import Options
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain, sham_trials

MINUTES = 10
SAMPLE_HZ = 10
TIME_S = np.arange(MINUTES * 60 * SAMPLE_HZ) / SAMPLE_HZ
RESAMPLES = 100  # a tenth of the default, for speed
# The random ensembles take most of the time, and no claim rests on them.
few_draws = patch.object(dropping, "DRAWS", 2)


def wander(rng, smoothing_s=2):
    """A smooth random walk that stays near home."""
    values = gaussian_filter1d(rng.normal(size=len(TIME_S)), smoothing_s * SAMPLE_HZ, mode="wrap")
    return values / values.std()


def wander_with_a_trend(rng):
    """As when an animal tires. It is fast enough to be tested, and shares a trend with drift."""
    return wander(rng) + np.linspace(-2.5, 2.5, len(TIME_S))


def wander_slowly(rng):
    return wander(rng, smoothing_s=15)


def creep(rng):
    """It only ever rises."""
    return np.cumsum(np.exp(wander(rng, smoothing_s=30)))


BEHAVIOURS = wander, wander_with_a_trend, wander_slowly, creep


def excerpt(trains, rng):
    """Some minutes from a random part of a recording, with time counted from their start."""
    length_ns = MINUTES * NS_PER_MIN
    start_ns = rng.integers(max(train[-1] for train in trains.values()) - length_ns)
    moved = {name: train - start_ns for name, train in trains.items()}
    return {name: train[(train >= 0) & (train < length_ns)] for name, train in moved.items()}


def tuning_wave(behaviour, rng):
    """From 0 to 1 at each sample, highest at a random preferred value of the behaviour."""
    rank = behaviour.argsort().argsort() / len(behaviour)
    return (1 + np.cos(2 * np.pi * (rank + rng.random()))) / 2


def tune_a_few(trains, behaviour, rng, gain=4):
    """Thin a sixth of the units, so that each one's highest rate is `gain` times its lowest."""
    tuned = dict(trains)
    for name in rng.choice(list(trains), max(len(trains) // 6, 1), replace=False):
        kept = (1 + (gain - 1) * tuning_wave(behaviour, rng)) / gain
        train = trains[name]
        tuned[name] = train[rng.random(len(train)) < kept[train * SAMPLE_HZ // NS_PER_S]]
    return tuned


def tune_all_alike(trains, behaviour, rng):
    """Add spikes in proportion to each unit's noise, so that all say as much as each other."""
    tuned = {}
    step_ns = NS_PER_S // SAMPLE_HZ
    for name, train in trains.items():
        noise = np.bincount(train // step_ns, minlength=len(TIME_S)).std()
        n_added = rng.poisson(0.4 * noise * tuning_wave(behaviour, rng))
        added = np.repeat(np.arange(len(TIME_S)) * step_ns, n_added)
        tuned[name] = np.sort(np.append(train, added + rng.integers(step_ns, size=len(added))))
    return tuned


@few_draws
def decode(trains, behaviour=None, trials=(), during=None):
    """Analyse one session. It is given as a cohort takes it, with its claims among its numbers."""
    with TemporaryDirectory() as folder:
        table = None
        if behaviour is not None:
            table = str(Path(folder, "behavior.csv"))
            np.savetxt(table, np.c_[TIME_S, behaviour], "%.6f", ",", header="time_s,x", comments="")
        options = Options(resamples=RESAMPLES, behavior=table, features=("x",), during=during)
        results = session.analyze(as_dataset(trains, [], trials), options)
    return Member(Path("sham"), results.numbers(), results.windows)


@few_draws
def pool(first, second):
    """Give the claims of a cohort of two groups of sessions."""
    members = {f"a{n}": each for n, each in enumerate(first)}
    members |= {f"b{n}": each for n, each in enumerate(second)}
    with TemporaryDirectory() as folder:
        table = Path(folder, "groups.csv")
        table.write_text("session,group\n" + "".join(f"{name},{name[0]}\n" for name in members))
        return cohort.summarize(members, Options(resamples=RESAMPLES, groups=str(table))).claims()


def draw_trials(rng):
    return sham_trials(cut_blocks(("task", "movement", MINUTES)), rng, rng.uniform(3, 12))


def claimed(members, claim):
    return [member.numbers["claims"][claim] for member in members]


def rows(recordings):
    rng = np.random.default_rng(0)

    def decode_each(behave, plant=None, in_trials=False):
        members = []
        for whole in recordings.values():
            trains, behaviour = excerpt(whole, rng), behave(rng)
            trains = plant(trains, behaviour, rng) if plant else trains
            scope = (draw_trials(rng), "trials") if in_trials else ()
            members.append(decode(trains, behaviour, *scope))
        return members

    shams = [decode_each(b, in_trials=in_trials) for in_trials in (False, True) for b in BEHAVIOURS]
    few, few_with_trend = (decode_each(b, tune_a_few) for b in BEHAVIOURS[:2])
    faint = [each for b in BEHAVIOURS[:2] for each in decode_each(b, partial(tune_a_few, gain=2))]
    alike = [member for b in BEHAVIOURS[:2] for member in decode_each(b, tune_all_alike)]
    # Being tuned is the weaker claim, so its false alarms include those of being decoded.
    yield Row(
        "Units are tuned to a behaviour, or it is decoded",
        f"{MINUTES} min; fast, slow or with a trend",
        claimed([member for members in shams for member in members], "tuned"),
        {
            "a sixth of the units tuned twofold": claimed(faint, "decoded"),
            "fourfold": claimed(few + few_with_trend, "decoded"),
            "all tuned weakly": claimed(alike, "decoded"),
        },
    )

    def minorities(members):
        large = [each for each in members if len(each.numbers["variables"]["x"]["units"]) >= 8]
        return claimed(large, "minority:x")

    yield Row(
        "A minority carries it",
        f"{MINUTES} min; 8 units or more, all tuned alike",
        minorities(alike),
        {"a sixth tuned twofold": minorities(faint), "fourfold": minorities(few + few_with_trend)},
    )
    yield _modulation_row(recordings, rng)

    # Each cohort's groups differ in their behaviour, which is no difference between their units.
    half = len(recordings) // 2
    null = [pool(shams[a][:half], shams[b][half:]) for a, b in ((0, 1), (1, 2), (4, 5), (5, 6))]
    planted = [pool(shams[0][:half], few[half:]), pool(few_with_trend[:half], shams[1][half:])]
    yield Row(
        "A behaviour is decoded (cohort)",
        f"{len(recordings)} sessions of {MINUTES} min",
        [claims["tuned"] for claims in null],
        {"half the sessions tuned": [claims["decoded"] for claims in planted]},
    )
    equal = pool(alike[:half], alike[half : len(recordings)])
    yield Row(
        "Two groups decode differently",
        "The same; neither or both tuned",
        [claims["groups_differ"] for claims in (*null, equal)],
        {"one group tuned": [claims["groups_differ"] for claims in planted]},
    )


def _modulation_row(recordings, rng):
    shams, planted = [], []
    for whole in recordings.values():
        for _ in range(4):
            trains, trials = excerpt(whole, rng), draw_trials(rng)
            shams.append(decode(trains, trials=trials))
        spans_ns = [trial.span_ns for trial in trials]
        for name in list(trains)[::3]:
            trains[name] = plant_gain(trains[name], spans_ns, 2, rng)
        planted.append(decode(trains, trials=trials))
    return Row(
        "Trials modulate the units",
        f"{MINUTES} min",
        claimed(shams, "modulated"),
        {"a third of the units doubled": claimed(planted, "modulated")},
    )
