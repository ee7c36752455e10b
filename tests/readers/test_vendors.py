"""What is particular to each recording system's files."""

import shutil

import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from support.formats import vendors
from support.formats.made import NS_PER_TICK, RATE_HZ, make
from support.recordings import counts_of, kinds_of

MADE = make().without_noise()
TICKS = MADE.units[0].ticks.astype("<i4")


def counts(path):
    return counts_of(read_recording(path))


def test_plexons_single_wires_stay_apart_and_a_tail_of_zeros_is_passed_over(tmp_path):
    path, names = vendors.write_plexon(tmp_path, MADE, wires=1)
    path.write_bytes(path.read_bytes() + bytes(1000))
    assert list(counts(path)) == names


def test_a_nex_file_of_waveforms_alone_and_one_that_numbers_no_unit(tmp_path):
    data = TICKS.tobytes()
    variables = [(0, "left", len(TICKS), 0, 0, data), (3, "left copy", len(TICKS), 0, 0, data)]
    variables += [
        (3, "sig002a_wf", 3, 0, 0, data[4:16]),
        (3, "sig002a_template", 1, 0, 0, bytes(4)),
    ]
    (path := tmp_path / "a.nex").write_bytes(vendors.nex_bytes(variables))
    assert counts(path) == {"left": len(TICKS), "sig002a_wf": 3}
    assert {unit.kind for unit in read_recording(path).units} == {"sorted"}


def test_plexons_start_and_stop_in_a_nex_file(tmp_path):
    starts, stops = (np.array(each, "<i4").tobytes() for each in zip(*MADE.runs, strict=True))
    variables = [
        (0, "a", len(TICKS), 1, 0, TICKS.tobytes()),
        (1, "Start", 2, 0, 0, starts),
        (1, "Stop", 2, 0, 0, stops),
    ]
    (path := tmp_path / "a.nex").write_bytes(vendors.nex_bytes(variables))
    assert [each[:2] for each in read_recording(path).breaks] == [(15e9, 17e9)]


def test_a_unit_whose_end_is_cut_off_is_not_silent_after_it(tmp_path):
    path, names = vendors.write_nex(tmp_path, MADE)
    path.write_bytes(path.read_bytes()[:-200])
    recording = read_recording(path)
    assert recording.unobserved[names[-1]][-1].tolist() == [
        MADE.units[-1].ticks[-51] * NS_PER_TICK + 1,
        recording.stop_ns,
    ]


def test_ticks_beyond_31_bits_are_refused(tmp_path):
    wrapped = (TICKS.astype(np.int64) + 2**31 - 20 * RATE_HZ).astype("<i4")
    (path := tmp_path / "a.nex").write_bytes(
        vendors.nex_bytes([(0, "a", len(TICKS), 1, 0, wrapped.tobytes())])
    )
    with pytest.raises(InputError, match="overflowed"):
        read_recording(path)


def test_spike2s_triggered_sweeps_are_no_pauses_and_its_triggers_are_not_sorted(tmp_path):
    sweeps = [(tick, tick + 4000, 11, bytes(22)) for tick in range(0, 30 * RATE_HZ, RATE_HZ)]
    events = vendors.spike2_blocks(TICKS, TICKS)
    channels = [
        (1, "wave", 0, sweeps),
        (2, "Unit 1", 0, events),
        (3, "Stim", 0, events[:1]),
        (4, "Level", 0, events),
    ]
    (path := tmp_path / "a.smr").write_bytes(vendors.spike2_bytes(channels))
    recording = read_recording(path)
    assert kinds_of(recording) == {"Stim": "unsorted", "Unit 1": "sorted"}
    assert recording.breaks == ()


def test_a_neuralynx_file_is_continued_by_the_next_and_two_sortings_are_refused(tmp_path):
    for name, first_us in (
        ("TT1.ntt", 1_600_000_000_000_001),
        ("TT1_0001.NTT", 1_600_000_000_000_011),
    ):
        vendors.write_ntt(tmp_path / name, "TT1", first_us + np.arange(3), [1, 1, 2])
    assert counts(tmp_path) == {"chTT1#4#1": 4, "chTT1#4#2": 2}
    assert read_recording(tmp_path).start_ns == 1_600_000_000_000_001_000
    shutil.copy(tmp_path / "TT1.ntt", tmp_path / "TT1_again.ntt")
    with pytest.raises(InputError, match=r"TT1.ntt and TT1_again.ntt are of one electrode"):
        read_recording(tmp_path)


def test_open_ephys_prefers_its_sorter_to_its_detector_and_keeps_experiments_apart(tmp_path):
    path, names = vendors.write_open_ephys(tmp_path, MADE)
    whole = counts(path)
    for sorter in list(path.rglob("Sorter-104.main")):
        detector = shutil.copytree(sorter, sorter.with_name("Detector-103.main"))
        for file in detector.rglob("clusters.npy"):
            np.save(file, np.load(file) * 0)
    assert read_recording(path, sample_rate_hz=RATE_HZ).spike_counts == tuple(whole.values())
    assert list(counts(next(path.rglob("structure.oebin")))) == names
    shutil.copytree(first := path / "Record Node 101/experiment1", first.with_name("experiment2"))
    with pytest.raises(InputError, match="several experiments, each with its own clock"):
        read_recording(path)
