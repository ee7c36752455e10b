from pathlib import Path

import numpy as np
import pytest

from bmiloop import analyze, open_session
from bmiloop.analysis.decoding import dropping
from bmiloop.analysis.decoding.kinematics import Kinematics
from bmiloop.errors import InputError
from bmiloop.results.decoding.groups import read_groups
from bmiloop.results.decoding.time_course import measure_time_courses
from bmiloop.results.decoding.tuning import measure_tuning
from bmiloop.results.decoding.windows import Windows
from bmiloop.results.tables import Trial
from support.studies import TRACK, write_track


@pytest.fixture
def few_draws(monkeypatch):
    """Average over fewer random ensembles, which take most of a decoding's time."""
    monkeypatch.setattr(dropping, "DRAWS", 10)


def test_the_rat_on_its_track_gives_the_reference_accuracy(shared, few_draws):
    options = TRACK | {"feature": "x_px", "trials": None, "epochs": "epochs.csv", "during": "run"}
    results = analyze("decoding", shared / "data/rat-linear-track/spikes.csv", **options)
    assert results["accuracy"]["x_px"] == pytest.approx(0.275, abs=0.002)
    assert results["chance"]["x_px"]["mean"] == pytest.approx(0.11, abs=0.01)
    assert results["variables"]["x_px"]["minority"]


def test_a_cohort_pools_its_units_and_compares_two_groups(tmp_path, few_draws):
    paths = [write_track(tmp_path / f"day{n}", n, depth) for n, depth in enumerate((0, 1, 1))]
    (table := tmp_path / "groups.csv").write_text("session,group\nday0,naive\nday1,fit\nday2,fit")
    results = analyze("decoding", paths, **TRACK, groups=table)
    assert "skipped" not in results
    pooled = results["variables"]["x_cm"]
    leaders = {pooled["units"][n] for n in np.argsort(pooled["contribution"])[-4:]}
    assert leaders == {f"day{day}-spikes.csv/u{unit}" for day in (1, 2) for unit in (0, 1)}
    assert pooled["minority"]
    assert results["claims"]["minority:x_cm"] is True
    groups = results["groups"]["x_cm"]["by_group"]
    assert groups["naive"]["accuracy"] < 0.11 < 0.15 < groups["fit"]["accuracy"]
    assert (groups["naive"]["sensitive"], groups["fit"]["sensitive"]) == (0, 4)
    assert abs(groups["naive"]["gain_per_unit"][0]) < 0.001 < min(groups["fit"]["gain_per_unit"])
    assert sum(results["trials"]["all"]["classes"].values()) > 15


def test_null_data_a_constant_and_silence_between_trials_claim_nothing(tmp_path, few_draws):
    path = write_track(tmp_path / "rig", 0, depth=0, spikes_between=False)
    results = analyze("decoding", path, **TRACK | {"feature": ["still", "x_cm"]}, during="trials")
    assert [each["decoded"] for each in results["variables"].values()] == [False, False]
    assert results["variables"]["x_cm"]["minority"] is None
    assert "hardly varies" in results["skipped"]["still during trials"]
    assert "sign" not in results["trials"]["trials"]
    claims = results["claims"]
    assert [claims[key] for key in ("decoded", "decoded:still", "modulated")] == [False, None, None]


def test_a_time_course_is_predicted_by_the_term_that_the_unit_follows():
    rng, window_ns, n_trials = np.random.default_rng(0), 10**9, 40
    position = np.tile(np.arange(10.0), n_trials)  # the same run of 10 s in every trial
    kinematics = Kinematics(position, *rng.normal(size=(2, len(position))))
    counts = rng.poisson(np.c_[np.full(len(position), 5), 2 + 3 * position]).astype(np.uint8)
    starts_ns = np.arange(len(position)) * window_ns
    windows = Windows(starts_ns, window_ns, counts, kinematics)
    trials = [Trial("", "", t, t + 10 * window_ns, *[None] * 5) for t in starts_ns[::10]]
    found = measure_time_courses(trials, windows, measure_tuning(windows))
    assert found.units == [1, 0]
    assert found.time_s.tolist() == [n + 0.5 for n in range(10)]
    assert found.mean_hz[:, 0] == pytest.approx(2 + 3 * np.arange(10), abs=2)
    assert found.predicted_hz["position"] == pytest.approx(found.mean_hz)
    assert found.predicted_hz["speed"][:, 0] == pytest.approx(np.full(10, 15.5), abs=1.5)
    assert measure_time_courses([], windows, measure_tuning(windows)) is None


def test_mistaken_options_say_what_to_do(tmp_path):
    path = write_track(tmp_path / "rig", 0, depth=1)
    options = TRACK | {"epochs": "epochs.csv"}
    for changes, advice in (
        ({"feature": []}, "Give --feature.*x_cm"),
        ({"feature": "y_cm"}, "no column y_cm"),
        ({"during": "walk"}, "Choose from: later, run, trials"),
    ):
        with pytest.raises(InputError, match=advice):
            analyze("decoding", path, **options | changes)
    skipped = analyze("decoding", path, **options, during="later")["skipped"]
    assert "same clock" in skipped["x_cm during later"]
    (table := tmp_path / "groups.csv").write_text("session,group\nday1,a")
    for name, advice in (("day1", "two groups"), ("day10", "one group for the session day10")):
        with pytest.raises(InputError, match=advice):
            read_groups(str(table), {name: Path("/rat", name)})


def test_groups_name_their_sessions_as_targets_do_and_a_blank_names_none(tmp_path):
    paths = {name: Path("/data/rat", name) for name in ("day1", "day2")}
    (table := tmp_path / "groups.csv").write_text("session,group\n./day1,a\nrat\\day2\\,b")
    assert read_groups(str(table), paths) == {"day1": "a", "day2": "b"}
    table.write_text("session,group\nday1,a\nday2,b\n,b")
    assert read_groups(str(table), paths) == {"day1": "a", "day2": "b"}


@pytest.mark.long
def test_our_session_needs_no_options_and_the_target_never_decodes_its_cursor(full_demo):
    folder, _ = full_demo
    results = analyze("decoding", folder, resamples=100)
    hand, cursor = (set(results["variables"][name]["units"]) for name in ("hand_x_mm", "cursor"))
    assert hand - cursor == {open_session(folder).target}
    assert results["variables"]["cursor_speed"]["decoded"]
    assert results["trials"]["bmi"]["n_trials"] > 20
