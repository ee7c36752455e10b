"""The verdict on real neurons that were never conditioned, and on learning planted in them."""

import numpy as np
import pytest

from bmiloop.clock import NS_PER_MIN
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from real_neurons import controls, learned
from real_neurons.shams import cut_blocks, read_recordings, share

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def recordings(shared):
    return read_recordings(shared / "data/monkey-two-step")


def test_drift_is_seldom_called_learning_and_planted_learning_is_found(recordings):
    uncontrolled, *sessions, pooled, cohort = learned.rows(recordings)
    assert share(uncontrolled.shams) > 0.15
    assert len(sessions) == 9
    for row in sessions:
        twofold, threefold = map(share, row.planted.values())
        assert share(row.shams) <= 0.06, row[:2]
        assert twofold >= 0.6 and threefold >= 0.8, row[:2]
    assert share(pooled.shams) <= 0.07
    assert share(cohort.shams) <= 0.08
    assert share(cohort.planted["up by half"]) > 0.95


@pytest.mark.parametrize("name", ["rat-pfc-sleep-task-sleep", "rat-linear-track"])
@pytest.mark.parametrize("minutes", [(1, 3.3), (3, 12)])
def test_rats_that_no_constant_was_fitted_to_are_seldom_said_to_learn(shared, name, minutes):
    data = load_dataset(shared / "data" / name / "spikes.csv", Options())
    plan = ("baseline", "rest", minutes[0]), ("bmi", "bmi", minutes[1])
    first, last = data.start_ns / NS_PER_MIN, data.stop_ns / NS_PER_MIN - sum(minutes)
    outcomes = []
    for start_min in np.arange(first, last, sum(minutes)):
        blocks = cut_blocks(*plan, start_min=start_min)
        outcomes += learned.row({name: data.trains}, "", "", blocks, fewest_units=np.inf).shams
    print(f"{share(outcomes):.1%} of {len(outcomes)}")
    assert share(outcomes) <= 0.05


def test_the_shipped_designs_hold_too(recordings):
    for row in controls.rows(recordings):
        assert share(row.shams) <= 0.06, row.claim
        assert all(share(found) >= 0.7 for found in row.planted.values()), row.claim
