"""A backlog with no earlier time to measure it against."""

import pytest

from bmiloop.graph.hub.backlog import BacklogDetector
from bmiloop.rig.clocks import ClockOffset


def draining(ages):
    """For batches 50 apart that are so old when they come, with a step of 100: a 1 where it is."""
    detector, clock, found = BacklogDetector(step_ns=100), ClockOffset(), ""
    for n, age in enumerate(ages):
        watermark = 1000 + 50 * n
        clock.observe(watermark, watermark + 7000 + age)
        detector.observe(watermark, watermark + 7000 + age, clock.ns)
        found += str(int(detector.is_draining))
    return found


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        ([100, 0, 100, 0, 50] * 3, "0" * 15),
        ([101, *[0] * 10], "0" + "1" * 8 + "00"),
        ([*range(300, 0, -50), *[0] * 10], "000" + "1" * 11 + "00"),
        ([0, 0, *range(300, 0, -50), 0], "0" * 9),
        ([*range(300, 0, -10)], "0" * 30),
        ([200, 0, *[100] * 9], "0" + "1" * 8 + "00"),
        ([200, 0, *[101] * 9, *[0] * 9], "0" + "1" * 17 + "00"),
    ],
    ids=["jitter", "a jump", "a backlog", "a known backlog", "drift", "slow", "stalled"],
)
def test_it_drains_from_a_gain_of_over_a_step_until_four_steps_have_kept_pace(ages, expected):
    assert draining(ages) == expected
