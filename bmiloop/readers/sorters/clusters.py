"""Spikes kept in two NumPy files side by side: their times, and their clusters."""

from collections.abc import Callable
from fractions import Fraction

from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.limits import check_counts
from bmiloop.readers.npy import NpyColumn, whole_numbers
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.times import numbers_to_ns
from bmiloop.units import Unit

_OWN_FILE = "Use the sorter's own file"


def common_length(collector: Collector, times: NpyColumn, *others: NpyColumn) -> int:
    """For how many spikes all these columns have a value. A cut one gives a warning."""
    check_counts(times.path, spikes=times.promised)
    for other in others:
        if other.promised != times.promised:
            raise InputError(
                f"{times.path.parent} has {times.promised:,} spike times but {other.promised:,} "
                f"cluster numbers, in {other.path.name}. Copy both files again, from one run of "
                "the sorter."
            )
    for column in (times, *others):
        if column.is_cut:
            collector.cut_short(column.path)
    return min(map(len, (times, *others)))


def add_columns(
    collector: Collector,
    times: NpyColumn,
    clusters: NpyColumn,
    period_s: Fraction,
    unit_of: Callable[[int], Unit],
    *,
    are_samples: bool = True,
) -> None:
    """Hand the collector these spikes, a block at a time."""
    for block in spike_slices(common_length(collector, times, clusters)):
        values = times[block]
        if are_samples:
            advice = f"{_OWN_FILE}, in which times are sample numbers and not seconds."
            values = whole_numbers(times.path, values, advice)
        numbers = whole_numbers(clusters.path, clusters[block], f"{_OWN_FILE}.")
        time_ns = numbers_to_ns(times.path, values, period_s)
        collector.add_clusters(time_ns, numbers, unit_of, first_place=block.start + 1)
