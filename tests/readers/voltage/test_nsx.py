"""Blackrock's NSx files: their samples, scale and clock."""

import struct

import numpy as np
import pytest
from neo.rawio import BlackrockRawIO

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.voltage import open_voltage_file
from support.formats.voltage import (
    noise,
    write_nsx,
    write_ptp_nsx,
)
from support.nev import spike, write_nev
from support.reference import S
from support.voltage_files import assert_as_neo_reads_it, ns, samples_of

PTP_NS = 1_688_252_801_471_195_295


@pytest.mark.parametrize("version", ["2.2", "2.3", "3.0"])
def test_an_nsx_file_with_a_pause_reads_as_in_neo(tmp_path, version):
    blocks = [(82, noise(20, 3)), (60_000, noise(30, 3, seed=1))]
    file = open_voltage_file(write_nsx(tmp_path / "a.ns6", blocks, [3, 71, 129], version))
    starts_s = assert_as_neo_reads_it(file, BlackrockRawIO(str(tmp_path / "a"), nsx_to_load=6), 2)
    assert starts_s[1] == file.time_ns(20) / S
    assert samples_of(file)[1] == ns([*range(82, 102), *range(60_000, 60_030)])
    assert (file.probe.electrodes, file.probe.unused) == (("ch3", "ch71", "ch129"), ("ch129",))
    assert file.warnings == []


def test_nsx_21_has_no_clock_and_no_scale(tmp_path):
    counts = noise(20, 2)
    file = open_voltage_file(write_nsx(tmp_path / "a.ns5", [(0, counts)], [7, 130], "2.1"))
    found, times_ns = samples_of(file)
    assert (found.tolist(), times_ns) == (counts.tolist(), ns(range(20)))
    assert (file.probe.electrodes, file.probe.unused) == (("ch7", "ch130"), ("ch130",))


@pytest.mark.parametrize(
    ("period", "blocks"),
    [
        pytest.param(1, [(70_000, 4000), (30, 5), (900, 5)], id="a reset, and then a pause"),
        pytest.param(1, [(2**32 - 4000, 3990), (20, 5), (900, 5)], id="a wrap"),
        pytest.param(3, [(100, 5), (902, 5)], id="10 kHz"),
    ],
)
def test_an_nsx_file_has_the_clock_of_its_nev_file(tmp_path, period, blocks):
    ticks = [tick + n * period for tick, n_rows in blocks for n in range(n_rows)]
    events = read_recording(write_nev(tmp_path / "a.nev", [spike(tick) for tick in ticks]))
    blocks = [(tick, noise(n_rows, 1)) for tick, n_rows in blocks]
    file = open_voltage_file(write_nsx(tmp_path / "a.ns5", blocks, [1], period=period))
    assert samples_of(file, 1000)[1] == next(events.chunks()).time_ns.tolist()


@pytest.mark.parametrize(
    ("blocks", "ticks"),
    [
        pytest.param([(500_000, 1), (0, 9)], range(9), id="a false start"),
        pytest.param([(0, 4000), (3998, 9)], range(4007), id="an overlap"),
        pytest.param([(5, 0), (7, 9)], range(7, 16), id="an empty block"),
    ],
)
def test_odd_blocks_move_no_later_sample(tmp_path, blocks, ticks):
    blocks = [(tick, np.int16(np.arange(n) + tick % 2**15)[:, None]) for tick, n in blocks]
    counts, times_ns = samples_of(open_voltage_file(write_nsx(tmp_path / "a", blocks, [1])), 1000)
    assert (counts.ravel().tolist(), times_ns) == (list(ticks), ns(ticks))


@pytest.mark.parametrize("damage", ["cut", "never closed"])
def test_what_is_left_of_an_nsx_file_is_read_with_a_warning(tmp_path, damage):
    data = bytearray(write_nsx(path := tmp_path / "a", [(0, noise(20, 2))], [1, 2]).read_bytes())
    if damage == "never closed":
        data[-84:-80] = bytes(4)
    path.write_bytes(data[:-5])
    file = open_voltage_file(path)
    assert samples_of(file)[0].tolist() == noise(20, 2)[:18].tolist()
    assert "cut short" in file.warnings[0]


@pytest.mark.parametrize("n_samples", [1, 7, 100])
def test_each_ptp_sample_keeps_its_own_time_and_only_losses_make_a_jump(tmp_path, n_samples):
    steps_ns = np.resize([33_320, 33_360, 33_320], 40)
    steps_ns[[14, 30]] = 133_333, -40_000  # three are lost, and later the clock is set back
    stamps_ns, counts = PTP_NS + np.cumsum(steps_ns), noise(40, 3)
    file = open_voltage_file(write_ptp_nsx(tmp_path / "a.ns6", stamps_ns, counts))
    real = [*range(30), *range(32, 40)]
    found, times_ns = samples_of(file, n_samples)
    assert (found.tolist(), times_ns) == (counts[real].tolist(), stamps_ns[real].tolist())
    numbers = [c.first_sample + n for c in file.chunks(n_samples) for n in range(len(c.counts))]
    assert np.flatnonzero(np.diff(numbers) > 1).tolist() == [13, 29]
    assert (numbers[0], numbers[14] - numbers[13]) == (file.first_sample, 4)
    assert file.row_at(stamps_ns[20]) == 20


def test_a_ptp_file_reads_as_in_neo(tmp_path):
    path = write_ptp_nsx(tmp_path / "a.ns6", PTP_NS + np.array(ns(range(50))), noise(50, 3))
    assert_as_neo_reads_it(open_voltage_file(path), BlackrockRawIO(str(tmp_path / "a")), 3)


def test_a_slow_nsx_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"1000 Hz, too slowly for spikes\. Name the \.nev"):
        open_voltage_file(write_nsx(tmp_path / "a", [(0, noise(5, 1))], [1], period=30))


@pytest.mark.long
def test_no_damage_to_an_nsx_file_gives_another_kind_of_error(tmp_path):
    path, n_refused = tmp_path / "a", 0
    for whole in (
        write_nsx(path, [(9, noise(5, 1)), (90, noise(5, 1))], [1]).read_bytes(),
        write_ptp_nsx(path, PTP_NS + np.array(ns(range(4))), noise(4, 1)).read_bytes(),
    ):
        for place in [*range(8, 14), *range(286, len(whole))]:
            for word in (b"", struct.pack("<i", -1) + whole[place + 4 :]):
                path.write_bytes(whole[:place] + word)
                try:
                    list(open_voltage_file(path).chunks(3))
                except InputError:
                    n_refused += 1
    assert n_refused > 200
