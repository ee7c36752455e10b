"""The claims of `analyze conditioning` on correlations, and on the units around the target."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import squareform

from bmiloop.analysis.learning import compare_rates
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.results.conditioning.cohort_network import cohort_network_claims, pool_networks
from bmiloop.results.conditioning.followers import compare_followers
from bmiloop.results.conditioning.network import beyond_drift_p, compare_network, network_claims
from bmiloop.results.member import Member
from bmiloop.results.numbers import plain
from real_neurons.learned import FEWEST_UNITS, before_and_after
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain, plant_spikes, sham_trials

# The minutes of observation and of BMI, and the minutes at which each recording's shams begin.
DESIGNS = {(5, 15): (0, 10, 20, 30), (10, 35): (0, 5)}


def sham(trains, blocks, rng):
    """A session with sham trials, and a target drawn at random."""
    target = str(rng.choice(list(trains)))
    return as_dataset(trains, blocks, sham_trials(blocks, rng), {target: 1})


def share_spikes(data, block, rng, rate_hz=1, ramp=False):
    """Add events to a block, in each of which every unit has an even chance of one spike."""
    n = rng.poisson(rate_hz * (block.stop_ns - block.start_ns) / NS_PER_S)
    places = np.sqrt(rng.random(n)) if ramp else rng.random(n)
    events_ns = block.start_ns + (places * (block.stop_ns - block.start_ns)).astype(np.int64)
    trains = {}
    for name, train in data.trains.items():
        joined_ns = events_ns[rng.random(n) < 0.5]
        jitter_ns = rng.integers(0, 10 * NS_PER_MS, len(joined_ns))
        trains[name] = np.sort(np.concatenate([train, joined_ns + jitter_ns]))
    return replace(data, trains=trains)


def plant_followers(data, network, rng, gain=1.5):
    """Speed up the units that are correlated with the target in BMI, and slow down the others."""
    spans_ns = [data.blocks_of("bmi")[0].span_ns]
    trains = {
        name: plant_gain(data.trains[name], spans_ns, gain if cc > 0 else 1 / gain, rng)
        for name, cc in zip(network.names, network.units.cc_with_target, strict=True)
    }
    return replace(data, trains=trains)


def share_fluctuation(data, block, rng, depth=0.4):
    """Thin a block by one fast signal, which half of the units follow and half oppose."""
    signal = rng.choice([-1, 1], (block.stop_ns - block.start_ns) // (200 * NS_PER_MS) + 1)
    trains = {}
    for place, (name, train) in enumerate(data.trains.items()):
        inside = (block.start_ns <= train) & (train < block.stop_ns)
        swing = np.zeros(len(train))
        swing[inside] = signal[(train[inside] - block.start_ns) // (200 * NS_PER_MS)]
        # Spikes outside the block are thinned too, so that no rate changes.
        kept = (1 + (-1) ** place * depth * swing) / (1 + depth)
        trains[name] = train[rng.random(len(train)) < kept]
    return replace(data, trains=trains)


def with_each_target(network):
    """The network's test of correlated units, with every unit as the target in turn."""
    index = network.units.delta_fr_whole_block
    cc = squareform(network.pairs.cc_before, checks=False)
    for target in range(len(index)):
        yield replace(network, followers=compare_followers(index, cc, target, 1))


def cohort_claims(networks):
    members = {
        str(n): Member(Path("sham"), {"network": {"observation": plain(network)}})
        for n, network in enumerate(networks)
    }
    return cohort_network_claims(pool_networks(members, "observation"))


def measure(recordings, minutes, starts_min, rng):
    """Give a cohort of shams for each start, and the first of them with each effect planted."""
    shams, planted = [], {}
    for start_min in starts_min:
        plan = ("observation", "observation", minutes[0]), ("bmi", "bmi", minutes[1])
        before, bmi = blocks = cut_blocks(*plan, start_min=start_min)
        shams.append([])
        for trains in recordings.values():
            data = sham(trains, blocks, rng)
            shams[-1].append(network := compare_network(data, "observation"))
            if start_min == starts_min[0]:
                effects = {
                    "rise": share_spikes(data, bmi, rng),
                    "fall": share_spikes(data, before, rng),
                    "gradual rise": share_spikes(data, bmi, rng, ramp=True),
                    "both signs": share_fluctuation(data, bmi, rng),
                    "gains of 1.5": plant_followers(data, network, rng),
                }
                for name, changed in effects.items():
                    planted.setdefault(name, []).append(compare_network(changed, "observation"))
    return shams, planted


def other_units_row(recordings):
    """Each recording's first unit is the target, and each of the others is tested."""
    rng, spans_ns = np.random.default_rng(0), [block.span_ns for block in before_and_after(10, 35)]
    found = Row("Another unit's rate changed", "10 + 35 min", [], {"tripled": []})
    for trains in (list(each.values()) for each in recordings.values()):
        found.shams.extend(
            (beyond_drift_p(compare_rates(trains, *spans_ns), 0)[1:] < 0.05).tolist()
        )
        for unit in range(1, len(trains)) if len(trains) > FEWEST_UNITS else ():
            planted = trains.copy()
            planted[unit] = plant_spikes(trains[unit], spans_ns[1:], 3, rng)
            p = beyond_drift_p(compare_rates(planted, *spans_ns), 0)[unit]
            found.planted["tripled"].append(bool(p < 0.05))
    return found


def rows(recordings):
    yield other_units_row(recordings)
    rng = np.random.default_rng(0)
    found = {minutes: measure(recordings, minutes, at, rng) for minutes, at in DESIGNS.items()}
    shams = [cohort for cohorts, _ in found.values() for cohort in cohorts]
    design = " and ".join(f"{before} + {bmi}" for before, bmi in DESIGNS) + " min"
    effects = ["rise", "fall", "gradual rise", "both signs"]

    def in_sessions(cohorts, key):
        return [network_claims(network)[key] for cohort in cohorts for network in cohort]

    def in_cohorts(cohorts, key):
        return [cohort_claims(cohort)[key] for cohort in cohorts]

    def where_testable(cohorts, key):
        return [claim for claim in in_sessions(cohorts, key) if claim is not None]

    def row(claim, key, judge, nulls, names):
        planted = {name: judge([each[name] for _, each in found.values()], key) for name in names}
        return Row(claim, design, judge(nulls, key), planted)

    yield row("Correlations changed", "correlations_changed", in_sessions, shams, effects)
    yield row("Correlations changed (cohort)", "correlations_changed", in_cohorts, shams, effects)
    yield row("Single pairs changed", "pairs_changed", in_sessions, shams, effects)
    claim, key = "Correlated units followed the target", "correlated_units_followed"
    every_target = (with_each_target(network) for cohort in shams for network in cohort)
    yield row(claim, key, where_testable, every_target, ["gains of 1.5"])
    yield row(f"{claim} (cohort)", key, in_cohorts, shams, ["gains of 1.5"])
