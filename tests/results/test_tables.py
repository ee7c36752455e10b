"""The tables of another rig, as people save them."""

import numpy as np
import pytest

from bmiloop import analyze
from bmiloop.errors import InputError
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from support.formats.sorters import write_units
from support.nev import spike, write_nev
from support.reference import S

BLOCKS, TRIALS = "label,kind,start_s,stop_s\n", "start_s,stop_s,"


@pytest.fixture
def spikes(tmp_path):
    """From 100 s to 300 s."""
    (path := tmp_path / "spikes.csv").write_text("unit,time_s\na,100\na,300")
    return path


def load(spikes, **tables):
    for name, text in tables.items():
        spikes.with_name(f"{name}.csv").write_text(text)
    return load_dataset(spikes, Options(**{name: f"{name}.csv" for name in tables}))


def test_time_outside_the_recording_is_not_silence(spikes):
    blocks = BLOCKS + "a,rest,0,50\nb,observation,50,200\nc,bmi,200,300.5"
    data = load(spikes, blocks=blocks, trials=TRIALS + "correct\n60,70,1\n150,160,1")
    assert [block.span_ns for block in data.blocks] == [(100 * S, 200 * S), (200 * S, 300.5 * S)]
    assert [trial.block for trial in data.trials] == ["b"]
    said = " ".join(data.warnings)
    assert all(part in said for part in ("1 of 3 rows", "Block b runs beyond", "1 of 2 rows"))


@pytest.mark.parametrize(
    ("tables", "advice"),
    [
        ({"blocks": BLOCKS}, "has no rows"),
        ({"blocks": "start_s,stop_s\n100,200"}, "no column kind"),
        ({"blocks": BLOCKS + "a,rest,100,200\nb,nap,200,300"}, "line 3.*'nap'"),
        ({"blocks": BLOCKS + "a,bmi,100000,200000"}, "on its clock"),
        ({"trials": TRIALS + "correct\n1,2,1"}, "on its clock"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(spikes, tables, advice):
    with pytest.raises(InputError, match=advice):
        load(spikes, **tables)


def test_every_block_gets_a_label_of_its_own(spikes):
    data = load(spikes, blocks=BLOCKS + ",bmi,100,110\n,bmi,110,120\nbmi #2,rest,120,130")
    assert [block.label for block in data.blocks] == ["bmi", "bmi #2", "bmi #2 #2"]


@pytest.mark.parametrize(
    ("column", "cells", "rewards_s", "warning"),
    [
        ("correct", ("1.0", "0.0"), [210, None], ""),
        ("outcome", ("miss", "Hit"), [None, 230], ""),
        ("outcome", ("good", "bad"), [None, None], "no outcome counts as a reward: bad, good"),
        ("reward_s", ("209", "0"), [209, None], "1 of 2 trials have a time of reward before"),
    ],
)
def test_rewards_are_found_or_the_doubt_is_named(spikes, column, cells, rewards_s, warning):
    data = load(spikes, trials=f"{TRIALS}{column}\n200,210,{cells[0]}\n220,230,{cells[1]}")
    assert [trial.reward_ns and trial.reward_ns / S for trial in data.trials] == rewards_s
    assert [warning in said for said in data.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("Success", ("TRUE", "FALSE")),
        ("is_rewarded", ("yes", "no")),
        ("reward", ("1", "0")),
        ("outcome", ("reward", "miss")),
        ("feedbackType", ("1", "-1")),
        ("reward_on_time", ("210", "9999")),
        ("reward_ms", ("210000", "-1")),
    ],
)
def test_rewards_under_other_names(spikes, column, cells):
    data = load(spikes, trials=f"{TRIALS}{column}\n200,210,{cells[0]}\n220,230,{cells[1]}")
    assert [trial.reward_ns for trial in data.trials] == [210 * S, None]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("juice_ml\n200,210,0.2", "these columns were not used: juice_ml"),
        ("correct,beep_s\n200,210,1,205", "these columns were not used: beep_s"),
        ("go_s\n200,210,250\n220,230,250", "2 of 2 trials have a time of go after"),
        ("reward_s\n280,290,320", "such as 320.0 s"),
        ("correct\n200,210,1\n200,210,1", "no row is repeated"),
    ],
)
def test_a_slip_in_the_trials_is_named(spikes, text, warning):
    (said,) = load(spikes, trials=TRIALS + text).warnings
    assert warning in said


def test_a_trial_that_starts_a_moment_before_its_block_belongs_to_it(spikes):
    blocks = BLOCKS + "a,rest,100,200\nb,bmi,200,300"
    assert (
        load(spikes, blocks=blocks, trials=TRIALS + "correct\n199.99,203,1").trials[0].block == "b"
    )


@pytest.mark.parametrize(
    "rows", ["a,rest,100,230\nb,bmi,200,300", "a,rest,100,300\nb,bmi,200,200.5"]
)
def test_blocks_that_overlap_by_much_are_refused(spikes, rows):
    with pytest.raises(InputError, match="blocks a and b overlap by"):
        load(spikes, blocks=BLOCKS + rows)


def test_there_is_a_limit_to_the_blocks(spikes):
    with pytest.raises(InputError, match="limit of 10,000 blocks"):
        load(spikes, blocks=BLOCKS + "a,rest,100,100\n" * 10_001)


def test_from_start_times_every_table_from_the_first_spike_of_a_nanosecond_clock(tmp_path):
    start_ns = 1_688_252_801_123_456_789
    packets = [spike(start_ns), spike(start_ns + 9 * S)]
    path = write_nev(tmp_path / "a.nev", packets, version="3.0", clock_hz=S)
    tables = {
        "blocks": BLOCKS + "a,bmi,0,8",
        "trials": TRIALS + "reward_ms\n1,2,1500",
        "epochs": "label,start_s,stop_s\nrun,3,4",
        "behavior": "time_s,x\n5.000000001,0",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    names = {name: name for name in tables}
    with pytest.raises(InputError, match="give --from-start"):
        load_dataset(path, Options(**names))
    data = load_dataset(path, options := Options(**names, features=("x",), from_start=True))
    found = (
        data.blocks[0].stop_ns,
        data.trials[0].reward_ns,
        data.epochs(options)[0].start_ns,
        data.behavior(options)[0][0],
    )
    assert [ns - start_ns for ns in found] == [8 * S, 3 * S // 2, 3 * S, 5 * S + 1]


def test_behaviour_whose_times_restart_is_refused(spikes):
    spikes.with_name("x.csv").write_text(
        "time_s,x\n" + "".join(f"{100 + n % 10},0\n" for n in range(50))
    )
    with pytest.raises(InputError, match="go back and start again"):
        load(spikes).behavior(Options(behavior="x.csv", features=("x",)))


@pytest.mark.parametrize(
    ("n_units", "missing_s", "words"), [(1, [], "for silence"), (5, [30, 60], "a pause")]
)
def test_a_silence_of_many_units_is_a_pause_and_that_of_few_a_doubt(
    tmp_path, n_units, missing_s, words
):
    times_s = [n / 10 for n in [*range(301), *range(600, 900)]]
    rows = "".join(f"{unit},{time_s}\n" for unit in range(n_units) for time_s in times_s)
    (path := tmp_path / "spikes.csv").write_text("unit,time_s\n" + rows)
    data = load(path, blocks=BLOCKS + "a,rest,0,89")
    assert [round(ns / S) for span in data.missing for ns in span] == missing_s
    assert words in data.warnings[0]


@pytest.mark.parametrize("marked", [False, True])
def test_longer_trials_are_no_rise_where_spikes_are_kept_only_in_trials(tmp_path, marked):
    trials = [(start_s, start_s + (1 if start_s < 100 else 4)) for start_s in range(0, 300, 5)]
    train = np.concatenate([np.arange(*trial, 0.1) + 0.05 for trial in trials])
    path = write_units(tmp_path / "a.nwb", [train], **{"obs_intervals": [trials]} if marked else {})
    (tmp_path / "b.csv").write_text(BLOCKS + "a,rest,0,100\nb,bmi,100,299")
    (tmp_path / "t.csv").write_text("start_s,stop_s\n" + "".join(f"{a},{b}\n" for a, b in trials))
    target = analyze("conditioning", path, target=0, blocks="b.csv", trials="t.csv")["target"]
    assert (target["baseline_hz"], target["last_third_hz"]) == pytest.approx((10, 10), abs=0.1)
    assert not target["rate_changed"]


def test_a_recording_of_noise_alone_has_no_units_to_analyse(tmp_path):
    (path := tmp_path / "spikes.csv").write_text("unit,time_s\nch1#255,100\nch1#255,300")
    data = load(path)
    assert (data.trains, data.missing) == ({}, [])
