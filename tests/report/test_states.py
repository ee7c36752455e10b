"""The reports of `analyze states`, on made-up sessions whose answer is known."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bmiloop.analysis import state_space
from bmiloop.clock import NS_PER_S as S
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.states import analyze, summarize
from bmiloop.report.states.conditions import choose_conditions
from bmiloop.report.states.segments import Segment, before_reward, usable_trials
from bmiloop.report.style import paper_style
from bmiloop.report.tables import Block, Trial

QUICK = Options(resamples=200, gpfa=False)
KINDS = {"move1": "movement", "watch": "observation", "bmi": "bmi", "move2": "movement"}


class Undrawn(Report):
    """Laying out a figure takes longer than all the statistics."""

    def figure(self, name, figure, method):
        pass


def session(bmi_like="observation", directions="aabbaabbaabbaabb", kinds=KINDS):
    """Each state has its own rates, and its own four units that burst together."""
    rng = np.random.default_rng(0)
    rates_hz = dict(zip(("movement", "observation"), rng.uniform(2, 30, (2, 9)), strict=True))
    together = {"movement": range(4), "observation": range(4, 8)}
    blocks, trials, spikes = [], [], [[] for _ in range(9)]
    for place, (label, kind) in enumerate(kinds.items()):
        start_ns, stop_ns = (np.array([place, place + 1]) * 6 * len(directions) * S).tolist()
        blocks.append(Block(label, kind, start_ns, stop_ns))
        for t, direction in zip(range(start_ns, stop_ns, 6 * S), directions, strict=True):
            phases = [t + n * S if kind == "movement" else None for n in (1, 2, 3, 4)]
            trials.append(Trial(label, direction, t, t + 5 * S, *phases, t + 5 * S))
        state, duration_s = bmi_like if kind == "bmi" else kind, (stop_ns - start_ns) // S
        bursts_ns = rng.integers(start_ns, stop_ns, duration_s).repeat(6)
        for unit, rate_hz in enumerate(rates_hz[state]):
            spikes[unit] += [*rng.integers(start_ns, stop_ns, rng.poisson(rate_hz * duration_s))]
            spikes[unit] += [*bursts_ns] * (unit in together[state])
    trains = {str(unit): np.sort(times) for unit, times in enumerate(spikes)}
    return Dataset(
        Path("made-up"), trains, "8", {"8": 1}, -S, stop_ns, blocks, trials, [], None, None
    )


def run(folder, data, options=QUICK, analysis=analyze, report_type=Undrawn):
    folder.mkdir(exist_ok=True)
    report = report_type(folder, "States")
    with paper_style():
        analysis(data, options, report)
    report.save({})
    return json.loads((folder / "results.json").read_text())


@pytest.mark.parametrize(
    ("like", "unlike", "sign"), [("observation", "movement", 1), ("movement", "observation", -1)]
)
def test_the_planted_state_is_the_answer(tmp_path, like, unlike, sign):
    results = run(tmp_path, session(like))
    assert f"rates and correlations are closer to {like} than to {unlike}" in results["answer"][0]
    assert results["rate_similarity"]["chance"] == 2 / 10
    assert results["correlation_similarity"]["chance"] == 2 / 6
    assert results["rate_similarity"]["directions"] == ["a", "b"]
    assert sign * results["alignment"]["difference"] > 0
    state = KINDS | {"bmi": like}
    for pair in results["rate_differences"] + results["correlation_differences"]:
        assert (pair["p"] < 0.05) == (state[pair["first"]] != state[pair["second"]])


def test_the_numbers_follow_the_seed_and_not_the_target_or_gpfa(tmp_path, monkeypatch):
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 2)
    data = session()
    first = run(tmp_path / "first", data)
    assert list(first.pop("skipped")) == ["State space"]
    silenced = replace(data, trains=data.trains | {"8": np.array([0])})
    assert run(tmp_path, silenced, Options(resamples=200), report_type=Report) == first
    assert len(list(tmp_path.glob("figures/*.svg"))) == 6
    reseeded = run(tmp_path / "reseeded", data, Options(seed=1, resamples=200, gpfa=False))
    assert reseeded["alignment"]["pairs"] != first["alignment"]["pairs"]


def test_chance_follows_the_blocks_and_the_events_that_there_are(tmp_path):
    data = session(kinds={label: KINDS[label] for label in ("move1", "watch", "bmi")})
    results = run(tmp_path, replace(data, trials=[t._replace(onset_ns=None) for t in data.trials]))
    assert results["rate_similarity"]["chance"] == 2 / 5
    assert results["correlation_similarity"]["chance"] == 2 / 4
    assert "move1 has no onsets" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("directions", "kept", "note"),
    [("aaabbbc", {"a", "b"}, "block: c."), ("aaabc", {None}, "pooled, as 2 of 3")],
)
def test_scarce_directions_are_left_out_or_pooled(directions, kept, note):
    wanted = dict.fromkeys(("movement", "observation"), (before_reward(800),))
    conditions, (said,) = choose_conditions(session(directions=directions), wanted)
    assert {condition.direction for condition in conditions} == kept
    assert note in said


def test_segments_that_leave_the_block_or_touch_a_gap_are_not_used():
    data = replace(session(directions="abcd"), missing=[(12 * S + S // 10, 13 * S)])
    usable = usable_trials(data, data.blocks[0], [Segment("reward", -5500, 1000)])
    assert [trial.direction for trial in usable] == ["d"]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"blocks": []}, "Give --blocks"),
        ({"trials": []}, "Give --trials"),
        ({"trains": {"1": np.array([0]), "8": np.array([0])}}, "3 units besides the target"),
    ],
)
def test_a_session_that_supports_nothing_says_why(tmp_path, change, why):
    results = run(tmp_path, replace(session(directions="abc"), **change), Options())
    assert results["answer"] == []
    assert [why in reason for reason in results["skipped"].values()] == [True] * 6


def test_without_a_bmi_block_the_rest_goes_on(tmp_path):
    results = run(tmp_path, session(kinds={"move1": "movement", "watch": "observation"}))
    assert "rates differ in 1 of 1" in results["answer"][0]
    assert "rate_similarity" not in results and "difference" not in results["alignment"]


def test_a_cohort_is_tested_against_each_sessions_chance(tmp_path):
    rng = np.random.default_rng(0)
    indices, chances = rng.uniform(0.6, 1, 12), np.repeat([0.2, 0.7], [9, 3])
    differences = rng.normal(-0.05, 0.03, 12)
    sessions = {
        f"day{day}": {
            "rate_similarity": {"index": indices[day], "chance": chances[day]},
            "alignment": {"difference": differences[day], "paper_difference": 0.0},
        }
        for day in range(12)
    }
    results = run(tmp_path, sessions | {"empty": {}}, analysis=summarize, report_type=Report)
    assert results["answer"][0].endswith(
        "closer to observation in its rates, and closer to movement in its subspace."
    )
    assert results["rate_similarity"]["n"] == 12
    assert results["rate_similarity"]["paper_p"] == stats.wilcoxon(indices - chances).pvalue
    assert results["alignment"]["p"] == stats.wilcoxon(differences).pvalue
    assert results["alignment"]["paper_p"] == 1
    assert list(results["skipped"]) == ["Which state are the BMI block's correlations like?"]


def test_one_session_is_no_evidence(tmp_path):
    sessions = {"only": {"rate_similarity": {"index": 1.0, "chance": 0.2}}}
    assert "do not show" in run(tmp_path, sessions, analysis=summarize)["answer"][0]
