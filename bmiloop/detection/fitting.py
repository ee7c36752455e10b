"""Templates from a baseline and its sorting, and how well each unit can be matched.

The templates and their limits come from the last two thirds of the baseline, which are the nearest
to the session. The first third is then sorted as a live session would, and is held against the
given sorting.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmiloop.arrays import Bools, Float32s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.detection.averaging import LEAST_SPIKES, Average, average_units
from bmiloop.detection.baseline import Baseline, Matches, Noise, Trains
from bmiloop.detection.matching import TRIGGER_SD
from bmiloop.detection.templates import Limits, Templates

HELD_OUT = 1 / 3
RELIABLE_ACCURACY = 0.8  # what Buccino et al. (2020) call well detected
REFRACTORY_NS = 2 * NS_PER_MS
_SAME_SPIKE_NS = 400_000
_LEAST_DEPTH_SD = TRIGGER_SD - 1  # a shallower unit is hardly ever tried
_MOST_VIOLATIONS = 0.25  # of those that chance gives at the unit's rate
_DRIFT_SHARE = 0.15  # of a unit's depth: what some microns of drift leave behind at each sample
_LIMIT_SLACK = 0.005  # of accuracy, given up for limits that leave more room for drift


class Verdict(NamedTuple):
    """How one unit of the sorting fared. `doubt` is empty if it can be matched reliably."""

    name: str
    doubt: str
    electrode: str = ""  # empty if it has no template
    depth_uv: float = 0
    depth_sd: float = 0
    rate_hz: float = 0
    accuracy: float = 0  # on the held-out part: hits / (hits + misses + false spikes)
    short_intervals: float = 0  # the share under the refractory period


def fit_templates(
    baseline: Baseline, noise: Noise, sorting: Trains, names: list[str], doubts: dict[str, str]
) -> tuple[Templates | None, list[Verdict]]:
    """Give the templates, or None if no unit has one, and a verdict on each unit.

    The sorting's units index `names`. `doubts` has what is already known against any of them.
    """
    held_out, fitted = baseline.part(0, HELD_OUT), baseline.part(HELD_OUT, 1)
    in_held_out, in_fitted = (_within(sorting, part) for part in (held_out, fitted))
    averages, verdicts = {}, {}
    for unit, average in enumerate(average_units(fitted, noise, in_fitted, names)):
        if average and average.depth_sd >= _LEAST_DEPTH_SD:
            averages[unit] = average
        else:
            is_sparse = len(in_fitted.of(unit)) < LEAST_SPIKES
            doubt = "too few spikes" if is_sparse else "too small to detect"
            verdicts[unit] = Verdict(names[unit], doubt)
    if not averages:
        return None, list(verdicts.values())

    units = [average.template for average in averages.values()]
    templates = Templates(tuple(units), baseline.probe, baseline.settings, noise.robust_uv)
    matches = fitted.sort(templates)
    for index, (unit, average) in enumerate(averages.items()):
        limits = _learn_limits(
            matches, index, in_fitted.of(unit) + average.delay_ns, average.depth_sd
        )
        units[index] = units[index]._replace(limits=limits)

    tested = held_out.sort(replace(templates, units=tuple(units))).trains
    for index, (unit, average) in enumerate(averages.items()):
        is_kept = (matches.trains.unit == index) & _passes(matches, units[index].limits)
        all_ns = np.concatenate([tested.of(index), matches.trains.time_ns[is_kept]])
        true_ns = in_held_out.of(unit) + average.delay_ns
        verdict = _judge(baseline, average, true_ns, tested.of(index), all_ns)
        verdicts[unit] = verdict._replace(doubt=doubts.get(verdict.name) or verdict.doubt)
        units[index] = units[index]._replace(is_reliable=not verdicts[unit].doubt)
    return replace(templates, units=tuple(units)), [verdicts[unit] for unit in sorted(verdicts)]


def find_hits(found_ns: Int64s, true_ns: Int64s) -> Bools:
    """Which of the found spikes are true ones. Both are in order, and a true one counts once."""
    nearest = np.searchsorted(true_ns, found_ns - _SAME_SPIKE_NS)
    is_hit: Bools = np.searchsorted(true_ns, found_ns + _SAME_SPIKE_NS, "right") > nearest
    is_hit[1:] &= ~(is_hit[:-1] & (nearest[1:] == nearest[:-1]))
    return is_hit


def _accuracy(n_hits: int, n_found: int, n_true: int) -> float:
    return n_hits / max(n_found + n_true - n_hits, 1)


def _within(sorting: Trains, part: Baseline) -> Trains:
    """The spikes in this part, less those at its ends, where nothing can be matched."""
    spans = part.spans
    rows = part.start + spans.settle, part.stop - spans.after - spans.revision
    kept = slice(*np.searchsorted(sorting.time_ns, [part.recording.time_ns(row) for row in rows]))
    return Trains(sorting.time_ns[kept], sorting.unit[kept])


def _learn_limits(matches: Matches, index: int, true_ns: Int64s, depth_sd: float) -> Limits:
    """The widest limits that shut out other neurons' spikes about as well as any."""
    is_own = matches.trains.unit == index
    amplitude, misfit = matches.amplitude[is_own], matches.misfit[is_own]
    is_hit = find_hits(matches.trains.time_ns[is_own], true_ns)
    if is_hit.sum() < LEAST_SPIKES:
        return Limits()

    def widest(options: list[float], passes: Bools) -> int:
        """The first option that is good enough. `passes` is (option, spike)."""
        n_hits, n_found = (passes & is_hit).sum(axis=1), passes.sum(axis=1)
        accuracy = [_accuracy(n_hits[i], n_found[i], len(true_ns)) for i in range(len(options))]
        return int(np.argmax(np.array(accuracy) >= max(accuracy) - _LIMIT_SLACK))

    # Even the widest limit on the misfit keeps out an artefact, or a neuron that comes later.
    usual = float(np.quantile(misfit[is_hit], 0.9))
    most_misfit = 6 * usual + (_DRIFT_SHARE * depth_sd) ** 2
    misfits = np.geomspace(most_misfit, 1.2 * usual, 10).tolist()
    leasts, mosts = np.linspace(0.5, 0.85, 8).tolist(), np.linspace(2, 1.2, 9).tolist()
    least = leasts[widest(leasts, amplitude >= np.c_[leasts])]
    passes = amplitude >= least
    most = mosts[widest(mosts, passes & (amplitude <= np.c_[mosts]))]
    passes &= amplitude <= most
    return Limits(least, most, misfits[widest(misfits, passes & (misfit <= np.c_[misfits]))])


def _passes(matches: Matches, limits: Limits) -> Bools:
    amplitude: Float32s = matches.amplitude
    is_in_range = (amplitude >= limits.least_amplitude) & (amplitude <= limits.most_amplitude)
    return is_in_range & (matches.misfit <= limits.most_misfit)


def _judge(
    baseline: Baseline, average: Average, true_ns: Int64s, tested_ns: Int64s, all_ns: Int64s
) -> Verdict:
    accuracy = _accuracy(int(find_hits(tested_ns, true_ns).sum()), len(tested_ns), len(true_ns))
    rate_hz = len(all_ns) / baseline.duration_s
    n_short = int((np.diff(all_ns) < REFRACTORY_NS).sum())
    # The matcher itself forbids the shortest intervals, so chance cannot give those either.
    open_ns = REFRACTORY_NS - baseline.probe.time_ns(baseline.spans.revision)
    n_by_chance = len(all_ns) * rate_hz * open_ns / NS_PER_S
    doubt = ""
    if len(true_ns) < LEAST_SPIKES:
        doubt = "too few spikes to test"
    elif accuracy < RELIABLE_ACCURACY:
        doubt = "often missed or confused"
    elif n_short > max(_MOST_VIOLATIONS * n_by_chance, 2):
        doubt = "no clean refractory period"
    template = average.template
    return Verdict(
        template.name,
        doubt,
        baseline.probe.electrodes[template.channels[0]],
        float(-template.waveform_uv[baseline.spans.lead, 0]),
        average.depth_sd,
        rate_hz,
        accuracy,
        n_short / max(len(all_ns) - 1, 1),
    )
