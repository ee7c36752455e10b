"""The tables of another rig, as people save them."""

import pytest

from bmiloop.errors import InputError
from bmiloop.results.dataset import load_dataset
from bmiloop.results.options import Options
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
