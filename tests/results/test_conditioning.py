from dataclasses import replace

import numpy as np
import pytest

from bmiloop import analyze, open_session
from bmiloop.results.conditioning.block_summary import summarize_blocks
from bmiloop.results.conditioning.blocks import segment_rates
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from support.cli import bmiloop, sets
from support.cortex import rate_hz
from support.other_rig import TABLES, write_other_rig
from support.reference import MS, S, exact_ns, read_rows, read_trains

# Two units whose rates add up, and one unit. Their verdicts are separate code.
TARGETS = [{"target": "a"}, {"ensemble.up": "a,b"}]


def judge_made_up(tmp_path, keys, rest_hz, thirds_hz):
    """Replay 24 s of rest and 72 s of BMI, and give `target`. Each rate holds for 3 s.

    Units a and b fire regularly, so that the only noise is in the rates that are given.
    """
    times_s = [0.0]
    for step, hz in enumerate([*rest_hz, *(hz for third in thirds_hz for hz in third), 10]):
        times_s += [3 * step + (n + 0.5) / hz for n in range(3 * hz)]
    rows = (f"{unit},{time_s:.6f}\n" for unit in "ab" for time_s in times_s)
    (path := tmp_path / "spikes.csv").write_text("unit,time_s\n" + "".join(rows))
    blocks = '[{kind="rest", duration_s=24}, {kind="bmi", duration_s=72}]'
    keys = {"blocks": blocks, "threshold_hz": 5} | keys
    bmiloop("replay", path, *sets(keys), "--out", tmp_path / "session")
    return analyze("conditioning", tmp_path / "session")["target"]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(("thirds_hz", "changed"), [((10, 10, 30), True), ((30, 30, 10), False)])
def test_the_verdict_rests_on_the_last_third_alone(tmp_path, target, thirds_hz, changed):
    found = judge_made_up(tmp_path, target, [10] * 8, [[hz] * 8 for hz in thirds_hz])
    assert found["rate_changed"] is changed
    assert found["last_third_hz"] / found["baseline_hz"] == pytest.approx(
        thirds_hz[2] / 10, rel=0.05
    )


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("side", "last_third_hz", "changed"),
    [
        ("below", [4] * 8, True),
        ("below", [4, 14] * 4, False),  # lower on average, but the interval reaches across
        ("below", [30] * 8, False),
        ("above", [6, 16] * 4, False),  # the same, upwards
        ("above", [4] * 8, False),
    ],
)
def test_the_whole_interval_must_lie_on_the_rewarded_side(
    tmp_path, target, side, last_third_hz, changed
):
    keys = target | {"rule.side": side}
    if side == "below":
        keys["rule.origin_hz"] = 20
    found = judge_made_up(tmp_path, keys, [10] * 8, [[10] * 8, [10] * 8, last_third_hz])
    assert found["rate_changed"] is changed


def test_the_demo_s_indices_equal_the_plain_reference(demo):
    session = open_session(demo[0])
    target = analyze("conditioning", demo[0], units=session.target)["target"]
    train, rewards, blocks = session.spikes[session.target], session.rewards, session.blocks

    def index(rate_in):
        return (rate_in("bmi") - rate_in("observation")) / (rate_in("bmi") + rate_in("observation"))

    def before_rewards(block):
        return np.mean(
            [rate_hz(train, t - 800 * MS, t) for t in rewards["time_ns"][rewards["block"] == block]]
        )

    def whole(block):
        n = blocks["label"].tolist().index(block)
        return rate_hz(train, blocks["start_ns"][n], blocks["stop_ns"][n])

    assert target["delta_fr"] == pytest.approx(index(before_rewards))
    assert target["delta_fr_whole_block"] == pytest.approx(index(whole))


def test_a_unit_that_never_changes_meets_the_paper_s_criterion_but_not_ours(tmp_path):
    path = write_other_rig(tmp_path, seed=0, gain=1)
    results = analyze("conditioning", path, target="t", **TABLES)
    target = results["target"]
    assert (target["meets_criterion"], target["learned"]) == (True, False)
    assert target["delta_fr_by_selection"] == pytest.approx(target["delta_fr"], abs=0.08)
    assert abs(target["delta_fr_whole_block"]) < 0.05
    assert "no movement block" in results["skipped"]["The network, against movement"]


def test_real_rewards_give_a_histogram_with_no_false_fall_after_the_trial_s_end(shared):
    folder = shared / "data/monkey-m1-riehle"
    results = analyze("conditioning", folder / "spikes.csv", trials=folder / "trials.csv")
    assert "--target" in results["skipped"]["Did the target learn?"]
    found = results["around_reward"]
    train = np.array(read_trains(folder / "spikes.csv")["2"])
    rewards_ns = [exact_ns(row["reward_s"]) for row in read_rows(folder / "trials.csv")]
    starts_ns = range(-2 * S, 0, 50 * MS)
    expected = [
        np.mean([rate_hz(train, r + t, r + t + 50 * MS) for r in rewards_ns]) for t in starts_ns
    ]
    assert found["rate_hz"]["2 all trials"][:40] == pytest.approx(expected)
    assert set(found["rate_hz"]["2 all trials"][44:]) == {None}


def test_rewards_in_a_gap_do_not_lower_the_paper_s_rates(tmp_path):
    path = write_other_rig(tmp_path, seed=0, gain=1)
    data = load_dataset(path, Options(**TABLES))
    whole = segment_rates(data, data.blocks[0])
    assert (segment_rates(replace(data, missing=[(0, 41 * S)]), data.blocks[0]) == whole[10:]).all()


def test_a_session_can_be_cut_into_other_blocks(demo, tmp_path):
    (table := tmp_path / "blocks.csv").write_text("label,kind,start_s,stop_s\nlate,bmi,200,280")
    data = load_dataset(demo[0], Options(blocks=str(table)))
    assert data.rewarded(data.blocks[0])
    assert [row.block for row in summarize_blocks(data)][1:3] == ["observation", "bmi"]
