"""Whole reports. Each kind is drawn once, for a session; a cohort's figures are only built."""

import shutil

import pytest

from bmiloop import analyze
from bmiloop.report.analyses import NO_ANSWER
from support.cli import bmiloop
from support.other_rig import TABLES, write_other_rig
from support.reports import answer_beside, count_figures, write_report
from support.studies import two_states, write_dataset


def test_the_demo_ends_with_a_report_and_its_verdict(demo):
    folder, output = demo
    numbers = analyze("conditioning", folder)
    headline = answer_beside(numbers, folder / "report")[0]
    verdict = "learned" if numbers["target"]["learned"] else "shows no clear learning"
    assert headline == f"{numbers['target']['name']} {verdict}."
    assert headline in output
    assert count_figures(folder / "report") == 10


def test_a_conditioning_cohort_is_reported_with_names_as_plain_text(tmp_path, undrawn, one_process):
    name = "<b>$x$"
    path = write_other_rig(tmp_path / "rig", 0, gain=3, target=name)
    answer = write_report("conditioning", [path, path], tmp_path / "out", target=name, **TABLES)
    assert answer[0] == "Across sessions, the targets learned."
    for folder in ("out", "out/sessions/spikes.csv"):
        page = (tmp_path / folder / "report.html").read_text("utf-8")
        assert "&lt;b&gt;" in page and "<b>" not in page
    assert "Not done: there is no movement block" in page


def test_states_are_drawn(tmp_path, drawn):
    path = write_dataset(tmp_path / "rig", two_states(directions="aaabbbc"))
    write_report("states", [path], tmp_path / "out", target=8, resamples=20, **TABLES)
    assert count_figures(tmp_path / "out") == 6
    assert "in some block: c." in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_states_cohort_says_how_its_sessions_fall_short(tmp_path, undrawn, one_process):
    data = two_states(directions="aaabc")
    data.trials[:] = [trial._replace(onset_ns=None) for trial in data.trials]
    paths = [write_dataset(tmp_path / "rig", data), tmp_path / "absent.csv"]
    flags = "--target", 8, "--blocks", "blocks.csv", "--trials", "trials.csv", "--resamples", 20
    done = bmiloop("analyze", "states", *paths, *flags, "--no-gpfa", "--out", tmp_path / "out")
    assert "absent.csv was left out" in done.stderr
    with pytest.warns(UserWarning, match="absent.csv was left out"):
        numbers = analyze("states", paths, target=8, resamples=20, gpfa=False, **TABLES)
    assert "could not be read: absent.csv" in answer_beside(numbers, tmp_path / "out")[-1]
    page = (tmp_path / "out/sessions/spikes.csv/report.html").read_text("utf-8")
    for note in ("move1 has no onsets", "lack times for: onset", "pooled, as 2 of 3"):
        assert note in page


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


def test_a_reader_s_warning_follows_the_answer_and_a_lost_page_is_written_again(tmp_path):
    (path := tmp_path / "spikes.csv").write_text("unit,time_s\na,100\nA,300")
    for _ in range(2):
        headline, warning = write_report("states", [path], tmp_path / "out")
        assert (headline, "were kept apart" in warning) == (NO_ANSWER, True)
        (tmp_path / "out/report.html").unlink()
