"""The movement veto against a plain reference, and the edges of the others."""

import random
from itertools import pairwise
from math import dist

import numpy as np
import pytest

from bmiloop.engine.veto import Motion
from bmiloop.messages import Samples, Tick
from support.bench import spikes
from support.digits import bench_of
from support.reference import MS, S


def plain_veto(samples, limit_per_s, span_ns, start_ns, stop_ns):
    usable, newest_ns, moved = [], -1, False
    for time_ns, value in samples:
        if time_ns > newest_ns:
            earlier = [each for each in usable if each[0] <= time_ns - span_ns]
            if earlier and start_ns <= time_ns < stop_ns:
                then_ns, then = earlier[-1]
                moved = moved or dist(value, then) * S > limit_per_s * (time_ns - then_ns)
            usable.append((time_ns, value))
            newest_ns = time_ns
    if moved:
        return "movement"
    return None if any(stop_ns - 250 * MS <= ns < stop_ns for ns, _ in usable) else "sensor lost"


@pytest.mark.parametrize("seed", range(30))
def test_movement_is_found_as_a_plain_loop_finds_it_however_the_samples_are_cut(seed):
    rng, samples, time_ns, x = random.Random(seed), [], 0, 0
    for _ in range(60):
        time_ns = max(time_ns + rng.choice([10] * 12 + [20, 0, -10, 300]) * MS, 0)
        x += rng.choice([0] * 12 + [1, -1, 2])
        samples.append((time_ns, (x, 0, 0)))
    motion, cuts = Motion(40, 30 * MS), sorted({0, 60, *rng.sample(range(60), 25)})
    for first, stop in pairwise(cuts):
        times_ns, values = zip(*samples[first:stop], strict=True)
        motion.take(
            Samples("source", "acceleration", np.array(times_ns), np.float32(values).ravel())
        )
    for stop_ns in range(0, time_ns + 400 * MS, 10 * MS):
        window = stop_ns - 10 * MS, stop_ns
        assert motion.check(*window) == plain_veto(samples, 40, 30 * MS, *window)


def test_a_sensor_whose_first_samples_are_not_numbers_is_lost():
    motion = Motion(40, 30 * MS)
    motion.take(Samples("source", "acceleration", np.array([0]), np.full(3, np.nan, np.float32)))
    assert motion.check(0, 100 * MS) == "sensor lost"


def test_a_jerk_is_taken_between_neighbouring_samples_however_close():
    bench = bench_of(veto={"jerk_g_per_s": 50})
    bench.feed(Samples("source", "acceleration", np.array([0, 1]), np.float32([0, 0, 0, 1, 0, 0])))
    bench.feed(spikes(100 * MS))
    assert bench.all(Tick)[0].veto == "movement"


def test_a_burst_in_the_last_nanosecond_of_a_window_vetoes_it():
    bench = bench_of("ab", veto={"artefact_electrodes": 2})
    bench.feed(spikes(100 * MS, [100 * MS - 1] * 2, [0, 1]))
    assert bench.all(Tick)[0].veto == "artefact"


def test_a_watermark_may_come_before_any_unit():
    bench = bench_of((), veto={"artefact_electrodes": 2})
    bench.feed(spikes(100 * MS))
    assert bench.all(Tick)[0].veto is None
