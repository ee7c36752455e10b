import numpy as np
import pytest
from msgspec.structs import replace

from bmiloop import open_session
from bmiloop.errors import InputError
from bmiloop.report import cohort
from bmiloop.report.cohort import analyze_cohort, analyze_session
from bmiloop.report.decoding.groups import read_groups
from bmiloop.report.options import Options

TRACK = Options(resamples=100, behavior="position.csv", features=("x_cm",), trials="trials.csv")


def write_track(folder, seed, depth, spikes_between=True):
    """Ten units, two of them tuned to position, that all fire more in trials."""
    rng, time_s = np.random.default_rng(seed), np.arange(0, 200, 0.05)
    x_cm = np.interp(time_s, np.arange(0, 201, 2), rng.uniform(0, 100, 101))
    gain = np.where(time_s % 8 < 5, 1.4, 1.0 * spikes_between)
    spikes = ["unit,time_s"]
    for unit in range(10):
        rate_hz = 10 * gain * np.exp(depth * (unit < 2) * np.cos(x_cm / 16 + 1.5 * unit))
        times_s = np.repeat(time_s, rng.poisson(rate_hz * 0.05))
        spikes += [f"u{unit},{t:.4f}" for t in times_s + rng.uniform(0, 0.049, len(times_s))]
    folder.mkdir()
    for name, lines in {
        "spikes": spikes,
        "position": [
            "time_s,x_cm,still",
            *(f"{t:.2f},{x:.2f},3.3" for t, x in np.c_[time_s, x_cm]),
        ],
        "trials": ["start_s,stop_s", *(f"{s},{s + 5}" for s in range(8, 192, 8))],
        "epochs": ["label,start_s,stop_s", "run,0,200", "later,900,999"],
    }.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return folder / "spikes.csv"


def test_the_rat_on_its_track_gives_the_reference_accuracy(shared, tmp_path, undrawn):
    options = replace(TRACK, features=("x_px",), trials=None, epochs="epochs.csv", during="run")
    path = shared / "data/rat-linear-track/spikes.csv"
    results = analyze_session("decoding", path, options, tmp_path / "out")
    assert results["accuracy"]["x_px"] == pytest.approx(0.275, abs=0.002)
    assert results["chance"]["x_px"]["mean"] == pytest.approx(0.11, abs=0.01)
    assert "a minority" in results["answer"][0]


def test_a_cohort_pools_its_units_and_compares_two_groups(tmp_path, undrawn, monkeypatch):
    def in_this_process(jobs, *_):
        return {name: job() for name, job in jobs.items()}, {}

    monkeypatch.setattr(cohort, "run_jobs", in_this_process)
    paths = [write_track(tmp_path / f"day{n}", n, depth) for n, depth in enumerate((0, 1, 1))]
    (table := tmp_path / "groups.csv").write_text("session,group\nday0,naive\nday1,fit\nday2,fit")
    options = replace(TRACK, groups=str(table))
    results = analyze_cohort("decoding", paths, options, tmp_path / "out", None, lambda _: None)
    assert "skipped" not in results
    pooled = results["variables"]["x_cm"]
    leaders = {pooled["units"][n] for n in np.argsort(pooled["contribution"])[-4:]}
    assert leaders == {f"day{day}-spikes.csv/u{unit}" for day in (1, 2) for unit in (0, 1)}
    assert pooled["minority"]
    groups = results["groups"]["x_cm"]["by_group"]
    assert groups["naive"]["accuracy"] < 0.11 < 0.15 < groups["fit"]["accuracy"]
    assert (groups["naive"]["sensitive"], groups["fit"]["sensitive"]) == (0, 4)
    assert abs(groups["naive"]["gain_per_unit"][0]) < 0.001 < min(groups["fit"]["gain_per_unit"])
    assert sum(results["trials"]["all"]["classes"].values()) > 15


def test_null_data_a_constant_and_silence_between_trials_claim_nothing(tmp_path, undrawn):
    path = write_track(tmp_path / "rig", 0, depth=0, spikes_between=False)
    options = replace(TRACK, features=("still", "x_cm"), during="trials")
    results = analyze_session("decoding", path, options, tmp_path / "out")
    assert results["answer"][0] == "Nothing is decoded better than by chance."
    assert results["variables"]["x_cm"]["minority"] is None
    assert "hardly varies" in results["skipped"]["still during trials"]
    assert "sign" not in results["trials"]["trials"]


def test_mistaken_options_say_what_to_do(tmp_path, undrawn):
    path = write_track(tmp_path / "rig", 0, depth=1)

    def analyze(**changes):
        options = replace(TRACK, epochs="epochs.csv", **changes)
        return analyze_session("decoding", path, options, tmp_path / "out")

    for changes, advice in (
        ({"features": ()}, "Give --feature.*x_cm"),
        ({"features": ("y_cm",)}, "no column y_cm"),
        ({"during": "walk"}, "Choose from: later, run, trials"),
    ):
        with pytest.raises(InputError, match=advice):
            analyze(**changes)
    assert "same clock" in analyze(during="later")["skipped"]["x_cm during later"]
    (table := tmp_path / "groups.csv").write_text("session,group\nday1,a")
    for name, advice in (("day1", "two groups"), ("day10", "one group for the session day10")):
        with pytest.raises(InputError, match=advice):
            read_groups(str(table), {name: {"provenance": {"path": f"/rat/{name}"}}})


@pytest.mark.long
def test_our_session_needs_no_options_and_the_target_never_decodes_its_cursor(full_demo, tmp_path):
    folder, _ = full_demo
    results = analyze_session("decoding", folder, Options(resamples=100), tmp_path / "out")
    hand, cursor = (set(results["variables"][name]["units"]) for name in ("hand_x_mm", "cursor"))
    assert hand - cursor == {open_session(folder).target}
    assert results["variables"]["cursor_speed"]["decoded"]
    assert results["trials"]["bmi"]["n_trials"] > 20
