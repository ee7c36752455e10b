"""Dropping curves of 100 units in 3,000 windows: 50 random orders, best first and worst first.

All three versions start from spike counts and give the same accuracies. Times are CPU seconds on
one thread, after compilation.
"""

import time

import numpy as np
from measure import describe_machine
from threadpoolctl import threadpool_limits

from bmiloop.analysis.decoding.bayes import FLOOR
from bmiloop.analysis.decoding.ensembles import growing_accuracies, weigh_evidence

UNITS, WINDOWS, BINS, ORDERS = 100, 3000, 10, 52


def ours(counts, labels, orders):
    return growing_accuracies(weigh_evidence(counts, labels), orders)


def unit_log_likelihoods(counts, labels):
    """(unit, window, bin) log-likelihoods, with each window left out of its own bin's curve."""
    own = (labels[:, None] == np.arange(BINS)).astype(float)
    seen = counts.T[:, :, None]
    expected = np.maximum(((counts.T @ own)[:, None] - seen * own) / (own.sum(0) - own), FLOOR)
    return seen * np.log(expected) - expected


def score(log_likelihood, labels):
    odds = np.exp(log_likelihood - log_likelihood.max(axis=-1, keepdims=True))
    return (odds[..., np.arange(WINDOWS), labels] / odds.sum(axis=-1)).mean(axis=-1)


def each_ensemble(counts, labels, orders):
    terms = unit_log_likelihoods(counts, labels)
    sizes = range(1, UNITS + 1)
    return [[score(terms[order[:n]].sum(axis=0), labels) for n in sizes] for order in orders]


def running_sums(counts, labels, orders):
    terms = unit_log_likelihoods(counts, labels)
    return [score(terms[order].cumsum(axis=0), labels) for order in orders]


def main():
    print(describe_machine())
    rng = np.random.default_rng(0)
    labels = rng.permutation(WINDOWS) % BINS
    counts = rng.poisson(rng.gamma(8, 0.2, (BINS, UNITS))[labels])
    orders = np.array([rng.permutation(UNITS) for _ in range(ORDERS)])
    versions = {
        "bmiloop": ours,
        "NumPy, each ensemble summed anew": each_ensemble,
        "NumPy, with running sums": running_sums,
    }
    expected, times_s = ours(counts, labels, orders), {}
    for name, version in versions.items():
        with threadpool_limits(1):
            began = time.process_time()
            found = version(counts, labels, orders)
            times_s[name] = time.process_time() - began
        np.testing.assert_allclose(found, expected, atol=1e-4)
    print("| Dropping curves | Seconds | Times ours |\n| --- | --- | --- |")
    for name, time_s in times_s.items():
        print(f"| {name} | {time_s:.3g} | {time_s / times_s['bmiloop']:.3g} |")


if __name__ == "__main__":
    main()
