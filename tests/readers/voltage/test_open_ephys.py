"""Open Ephys's files of voltage: their samples, scale and clock."""

import numpy as np
import pytest
from neo.rawio import OpenEphysBinaryRawIO

from bmiloop.errors import InputError
from bmiloop.readers.voltage import open_voltage_file
from support.formats.voltage import (
    HZ,
    noise,
    write_open_ephys,
)
from support.reference import MS, S
from support.voltage_files import assert_as_neo_reads_it, ns, samples_of


def test_a_real_open_ephys_file_leaves_out_its_sync_line(shared):
    file = open_voltage_file(folder := shared / "data/raw-open-ephys")
    written = np.fromfile(folder / "continuous.dat", "<i2").reshape(1000, 385)
    assert (samples_of(file, 300)[0] == written[:, :384]).all()
    assert file.probe.uv_per_count == pytest.approx([0.195] * 384)


def test_open_ephys_s_only_fast_stream_of_electrodes_is_read_as_in_neo(tmp_path):
    streams = {
        "AP": (HZ, ["CH1", "CH2", "CH3", "AUX1", "ADC1"], noise(50, 5), range(700, 750)),
        "DAQ": (HZ, ["AI0"], noise(50, 1), range(50)),
        "LFP": (2500, ["CH1"], noise(5, 1), range(5)),
    }
    write_open_ephys(tmp_path / "Record Node 101/experiment1/recording1", streams)
    file = open_voltage_file(tmp_path)
    assert (file.probe.electrodes, file.first_sample) == (("ch0", "ch1", "ch2"), 700)
    assert_as_neo_reads_it(file, OpenEphysBinaryRawIO(str(tmp_path)), 3)


def test_of_several_streams_one_must_be_named(tmp_path):
    stream = HZ, ["CH1", "ADC1", "CH2"], noise(5, 3), range(5)
    write_open_ephys(tmp_path, {"A": stream, "B": stream})
    with pytest.raises(InputError, match=r"100\.A.continuous\.dat, .*100\.B.* Name one"):
        open_voltage_file(tmp_path / "structure.oebin")
    probe = open_voltage_file(tmp_path / "continuous/Board-100.B/continuous.dat").probe
    assert (len(probe.electrodes), probe.unused) == (3, ("ch1",))


@pytest.mark.parametrize("numbers_in", ["sample_numbers.npy", "timestamps.npy"])
def test_open_ephys_s_sample_numbers_may_jump_and_begin_again(tmp_path, monkeypatch, numbers_in):
    monkeypatch.setattr("bmiloop.readers.voltage.open_ephys._BLOCK_ROWS", 10)
    numbers, counts = [*range(6000, 6010), *range(6500, 6507), *range(5), 9, 10], noise(24, 1)
    write_open_ephys(tmp_path, {"A": (HZ, ["CH1"], counts, numbers)}, numbers_in)
    file = open_voltage_file(tmp_path)
    expected_ns = ns(numbers[:17]) + [300 * MS + each for each in ns(numbers[17:])]
    for start, stop in ((0, 24), (12, 23)):
        found, times_ns = samples_of(file, 4, start, stop)
        assert (found.tolist(), times_ns) == (counts[start:stop].tolist(), expected_ns[start:stop])
    assert [file.row_at(each) for each in (0, expected_ns[9] + 1, 300 * MS, S)] == [0, 10, 17, 24]


@pytest.mark.parametrize(("n_numbers", "warning"), [(3, "Only 3 of the 8"), (9, "is cut short")])
def test_samples_and_their_numbers_may_differ_in_length(tmp_path, n_numbers, warning):
    write_open_ephys(tmp_path, {"A": (HZ, ["CH1"], noise(8, 1), range(50, 50 + n_numbers))})
    file = open_voltage_file(tmp_path)
    assert samples_of(file)[1] == ns(range(50, 58))
    assert warning in file.warnings[0]
