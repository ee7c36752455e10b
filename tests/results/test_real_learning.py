"""The verdict on real neurons that were never conditioned, and on learning planted in them."""

import pytest

from real_neurons import controls, learned
from real_neurons.shams import read_recordings, share

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def recordings(shared):
    return read_recordings(shared / "data/monkey-two-step")


def test_drift_is_seldom_called_learning_and_planted_learning_is_found(recordings):
    *sessions, pooled, cohort = learned.rows(recordings)
    assert len(sessions) == 9
    for row in sessions:
        twofold, threefold = map(share, row.planted.values())
        assert share(row.shams) <= 0.06, row[:2]
        assert twofold >= 0.6 and threefold >= 0.8, row[:2]
    assert share(pooled.shams) <= 0.07
    assert share(cohort.shams) <= 0.08
    assert share(cohort.planted["up by half"]) > 0.95


def test_the_shipped_designs_hold_too(recordings):
    for row in controls.rows(recordings):
        assert share(row.shams) <= 0.06, row.claim
        assert all(share(found) >= 0.7 for found in row.planted.values()), row.claim
