"""Spikes that MATLAB keeps in one vector, with each one's cluster and place in others."""

import re
from fractions import Fraction

import numpy as np

from bmiloop.readers.collector import Collector
from bmiloop.readers.curation import Curation
from bmiloop.readers.limits import check_counts
from bmiloop.readers.matlab.search import Find, field_named
from bmiloop.readers.matlab.values import per_unit
from bmiloop.readers.names import cluster_unit
from bmiloop.readers.npy import whole_numbers
from bmiloop.readers.places import Places, find_places
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.times import numbers_to_ns
from bmiloop.readers.trial_mix import TrialMix, names_trials
from bmiloop.units import Unit

WAVE_CLUS = "cluster_class"  # its times are milliseconds

# A matrix of one channel's spikes, in which unit 0 is unsorted.
_ONE_CHANNEL = re.compile(rf"{WAVE_CLUS}|(sig|spk|dsp|channel)_?\d+", re.IGNORECASE)


def add_columns(collector: Collector, find: Find, period_s: Fraction, prefix: str) -> None:
    """Hand the collector these spikes. `prefix` keeps the units of several variables apart."""
    assert find.columns
    path, (times, clusters, others) = collector.path, find.columns
    for name in filter(names_trials, others):
        (mix := TrialMix(path, name)).add(others[name].values, times.values)
        mix.check()
    names = [list(others)[index] for index in find_places(list(others))]
    # With places and no clusters, these are each channel's unsorted spikes.
    columns = [clusters.values if clusters else np.full(times.size, 0 if names else 1)]
    columns += [others[name].values for name in names]
    if _ONE_CHANNEL.fullmatch(find.name):
        names, columns = ["channel"], [columns[0], np.zeros(times.size)]
    advice = f"In {find.name}, give each spike the number of its unit."
    columns = [whole_numbers(path, column, advice) for column in columns]

    # Give each combination of a cluster and its places a key, counting from 0.
    keys = np.zeros(times.size, np.int64)
    for column in columns:
        numbers, which = np.unique(column, return_inverse=True)
        _, firsts, keys = np.unique(
            keys * len(numbers) + which, return_index=True, return_inverse=True
        )
        check_counts(path, units=len(firsts))
    seen = list(zip(*(map(str, column[firsts].tolist()) for column in columns), strict=True))
    places = Places(collector, names, seen)
    curation = Curation[str](collector)
    if ids := per_unit(find.around.get(field_named(find.around, "cids|clusterids") or "")):
        for name, value in find.around.items():
            if len(labels := per_unit(value)) == len(ids):
                curation.add(name, dict(zip(map(str, ids), labels, strict=True)))
    labelled = curation.settle()

    def unit_of(key: int) -> Unit:
        name = places.name(seen[key])
        unit = Unit.named(name) if places.kept else places.with_kind(cluster_unit(int(name)))
        return labelled(name, Unit(prefix + unit.name, prefix + unit.electrode, unit.kind))

    for block in spike_slices(times.size):
        time_ns = numbers_to_ns(path, times.values[block], period_s)
        collector.add_clusters(time_ns, keys[block], unit_of, first_place=block.start + 1)
