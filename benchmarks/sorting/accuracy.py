"""The accuracy of live sorting, with templates that the installed command made from other data."""

import numpy as np

from bmiloop.readers.templates import read_templates
from sorting import ground_truth, real_noise
from sorting.ground_truth import RATE_HZ
from sorting.scoring import make_templates, read_trains, score, sort_file

DRIFTS_UM = 0, 5, 10, 20
LOCUST = {"raw.channels": 4, "raw.rate_hz": 15_000}


def report(folder, data):
    print("\n| Recording | Units at 8 or more | Mean | Worst 5% | At 8 to 10 | At 5 to 8 |")
    baseline, test = ground_truth.make_plain(folder)
    layout = ground_truth.LAYOUT
    print_row("White noise", test, layout, make_templates(baseline.raw, layout, baseline.spikes))
    own = make_templates(baseline.raw, layout, None)
    print_row("The same, with no sorting given", test, layout, own, same_names=False)
    judge_claims(test, layout, own)

    baseline, *tests = ground_truth.make_drifting(folder, DRIFTS_UM)
    templates = make_templates(baseline.raw, layout, baseline.spikes)
    for drift_um, test in zip(DRIFTS_UM, tests, strict=True):
        print_row(f"Correlated noise, {drift_um} µm of drift", test, layout, templates)

    baseline, test = real_noise.make_hybrid(folder, data)
    layout = real_noise.LAYOUT
    print_row("Real noise", test, layout, make_templates(baseline.raw, layout, baseline.spikes))
    report_locust(folder, data)


def print_row(title, test, layout, templates, same_names=True):
    found = sort_file(test.raw, layout, templates)
    accuracy = score(read_trains(test.spikes, RATE_HZ), found, RATE_HZ, same_names)

    def between(low, high):
        return [value for name, value in accuracy.items() if low <= test.size[name] < high]

    large = between(8, np.inf)
    figures = (
        np.mean(large),
        np.quantile(large, 0.05),
        *map(np.mean, (between(8, 10), between(5, 8))),
    )
    print(
        f"| {title} | {len(large)} | {' | '.join(f'{each:.3f}' for each in figures)} |", flush=True
    )


def judge_claims(test, layout, templates):
    """Whether the units that were found and called reliable are true ones."""
    found = sort_file(test.raw, layout, templates)
    units = read_templates(templates).units
    reliable = {unit.name: found[unit.name] for unit in units if unit.is_reliable}
    accuracy = list(score(reliable, read_trains(test.spikes, RATE_HZ), RATE_HZ, False).values())
    print(f"  {len(reliable)} of these are called reliable, and the worst has {min(accuracy):.3f}.")


def report_locust(folder, data):
    print("\n| Fitted on | Unit | Spikes in the other trial | Intervals under 3 ms | By chance |")
    trials = [data / f"raw-locust-tetrode/locust_trial_0{number}.raw" for number in (1, 2)]
    for fitted, sorted_ in (trials, trials[::-1]):
        templates = make_templates(fitted, LOCUST, None, folder)
        trains = sort_file(sorted_, LOCUST, templates)
        duration_s = sorted_.stat().st_size / 8 / LOCUST["raw.rate_hz"]
        for unit in read_templates(templates).units:
            time_s = trains[unit.name] / LOCUST["raw.rate_hz"]
            # The matcher forbids intervals under 0.7 ms, so those cannot come by chance either.
            by_chance = len(time_s) ** 2 / duration_s * (0.003 - 0.0007)
            name = unit.name if unit.is_reliable else f"{unit.name} (not reliable)"
            n_short = (np.diff(time_s) < 0.003).sum()
            print(f"| {fitted.stem} | {name} | {len(time_s)} | {n_short} | {by_chance:.1f} |")
