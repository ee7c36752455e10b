"""Decoding's report: its figures, and an answer that says what the claims say."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bmiloop.report.decoding import session as session_report
from bmiloop.report.decoding.answer import headline
from bmiloop.results.decoding import session
from bmiloop.results.decoding.claims import list_claims
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from support.reference import read_rows
from support.reports import count_figures, write_report
from support.studies import TRACK, write_track

OPTIONS = Options(resamples=100, behavior="position.csv", features=("x_cm",), trials="trials.csv")


def test_a_session_is_drawn(tmp_path, drawn):
    out = tmp_path / "out"
    answer = write_report("decoding", [write_track(tmp_path / "rig", 1, depth=1)], out, **TRACK)
    assert "a minority" in answer[0]
    assert answer[-1].startswith("Trials modulate the units")
    assert count_figures(out) == 6
    assert read_rows(out / "tables/time_course_x_cm.csv")[0]["unit"] in ("u0", "u1")


@pytest.mark.long
def test_a_cohort_pools_the_windows_that_it_saved(tmp_path, undrawn, one_process, monkeypatch):
    for figures in ("show_tuning", "show_time_courses", "show_population", "show_trials"):
        monkeypatch.setattr(session_report, figures, lambda *_: None)  # drawn in the test above
    paths = [write_track(tmp_path / f"day{n}", n, depth=0) for n in range(2)]
    (table := tmp_path / "groups.csv").write_text("session,group\nday0,naive\nday1,fit")
    answer = write_report("decoding", paths, tmp_path / "out", **TRACK, groups=table, units="u0,u1")
    claims = json.loads((tmp_path / "out/results.json").read_text())["claims"]
    assert [claims[key] for key in ("decoded", "modulated", "groups_differ")] == [False, True, None]
    assert answer[0] == "Nothing is decoded better than by chance."
    assert answer[-1].startswith("Cannot tell whether the groups differ")
    assert answer[-1].endswith("5 sessions in each.")


@pytest.mark.parametrize(
    ("decoded", "minority", "words"),
    [
        ({"x": False, "y": False}, {}, "Nothing is decoded"),
        ({"x": False}, {}, "Nothing is decoded"),  # y was skipped
        ({"x": None, "y": False}, {}, "Cannot tell whether x can be decoded."),
        ({"x": None, "y": True}, {"y": None}, "Decoding beats chance for y."),
        ({"x": True, "y": True}, {"x": False, "y": False}, "for x and y, but no minority"),
        ({"x": True, "y": True}, {"x": False, "y": True}, "does most of the work for y."),
    ],
)
def test_the_headline_follows_the_claims(decoded, minority, words):
    claims = list_claims("decoded", "xy", decoded) | list_claims("minority", "xy", minority)
    assert words in headline(claims)


def test_a_feature_that_only_creeps_cannot_be_told_from_drift_however_well_it_is_decoded(tmp_path):
    path = write_track(tmp_path / "rig", 0, depth=0)
    rows = "".join(f"{n / 10},{n**2}\n" for n in range(2000))
    (path.parent / "position.csv").write_text(f"time_s,x_cm\n{rows}")
    drifting = (200e9 * np.sqrt(np.random.default_rng(0).random(4000))).astype(np.int64)
    data = replace(load_dataset(path, OPTIONS), trains={"u0": np.sort(drifting)}, trials=[])
    results = session.analyze(data, OPTIONS)
    assert results.populations[0].accuracy > 0.15
    assert set(results.claims().values()) == {None}
    first, second, _ = session_report.answer(results)
    assert first == "Cannot tell whether x_cm and x_cm_speed can be decoded."
    assert "too slowly to be told from drift" in second
    assert "Repeat the behaviour" in second
