"""Word counting and the raster model against plain NumPy, in CPU time on one thread.

    python benchmarks/dictionary.py FOLDER

FOLDER has the spikes.csv, epochs.csv and trials.csv of session 201229 of Peyrache et al. (2009).
Words are of units 1 to 20 at 2 ms, and the raster models are of the later sleep.
"""

import sys
import time
import timeit
from pathlib import Path

import numpy as np
from measure import describe_machine
from threadpoolctl import threadpool_limits

from bmiloop.analysis.dictionary.distance import hellinger
from bmiloop.analysis.dictionary.surrogates import raster_models
from bmiloop.analysis.dictionary.words import Dictionary, as_raster, binary_words
from bmiloop.results.dictionary.study import prepare
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options

BIN_NS, MODELS = 2_000_000, 1000


def numpy_raster(trains, spans):
    parts = []
    for start_ns, stop_ns in spans:
        part = np.zeros((-((start_ns - stop_ns) // BIN_NS), len(trains)), bool)
        for unit, train in enumerate(trains):
            first, last = np.searchsorted(train, (start_ns, stop_ns))
            part[(train[first:last] - start_ns) // BIN_NS, unit] = True
        parts.append(part)
    return np.concatenate(parts)


def numpy_count(raster):
    return np.unique(np.packbits(raster, axis=1), axis=0, return_counts=True)[1]


def numpy_count_as_integers(raster):
    return np.unique(raster @ (1 << np.arange(raster.shape[1])), return_counts=True)[1]


def numpy_model(raster, rng):
    """Shuffle each bin's units, then move spikes from units with too many to those with too few."""
    model, wanted = rng.permuted(raster, axis=1), raster.sum(axis=0)
    excess = model.sum(axis=0) - wanted
    while excess.any():
        giver, taker = excess.argmax(), excess.argmin()
        free = np.flatnonzero(model[:, giver] & ~model[:, taker])
        moved = rng.choice(free, min(excess[giver], -excess[taker], len(free)), replace=False)
        model[moved, giver], model[moved, taker] = False, True
        excess[[giver, taker]] += -len(moved), len(moved)
    return model


def cpu_ms(job):
    job()
    return 1000 * min(timeit.repeat(job, timer=time.process_time, number=1, repeat=5))


def main():
    print(describe_machine())
    options = Options(units="1-20", epochs="epochs.csv", trials="trials.csv")
    study = prepare(load_dataset(Path(sys.argv[1], "spikes.csv"), options), options)
    trains, rng = study.trains, np.random.default_rng(0)
    spans = [s for n in ("pre_sleep", "trials", "post_sleep") for s in study.epochs[n].spans]
    sleep = study.words("post_sleep")
    raster = as_raster(sleep, len(trains))

    def count():
        return Dictionary([binary_words(trains, spans, BIN_NS)]).counts[0]

    def models_and_distances():
        for model in raster_models(sleep, MODELS, rng):
            counts = study.dictionary.tally(model)
            counts = np.append(counts, len(model) - counts.sum())
            for label in ("trials", "post_sleep"):
                hellinger(counts, np.append(study.counts(label), 0))

    assert sorted(count()) == sorted(numpy_count(numpy_raster(trains, spans)))
    counting_ms = cpu_ms(count)
    rows = {
        "Word counting, against unique rows": (
            counting_ms,
            cpu_ms(lambda: numpy_count(numpy_raster(trains, spans))),
        ),
        "Word counting, against integer codes (63 units at most)": (
            counting_ms,
            cpu_ms(lambda: numpy_count_as_integers(numpy_raster(trains, spans))),
        ),
        "One raster model": (
            cpu_ms(lambda: sum(1 for _ in raster_models(sleep, MODELS, rng))) / MODELS,
            cpu_ms(lambda: numpy_model(raster, rng)),
        ),
    }
    print("| Job | Ours (ms) | NumPy (ms) | Ratio |\n| --- | --- | --- | --- |")
    for name, (ours_ms, numpy_ms) in rows.items():
        print(f"| {name} | {ours_ms:.3g} | {numpy_ms:.3g} | {numpy_ms / ours_ms:.3g} |")
    print(f"{MODELS:,} models, counted and compared: {cpu_ms(models_and_distances) / 1000:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
