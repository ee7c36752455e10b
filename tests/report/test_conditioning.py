import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import bmiloop as api
from bmiloop.report.cohort import analyze_session
from bmiloop.report.conditioning import summarize
from bmiloop.report.conditioning.blocks import segment_rates
from bmiloop.report.conditioning.controls import list_blocks
from bmiloop.report.dataset import load_dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.style import label_log_axis
from support.cli import bmiloop
from support.cortex import rate_hz
from support.other_rig import write_other_rig
from support.reference import MS, S, exact_ns, read_rows, read_trains


def test_the_demo_ends_with_a_report_and_its_verdict(demo):
    folder, output = demo
    target = json.loads((folder / "report/results.json").read_text())["target"]
    session = api.open_session(folder)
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
    verdict = "learned" if target["learned"] else "shows no clear learning"
    assert f"{session.target} {verdict}." in output
    page = (folder / "report/report.html").read_text()
    assert page.count("<img") == len(list(folder.glob("report/figures/*.svg"))) == 6


def test_a_unit_that_never_changes_meets_the_paper_s_criterion_but_not_ours(tmp_path):
    path = write_other_rig(tmp_path, seed=0, gain=1, target="<b>$x$")
    options = Options(target="<b>$x$", blocks="blocks.csv", trials="trials.csv")
    results = analyze_session("conditioning", path, options, tmp_path / "out")
    target = results["target"]
    assert (target["meets_criterion"], target["learned"]) == (True, False)
    assert target["delta_fr_by_selection"] == pytest.approx(target["delta_fr"], abs=0.08)
    assert abs(target["delta_fr_whole_block"]) < 0.05
    assert "no movement block" in results["skipped"]["The network, against movement"]
    assert "<b>" not in (tmp_path / "out/report.html").read_text()


def test_real_rewards_give_a_histogram_with_no_false_fall_after_the_trial_s_end(shared, tmp_path):
    folder = shared / "data/monkey-m1-riehle"
    options = "--trials", folder / "trials.csv", "--out", tmp_path / "out"
    assert "--target" in bmiloop("analyze", "conditioning", folder / "spikes.csv", *options).stdout
    found = json.loads((tmp_path / "out/results.json").read_text())["around_reward"]
    train = np.array(read_trains(folder / "spikes.csv")["2"])
    rewards_ns = [exact_ns(row["reward_s"]) for row in read_rows(folder / "trials.csv")]
    starts_ns = range(-2 * S, 0, 50 * MS)
    expected = [
        np.mean([rate_hz(train, r + t, r + t + 50 * MS) for r in rewards_ns]) for t in starts_ns
    ]
    assert found["rate_hz"]["2 all trials"][:40] == pytest.approx(expected)
    assert set(found["rate_hz"]["2 all trials"][44:]) == {None}


def test_a_folder_of_the_user_s_is_never_written_into(demo, tmp_path):
    shutil.copy(demo[0] / "report/report.html", tmp_path)
    done = bmiloop("analyze", "conditioning", demo[0], "--out", tmp_path, status=2)
    assert "never overwritten" in done.stderr


def test_options_of_other_analyses_are_named(tmp_path):
    others = "--during", "rest", "--no-gpfa", "--groups", "groups.csv"
    warnings = {
        "states": "The states analysis of one session does not use --during or --groups.",
        "decoding": "The decoding analysis of one session does not use --groups or --no-gpfa.",
    }
    for analysis, warning in warnings.items():
        done = bmiloop("analyze", analysis, "absent.csv", *others, "--out", tmp_path, status=2)
        assert warning in done.stderr


def test_a_silent_target_has_no_index(tmp_path, undrawn):
    path = write_other_rig(tmp_path, seed=0, gain=1)
    path.write_text(path.read_text() + "\nquiet,1200.5")
    options = Options(target="quiet", units="quiet", blocks="blocks.csv", trials="trials.csv")
    results = analyze_session("conditioning", path, options, tmp_path / "out")
    assert results["answer"] == [
        "quiet shows no clear learning.",
        "It was silent in observation and in the BMI block's last third.",
    ]


def test_rewards_in_a_gap_do_not_lower_the_paper_s_rates(tmp_path):
    path = write_other_rig(tmp_path, seed=0, gain=1)
    data = load_dataset(path, Options(blocks="blocks.csv", trials="trials.csv"))
    whole = segment_rates(data, data.blocks[0])
    assert (segment_rates(replace(data, missing=[(0, 41 * S)]), data.blocks[0]) == whole[10:]).all()


def test_a_session_can_be_cut_into_other_blocks(demo, tmp_path):
    (table := tmp_path / "blocks.csv").write_text("label,kind,start_s,stop_s\nlate,bmi,200,280")
    data = load_dataset(demo[0], Options(blocks=str(table)))
    assert data.rewarded(data.blocks[0])
    list_blocks(data, report := Report(tmp_path, ""))
    assert [row["block"] for row in report.results["blocks"]][1:3] == ["observation", "bmi"]


@pytest.mark.parametrize("range_us", [(310, 420), (150, 900), (150, 90_000)])
def test_any_range_of_latency_has_numbers_on_its_axis(range_us):
    axes = Figure().subplots()
    axes.semilogy(range_us)
    label_log_axis(axes.yaxis)
    assert sum(range_us[0] <= tick <= range_us[1] for tick in axes.get_yticks()) >= 2


def test_a_cohort_names_the_sessions_that_have_no_verdict(demo, tmp_path, undrawn):
    judged = json.loads((demo[0] / "report/results.json").read_text())["target"]
    judged["learned"] = True
    sessions = {"day1": {"target": judged}, "day2": {"target": {"learned": None}}}
    summarize(sessions, Options(), report := Report(tmp_path, ""))
    assert report.answer[0] == "The target learned in 1 of 1 sessions."
    assert report.answer[-1].endswith("want of a verdict: day2.")
