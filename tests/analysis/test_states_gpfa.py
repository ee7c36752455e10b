"""The state space against Elephant's own class, and on two planted states."""

import numpy as np
import pytest

from bmiloop.analysis import state_space
from support.reference import S


def two_states(rng):
    """Eight units, whose rates change at 8 s."""
    rates_hz = rng.uniform(5, 80, (8, 2))
    counts = rng.poisson(8 * rates_hz)
    return [np.sort(rng.integers(8 * S, size=sum(n)) + np.repeat([0, 8 * S], n)) for n in counts]


@pytest.mark.filterwarnings("ignore:The 'copy' argument in Quantity", "ignore:FactorAnalysis")
def test_trial_states_equal_those_from_elephants_gpfa_class(monkeypatch):
    import neo
    import quantities as pq
    from elephant.gpfa import GPFA

    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 5)
    trains = two_states(rng := np.random.default_rng(0))
    seconds = [
        [neo.SpikeTrain(t[t // S == second] / S - second, 1, "s") for t in trains]
        for second in range(16)
    ]
    paths = GPFA(bin_size=50 * pq.ms, x_dim=3, em_max_iters=5).fit_transform(seconds)
    expected = np.stack(paths).mean(axis=2).reshape(8, 2, 3).mean(axis=1)
    found = state_space.trial_states(trains, np.arange(16).reshape(8, 2) * S + [0, S], rng)
    assert found == pytest.approx(expected, abs=1e-6)


def test_gpfa_separates_two_planted_states_despite_a_silent_and_a_repeated_unit(monkeypatch):
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 10)
    trains = two_states(rng := np.random.default_rng(0))
    spans_ns = np.arange(16)[:, None] * S + [S // 2, S]
    first = state_space.trial_states([*trains, trains[0], trains[0][:0]], spans_ns, rng)[:, 0]
    assert abs(first[:8].mean() - first[8:].mean()) > 5 * max(first[:8].std(), first[8:].std())
