import json

import pytest

from bmiloop.sim.engelhard import reproduce
from bmiloop.sim.engelhard.experiment import RewardRule
from support.cli import bmiloop, sets
from support.cortex import SMALL


def test_the_model_is_rewarded_when_its_smoothed_rate_passes_its_mean():
    """From 0 Hz towards 10 Hz, the rate passes 5 Hz after 400 ms x ln 2."""
    rule, now_ms = RewardRule(0.0), 0
    while now_ms < 4000:
        n_ms = min(rule.steps_until_next_chance, 70)
        rule.advance([10.0] * n_ms, mean_hz=5.0)
        now_ms += n_ms
    assert rule.rewards_ms == [277, 1777, 3277]


@pytest.mark.long
def test_one_command_draws_the_figure(tmp_path):
    keys = SMALL | {"observation_min": 1, "bmi_min": 1, "sim.learning_time_s": 20}
    bmiloop("figure", "engelhard", *sets(keys), "--out", tmp_path / "f")
    results = json.loads((tmp_path / "f/results.json").read_text())
    assert results["target"]["bmi_last_third_hz"] > results["target"]["observation_hz"]
    assert (tmp_path / "f/figure3.png").stat().st_size > 20_000
    misspelt = bmiloop(
        "figure", "engelhard", "--set", "sim.tau=9", "--out", tmp_path / "g", status=2
    )
    assert "sim.tau_ms" in misspelt.stderr


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_paper_s_findings_hold(seed):
    _, results = reproduce({}, seed, lambda fraction: None)
    print(results)
    target, population, change = (results[key] for key in ("target", "population", "delta_fr"))
    assert target["bmi_last_third_hz"] > 1.2 * target["observation_hz"]
    assert population["bmi_last_third_hz"] == pytest.approx(population["observation_hz"], rel=0.05)
    assert change["correlated"]["mean"] > change["anticorrelated"]["mean"] + 0.02
