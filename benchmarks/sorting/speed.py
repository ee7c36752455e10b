"""Detection and sorting beside their peers, on one core, in times real time."""

import os
from functools import partial
from time import perf_counter

import numpy as np

from bmiloop.detection.finder import SpikeFinder
from bmiloop.detection.voltage import Probe, Voltage, number_electrodes, read_only
from bmiloop.protocol.voltage import DetectSettings
from bmiloop.readers.templates import read_templates
from sorting import peers
from sorting.ground_truth import LAYOUT, N_CHANNELS, RATE_HZ, TEST_S, UV_PER_COUNT, make_plain
from sorting.scoring import make_templates, open_file, read_trains, score, sort_file

CHUNKS = 30, 300  # samples
OTHER_COUNTS = 1, 4, 17, 32, 96, 100, 385, 1536
ROUNDS = 9  # All take turns, a second at a time, and each is given its median.
WARM_UP = 2  # rounds, in which kernels compile and the noise is measured
MATCHED_S = 4


def report(folder):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    baseline, test = make_plain(folder)
    templates = make_templates(baseline.raw, LAYOUT, baseline.spikes)
    counts = read_counts(test.raw, MATCHED_S)
    test.raw.read_bytes()  # into the system's cache, so that the disk is not what is timed
    print(f"\n| {N_CHANNELS} channels | 1 ms | ÷ SciPy | 10 ms | ÷ SciPy |")
    speeds = [
        race(
            {
                "Detection: bmiloop": in_memory(start_ours, counts, chunk),
                "Detection: SciPy": in_memory(peers.start_scipy, counts, chunk),
                "Detection: SciPy, BRAND's filter": in_memory(
                    partial(peers.start_scipy, sos=peers.BRAND_FILTER), counts, chunk
                ),
                "Detection: ezmsg": in_memory(peers.start_ezmsg, counts, chunk),
                "Detection and sorting, from a file: bmiloop": from_file(
                    test.raw, templates, chunk
                ),
            }
        )
        for chunk in CHUNKS
    ]
    for name in speeds[0]:
        cells = (
            f"{each[name]:.1f} | {each[name] / each['Detection: SciPy']:.2f}" for each in speeds
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print("\n| Channels | Detection ÷ SciPy's, 1 ms | 10 ms |")
    for n_channels in OTHER_COUNTS:
        some = np.ascontiguousarray(counts[:RATE_HZ, np.arange(n_channels) % N_CHANNELS])
        starts = {"ours": start_ours, "SciPy": peers.start_scipy}
        races = (
            race({k: in_memory(v, some, chunk) for k, v in starts.items()}) for chunk in CHUNKS
        )
        cells = (f"{each['ours'] / each['SciPy']:.1f}" for each in races)
        print(f"| {n_channels} | {' | '.join(cells)} |", flush=True)
    report_matchers(baseline, test, templates, counts)


def report_matchers(baseline, test, templates, counts):
    print(f"\n| Matching {MATCHED_S} s | Times real time, 10 ms | Accuracy at 8 times the noise |")
    true = {
        name: train[train < len(counts)]
        for name, train in read_trains(test.spikes, RATE_HZ).items()
        if test.size[name] >= 8
    }

    def accuracy(found):
        found = {name: train[train < len(counts)] for name, train in found.items()}
        return np.mean(list(score(true, found, RATE_HZ).values()))

    print(f"| bmiloop | above | {accuracy(sort_file(test.raw, LAYOUT, templates)):.3f} |")
    trains = read_trains(baseline.spikes, RATE_HZ)
    match = peers.prepare_spikeinterface(read_counts(baseline.raw, 15), trains, counts)
    for method in ("nearest", "tdc-peeler"):
        match(method, RATE_HZ)  # It compiles.
        began = perf_counter()
        found = match(method, CHUNKS[-1])
        speed = MATCHED_S / (perf_counter() - began)
        print(f"| SpikeInterface's {method} | {speed:.2f} | {accuracy(found):.3f} |", flush=True)


def read_counts(path, seconds):
    return np.fromfile(path, np.int16, seconds * RATE_HZ * N_CHANNELS).reshape(-1, N_CHANNELS)


def start_ours(n_channels):
    """What every source of voltage calls: it gives the messages that go to the hub."""
    gains = np.full(n_channels, UV_PER_COUNT, np.float32)
    probe = Probe(number_electrodes(n_channels), RATE_HZ, gains)
    finder, n_taken = SpikeFinder("source", probe, DetectSettings()), 0

    def take(counts):
        nonlocal n_taken
        messages = finder.take(Voltage(n_taken, counts))
        n_taken += len(counts)
        return messages

    return take


def in_memory(start, counts, chunk):
    """A function that takes a second of this voltage, in chunks as a socket would give them."""
    take, chunks = start(counts.shape[1]), np.split(read_only(counts[:RATE_HZ]), RATE_HZ // chunk)

    def take_a_second():
        for each in chunks:
            take(each)

    return take_a_second


def from_file(raw, templates, chunk):
    """A function that reads, detects and sorts the file's next second."""
    assert WARM_UP + ROUNDS <= TEST_S
    file, settings = open_file(raw, LAYOUT)
    finder = SpikeFinder("source", file.probe, settings, read_templates(templates))
    chunks = file.chunks(chunk)

    def take_a_second():
        for _ in range(RATE_HZ // chunk):
            finder.take(next(chunks))

    return take_a_second


def race(runners):
    seconds = {name: [] for name in runners}
    for _ in range(WARM_UP + ROUNDS):
        for name, take_a_second in runners.items():
            began = perf_counter()
            take_a_second()
            seconds[name].append(perf_counter() - began)
    return {name: 1 / np.median(each[WARM_UP:]) for name, each in seconds.items()}
