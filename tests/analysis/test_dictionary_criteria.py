import numpy as np
import pytest

from bmiloop.analysis.dictionary.criteria import (
    learning_trial,
    sliding_share,
    stable_strategy,
    steepest_rise_trial,
    strategies_followed,
)


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        ("", None),
        ("11", None),
        ("0111", 1),
        ("11011011011", None),  # never three in a row
        ("11110", None),  # 80% is not above 80%
        ("111110", 0),
        ("1110001111", 6),  # the first run does not last
    ],
)
def test_the_learning_trial(outcomes, expected):
    assert learning_trial([outcome == "1" for outcome in outcomes]) == expected


def test_the_steepest_rise_is_that_of_two_fitted_lines():
    rewarded = np.random.default_rng(0).random(80) < np.repeat([0.2, 0.9], 40)
    total, x = np.cumsum(rewarded), np.arange(11)
    rises = [
        np.polyfit(x, total[t : t + 11], 1)[0] - np.polyfit(x, total[t - 10 : t + 1], 1)[0]
        for t in range(10, 70)
    ]
    assert steepest_rise_trial(rewarded) == 10 + np.argmax(rises)
    assert steepest_rise_trial([0] * 20 + [1] * 20) == 19
    assert steepest_rise_trial([1] * 40) is steepest_rise_trial([0] * 10 + [1] * 10) is None


def test_a_stable_strategy_needs_over_85_percent_of_ten_trials():
    def stable(choices, cues=None):
        return stable_strategy(strategies_followed(list(choices), cues and list(cues)))

    assert stable("L" * 18 + "R" * 2) == "always L"
    assert stable("L" * 17 + "R" * 3) is stable("L" * 9) is stable("") is None
    assert stable("LR" * 5, cues="LR" * 5) == "follow the cue"
    assert stable("LR" * 5, cues="RL" * 5) is None


def test_the_sliding_share_uses_whole_windows_only():
    assert sliding_share([0, 0, 1, 1, 1], 4).tolist() == [0.5, 0.75]
    assert len(sliding_share([1, 1, 1])) == 0
