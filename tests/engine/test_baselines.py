import numpy as np

from bmiloop.engine.baselines import Baseline, Baselines
from support.bench import protocol
from support.reference import MS


def add(baselines, *counts):
    """Each unit's counts, tick by tick. Give the ticks that renewed the baselines."""
    rows = np.array(counts, np.int32).T
    return [tick for tick, row in enumerate(rows) if baselines.add(np.ascontiguousarray(row))]


def test_the_rate_is_the_median_of_five_second_stretches_that_are_not_noise():
    baselines = Baselines(protocol())
    assert add(baselines, [4] * 99) == [49]
    assert baselines.of(0, 150) is None
    add(baselines, [4])
    assert baselines.of(0, 150) == Baseline(10, 0)
    add(baselines, [60] * 150 + [61] * 400)
    assert (baselines.of(0, 150), baselines.of(0, 149)) == (Baseline(150, 0), Baseline(10, 0))


def test_a_stretch_is_a_whole_number_of_ticks():
    assert add(Baselines(protocol(step_ms=2000)), [1] * 7) == [2, 5]


def test_only_the_last_half_hour_counts():
    baselines = Baselines(protocol(step_ms=5000, window_ms=1000))
    add(baselines, [9] * 400 + [3] * 181)
    assert baselines.of(0, 150).rate_hz == 3


def test_a_pause_counts_once_it_is_over():
    baselines = Baselines(protocol())
    add(baselines, [1, 0, 0, 0, 1, 0, 0, 1] + [0] * 92)
    assert baselines.of(0, 150).longest_pause_ns == 700 * MS


def test_a_unit_that_comes_late_has_a_baseline_of_its_own():
    baselines = Baselines(protocol())
    add(baselines, [4] * 125)
    assert baselines.of(1, 150) is None
    add(baselines, *[[n] * 125 for n in range(4, 9)])
    assert [baselines.of(unit, 150) for unit in (0, 4)] == [Baseline(10, 0), Baseline(20, 0)]


def test_all_of_the_last_half_hour_counts_where_a_stretch_has_several_ticks():
    baselines = Baselines(protocol(step_ms=2500, window_ms=1000))
    add(baselines, [3] * 2 * 181 + [9] * 2 * 179)
    assert baselines.of(0, 150).rate_hz == 3


def test_a_pause_counts_before_its_stretch_is_over():
    baselines = Baselines(protocol())
    add(baselines, [1] * 100 + [0, 0, 0, 1])
    assert baselines.of(0, 150).longest_pause_ns == 700 * MS


def test_a_new_unit_leaves_the_others_their_own_past():
    baselines = Baselines(protocol())
    add(baselines, [4] * 100)
    add(baselines, *[[4]] * 5)
    assert [baselines.of(unit, 150) for unit in (0, 1)] == [Baseline(10, 0), None]
