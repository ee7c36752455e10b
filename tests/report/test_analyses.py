"""Whole reports. Each kind is drawn once, for a session; a cohort's figures are only built."""

import json
import shutil

import pytest

from bmiloop import analyze
from bmiloop.analysis import state_space
from bmiloop.analysis.decoding import dropping
from bmiloop.report import analyses
from bmiloop.report.decoding import session as decoding_session
from bmiloop.report.folder import claim
from bmiloop.report.page import NO_ANSWER
from bmiloop.results.jobs import run_jobs_here
from support.cli import bmiloop
from support.other_rig import write_other_rig
from support.reference import read_rows
from support.studies import TRACK, paired_units, two_states, write_dataset, write_track

TABLES = {"blocks": "blocks.csv", "trials": "trials.csv"}


def write_report(kind, paths, folder, **options):
    """Run the command. Check that `bmiloop.analyze` gives the same numbers, and give the answer."""
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    bmiloop("analyze", kind, *paths, *flags, "--out", folder)
    return answer_beside(analyze(kind, paths, **options), folder)


def answer_beside(numbers, folder):
    stored = json.loads((folder / "results.json").read_text())
    answer = stored.pop("answer")
    del stored["provenance"]
    assert numbers == stored
    return answer


def count_figures(folder):
    """Give the number of figures, all of which must be both on the page and in files."""
    files = list(folder.glob("figures/*.svg"))
    assert (folder / "report.html").read_text("utf-8").count("<img") == len(files)
    return sum("<svg" in file.read_text("utf-8") for file in files)


@pytest.fixture(autouse=True)
def quick_statistics(monkeypatch):
    """The two slowest statistics get less work, since their values are tested elsewhere."""
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(dropping, "DRAWS", 5)


@pytest.fixture
def one_process(monkeypatch):
    monkeypatch.setattr(analyses, "run_jobs", lambda jobs, *_: run_jobs_here(jobs))


def test_the_demo_ends_with_a_report_and_its_verdict(demo):
    folder, output = demo
    numbers = analyze("conditioning", folder)
    headline = answer_beside(numbers, folder / "report")[0]
    verdict = "learned" if numbers["target"]["learned"] else "shows no clear learning"
    assert headline == f"{numbers['target']['name']} {verdict}."
    assert headline in output
    assert count_figures(folder / "report") == 7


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


def test_a_dictionary_is_drawn_and_its_cohort_reuses_it(tmp_path, drawn, one_process, request):
    path = write_dataset(tmp_path / "rig", paired_units([(0, 1, (60, 160))]))
    (tmp_path / "rig/position.csv").write_text("time_s,x\n0,0\n160,50\n")
    options = {key: tmp_path / "rig" / f"{key}.csv" for key in TABLES}
    options |= {"resamples": 50, "behavior": tmp_path / "rig/position.csv", "feature": "x"}
    out = tmp_path / "out"
    claim(out)
    session = out / "sessions/spikes.csv"
    answer = write_report("dictionary", [path], session, **options)
    assert answer[0] == "Rest activity moved towards that of the task."
    assert answer[3].startswith("Only late is nearer to the task than its rates explain")
    top = read_rows(session / "tables/coactivation_words.csv")[0]
    assert (top["units"], float(top["change"])) == ("0 + 1", 1)

    request.getfixturevalue("undrawn")
    answer = write_report("dictionary", [path, path], out, **options)
    assert answer[0].startswith("Too few sessions to tell")
    assert len(list(out.glob("figures/*.svg"))) == 3
    assert count_figures(session) == 7  # they would be empty, had it been analysed again


def test_decoding_is_drawn(tmp_path, drawn):
    path = write_track(tmp_path / "rig", 1, depth=1)
    answer = write_report("decoding", [path], tmp_path / "out", **TRACK)
    assert "a minority" in answer[0]
    assert count_figures(tmp_path / "out") == 5


def test_a_decoding_cohort_pools_the_windows_that_it_saved(
    tmp_path, undrawn, one_process, monkeypatch
):
    for figures in ("show_tuning", "show_population", "show_trials"):  # drawn in the test above
        monkeypatch.setattr(decoding_session, figures, lambda *_: None)
    paths = [write_track(tmp_path / f"day{n}", n, depth=0) for n in range(2)]
    (table := tmp_path / "groups.csv").write_text("session,group\nday0,naive\nday1,fit")
    answer = write_report("decoding", paths, tmp_path / "out", **TRACK, groups=table, units="u0,u1")
    assert answer[0] == "Nothing is decoded better than by chance."
    assert answer[-1].startswith("The groups are not shown to differ")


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
