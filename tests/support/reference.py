"""The conditioning rule in plain Python, sharing no code with the engine."""

import csv
from bisect import bisect_left
from decimal import Decimal
from fractions import Fraction

MS = 1_000_000
S = 1_000_000_000


def exact_ns(seconds):
    return int(Decimal(seconds) * S)


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_trains(path):
    trains = {}
    for row in read_rows(path):
        trains.setdefault(row["unit"], []).append(exact_ns(row["time_s"]))
    return {unit: sorted(times) for unit, times in trains.items()}


def condition(
    train, start_ns, stop_ns, threshold_hz, window_ms=400, step_ms=100, iti_ms=1500, down=()
):
    """Each tick's count, and the times of the rewards."""
    counts, rewards = {}, []
    tick = start_ns // (step_ms * MS) * step_ms * MS
    while tick <= stop_ns:
        if tick - window_ms * MS >= start_ns:
            counts[tick] = bisect_left(train, tick) - bisect_left(train, tick - window_ms * MS)
            counts[tick] -= bisect_left(down, tick) - bisect_left(down, tick - window_ms * MS)
            in_trial = not rewards or tick - rewards[-1] >= iti_ms * MS
            if in_trial and Fraction(counts[tick] * 1000, window_ms) >= Fraction(str(threshold_hz)):
                rewards.append(tick)
        tick += step_ms * MS
    return counts, rewards
