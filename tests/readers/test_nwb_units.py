import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.results.load import load_dataset
from bmiloop.results.options import Options
from support.cli import bmiloop, earned_ns, sets
from support.formats.sorters import write_units
from support.reference import S

SILENCE_EARNS = {"rule.side": "below", "threshold_hz": 5, "veto.silent_ms": 0}
RNG = np.random.default_rng(0)


def train(start_s, stop_s, rate_hz=10):
    return np.sort(RNG.uniform(start_s, stop_s, rate_hz * (stop_s - start_s)))


@pytest.fixture
def partly(tmp_path):
    """Unit 1 lacks a twentieth of the time, and unit 2 the second half."""
    observed = [[(0, 100)], [(0, 20), (25, 100)], [(0, 50)], [(0, np.inf)]]
    trains = [np.concatenate([train(a, min(b, 100)) for a, b in spans]) for spans in observed]
    return write_units(tmp_path / "a.nwb", trains, obs_intervals=observed)


@pytest.mark.parametrize(
    ("options", "names", "missing_s"),
    [
        ({}, "013", [20, 25]),
        ({"target": "2"}, "0123", [20, 25, 50, 100]),
        ({"units": "0,2"}, "02", [50, 100]),
        ({"units": "0,3"}, "03", []),
    ],
)
def test_units_are_compared_over_the_time_in_which_all_were_observed(
    partly, options, names, missing_s
):
    data = load_dataset(partly, Options(**options))
    assert ("".join(data.trains), (np.ravel(data.missing) / S).round().tolist()) == (
        names,
        missing_s,
    )
    assert bool(data.warnings) == (not options)


@pytest.mark.parametrize("option", ["--csv", "--nwb", "replay"])
def test_a_units_own_gaps_survive(partly, tmp_path, option):
    if option == "replay":
        bmiloop("replay", partly, "--set", "target=0", "--out", tmp_path / "copy")
    else:
        bmiloop("export", partly, option, tmp_path / "copy")
    before, after = (
        load_dataset(path, Options(target="2")) for path in (partly, tmp_path / "copy")
    )
    assert after.missing == before.missing


def test_time_that_was_not_observed_earns_nothing_where_silence_earns(partly, tmp_path):
    bmiloop("replay", partly, *sets({"target": 2} | SILENCE_EARNS), "--out", tmp_path / "s")
    assert 0 < max(earned_ns(tmp_path / "s")) <= 50 * S


def test_spikes_outside_a_units_intervals_give_a_warning(tmp_path):
    path = write_units(tmp_path / "a.nwb", [train(0, 100)], obs_intervals=[[(0, 50)]])
    assert "said not to have been recorded: 0" in read_recording(path).warnings[0]


def test_a_table_for_each_probe_and_a_main_one(tmp_path):
    path = tmp_path / "a.nwb"
    for probe in "ab":
        write_units(path, [train(0, 9)], table=f"processing/ecephys/{probe}")
    assert [unit.name for unit in read_recording(path).units] == ["ecephys/a/0", "ecephys/b/0"]
    write_units(path, [train(0, 9)], id=[7])
    recording = read_recording(path)
    assert [unit.name for unit in recording.units] == ["7"] and "--select" in recording.warnings[0]
    assert len(read_recording(path, select="processing/ecephys/b").units) == 1


def test_units_with_no_electrode_share_none_among_several_tables(tmp_path):
    path = tmp_path / "a.nwb"
    write_units(path, [[1.0]] * 3, table="processing/a", electrode_name=["", "", "e"])
    write_units(path, [[1.0]], table="processing/b")
    assert [unit.electrode for unit in read_recording(path).units] == ["a/0", "a/1", "a/e", "b/0"]


@pytest.mark.parametrize("name", ["a\tb", "a\x1b[2J", "x" * 201])
def test_a_name_must_be_plain_text(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a unit"):
        read_recording(write_units(tmp_path / "a.nwb", [[1.0]], unit_name=[name]))


@pytest.mark.parametrize("command", ["replay", "export"])
def test_a_unit_that_is_first_observed_late_earns_nothing_before(tmp_path, command):
    observed = [[(0, 100)], [(50, 100)]]
    path = write_units(
        tmp_path / "a.nwb",
        [train(0, 100), train(50, 100)],
        obs_intervals=observed,
        electrode_name=["e", "e"],
    )
    if command == "export":
        bmiloop("export", path, "--csv", path := tmp_path / "copy")
    bmiloop("replay", path, *sets({"target": 1} | SILENCE_EARNS), "--out", tmp_path / "s")
    assert min(earned_ns(tmp_path / "s")) > 50 * S
