"""All lagged correlations of 96 units at 10 Hz over an hour, from spike times, on one thread.

Each peer does the same job, 11 lags of 50 ms, on a sample of the units, and is scaled up by the
number of pairs. With the path of an hour's session, this also times its two reports:

    bmiloop simulate engelhard2019 --seed 0 --out hour
    python benchmarks/correlation.py hour
"""

import sys
import tempfile
import timeit
import warnings
from itertools import combinations
from math import comb
from pathlib import Path

import neo
import numpy as np
import pynapple
import quantities as pq
from elephant.conversion import BinnedSpikeTrain
from elephant.spike_train_correlation import cross_correlation_histogram
from measure import BMILOOP, describe_machine, timed
from threadpoolctl import threadpool_limits

from bmiloop.analysis.correlation import peak_correlations, sliding_counts

UNITS, SECONDS = 96, 3600


def ours(trains):
    counts = sliding_counts(trains, 0, SECONDS * 10**9)
    peak_correlations(counts, counts)


def with_elephant(binned):
    for a, b in combinations(binned, 2):
        cross_correlation_histogram(
            a, b, window=[-5, 5], cross_correlation_coefficient=True, method="memory"
        )


def seconds(job, n_units):
    """The best time of a job on so many units, scaled up to all the pairs of `UNITS`."""
    job()
    return min(timeit.repeat(job, number=1, repeat=3)) * comb(UNITS, 2) / comb(n_units, 2)


def main():
    print(describe_machine())
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.integers(0, SECONDS * 10**9, 10 * SECONDS)) for _ in range(UNITS)]
    group = pynapple.TsGroup({n: pynapple.Ts(train / 1e9) for n, train in enumerate(trains[:32])})
    binned = [
        BinnedSpikeTrain(neo.SpikeTrain(t / 1e9, SECONDS, "s"), 50 * pq.ms) for t in trains[:4]
    ]
    with threadpool_limits(1):
        times_s = {
            "bmiloop": seconds(lambda: ours(trains), UNITS),
            "pynapple": seconds(lambda: pynapple.compute_crosscorrelogram(group, 0.05, 0.25), 32),
            "Elephant (binning left out)": seconds(lambda: with_elephant(binned), 4),
        }
    print("| Correlations | Seconds | Times ours |\n| --- | --- | --- |")
    for name, time_s in times_s.items():
        print(f"| {name} | {time_s:.3g} | {time_s / times_s['bmiloop']:.3g} |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("conditioning", "states") if sys.argv[1:] else ():
            command = (
                BMILOOP,
                "analyze",
                name,
                sys.argv[1],
                "--no-gpfa",
                "--out",
                Path(scratch, name),
            )
            print("analyze {}: {:.0f} s, {:.0f} MB".format(name, *timed(*command)))


if __name__ == "__main__":
    main()
