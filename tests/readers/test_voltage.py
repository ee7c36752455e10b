"""Files of voltage: their samples, scale and clock, against neo and against what was written."""

import struct
import tracemalloc

import numpy as np
import pytest
from neo.rawio import BlackrockRawIO, OpenEphysBinaryRawIO, SpikeGLXRawIO

from bmiloop.errors import InputError
from bmiloop.protocol.voltage import RawSettings
from bmiloop.readers import read_recording
from bmiloop.readers.voltage import open_voltage_file
from support.formats.voltage import (
    HZ,
    noise,
    write_nsx,
    write_open_ephys,
    write_ptp_nsx,
    write_spikeglx,
)
from support.nev import spike, write_nev
from support.reference import MS, S

PTP_NS = 1_688_252_801_471_195_295
FLAT = RawSettings(channels=4, rate_hz=HZ)


def samples_of(file, n_samples=7, *rows):
    """The counts of the probe's channels, and each sample's time."""
    chunks, probe = list(file.chunks(n_samples, *rows)), file.probe
    assert all(0 < len(c.counts) <= n_samples and c.counts.flags.c_contiguous for c in chunks)
    times_ns = [
        probe.time_ns(chunk.first_sample + n) + chunk.offset_ns
        if chunk.time_ns is None
        else int(chunk.time_ns[n])
        for chunk in chunks
        for n in range(len(chunk.counts))
    ]
    return np.concatenate([c.counts for c in chunks])[:, : len(probe.electrodes)], times_ns


def ns(ticks):
    return [int(tick) * S // HZ for tick in ticks]


def microvolts_by_neo(io, n_channels):
    """Those of the first stream, in all its segments, and when each segment starts."""
    io.parse_header()
    segments = range(io.segment_count(0))
    counts = np.concatenate([io.get_analogsignal_chunk(0, n, stream_index=0) for n in segments])
    scaled = io.rescale_signal_raw_to_float(counts, "float64", stream_index=0)
    for left_open in getattr(io, "_nsx_fids", {}).values():
        left_open.close()
    return scaled[:, :n_channels], [io.get_signal_t_start(0, n, 0) for n in segments]


def assert_as_neo_reads_it(file, io, n_channels):
    expected_uv, starts_s = microvolts_by_neo(io, n_channels)
    counts, times_ns = samples_of(file, 1000)
    assert expected_uv.shape == (file.n_samples, n_channels)
    np.testing.assert_allclose(
        (counts * file.probe.uv_per_count)[:, :n_channels], expected_uv, 1e-6
    )
    assert times_ns[0] / S == pytest.approx(starts_s[0], abs=1e-6)
    return starts_s


# SpikeGLX


def test_a_real_neuropixels_file_reads_as_in_neo_and_says_that_it_is_cut(shared):
    folder = shared / "data/raw-neuropixels"
    file = open_voltage_file(folder)
    assert_as_neo_reads_it(file, SpikeGLXRawIO(str(folder)), 384)
    assert (file.first_sample, file.probe.unused, file.probe.rail) == (732_562, ("ch127",), 8191)
    assert "cut short. The 0.170 s" in file.warnings[0]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["2.0", "2.0 by its older map", "1.0"])
def test_the_sites_lie_where_probeinterface_puts_them(shared, tmp_path, kind):
    from probeinterface import read_spikeglx

    path = write_spikeglx(tmp_path, noise(10, 385)).with_suffix(".meta")
    if kind != "1.0":
        lines = (shared / "data/raw-neuropixels" / path.name).read_text().splitlines(True)
        path.write_text("".join(x for x in lines if kind == "2.0" or "snsGeomMap" not in x))
    ours, theirs = open_voltage_file(path).probe.positions_um, read_spikeglx(path).contact_positions
    assert (ours - ours[0]).tolist() == (theirs - theirs[0]).tolist()


def test_each_channel_of_neuropixels_1_has_its_own_gain(tmp_path):
    counts = noise(50, 385)
    counts[:, -1] = 0x40  # the sync wave
    path = write_spikeglx(tmp_path, counts, gains=[500, 250, 1000] * 128, imSampRate=30000.083871)
    assert_as_neo_reads_it(open_voltage_file(path), SpikeGLXRawIO(str(tmp_path)), 384)


def test_saved_channels_keep_the_probe_s_numbers_gains_and_places(tmp_path):
    gains = [250 if n == 191 else 500 for n in range(384)]
    path = write_spikeglx(
        tmp_path, noise(9, 5), [2, 190, 191, 192], gains, snsSaveChanSubset="2,190:192,768"
    )
    probe = open_voltage_file(path).probe
    assert (probe.electrodes, probe.unused) == (("ch2", "ch190", "ch191", "ch192"), ("ch191",))
    assert probe.uv_per_count.tolist() == [2.34375, 2.34375, 4.6875, 2.34375]
    assert probe.positions_um.tolist() == [[11, 20], [11, 1900], [43, 1900], [27, 1920]]


@pytest.mark.parametrize(
    ("changes", "uv_per_count"),
    [
        ({"imroTbl": "(21,384)(0 1 0 0)", "imAiRangeMax": 0.5}, 0.762939),
        ({"imroTbl": "(2013,384)(0 0 0 0 0)", "imAiRangeMax": 0.62, "imMaxInt": 2048}, 3.027344),
        ({"imroTbl": "(NP3010,384)(0 0 0 0)", "imMaxInt": 2048, "imChan0apGain": 50}, 5.859375),
        ({"imroTbl": "(1110,2,0,250,125,1)(0 0 0)"}, 4.6875),
        ({"imroTbl": "(641251510,3,384)(0 0 0 1000 250)", "imProbeOpt": 3}, 1.171875),
    ],
)
def test_the_scale_of_other_probes(tmp_path, changes, uv_per_count):
    probe = open_voltage_file(write_spikeglx(tmp_path, noise(9, 2), **changes)).probe
    assert probe.uv_per_count == pytest.approx([uv_per_count])


@pytest.mark.parametrize("n_samples", [1, 7, 100])
def test_samples_that_spikeglx_flags_are_left_out_and_the_rest_keep_their_times(
    tmp_path, n_samples
):
    counts = noise(40, 3)
    counts[:, -1] = np.arange(40) % 2 * 0x41  # the sync wave and the trigger are no faults
    counts[[0, *range(10, 25), 39]], counts[30, -1] = [0, 0, 0x800], 0x04
    real = [*range(1, 10), *range(25, 30), *range(31, 39)]
    found, times_ns = samples_of(open_voltage_file(write_spikeglx(tmp_path, counts)), n_samples)
    assert (found.tolist(), times_ns) == (counts[real, :2].tolist(), ns(np.add(real, 90_000)))


def test_the_meta_that_a_crash_leaves_is_enough(tmp_path):
    path = write_spikeglx(tmp_path, noise(9, 3), firstSample=None, fileSizeBytes=None)
    file = open_voltage_file(path)
    assert (file.first_sample, file.n_samples, file.warnings) == (0, 9, [])
    assert "no firstSample" in file.notes[0]


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"imSampRate": None}, "it has no imSampRate"),
        ({"imSampRate": "30000,08"}, "its imSampRate is '30000,08'"),
        ({"imSampRate": 2500}, "is sampled at 2500 Hz"),
        ({"nSavedChans": 385}, "nSavedChans does not agree"),
        ({"snsApLfSy": "0,2,1"}, "is the field potential"),
        ({"snsSaveChanSubset": "0"}, "snsSaveChanSubset does not agree"),
        ({"firstSample": 10**17}, "which no clock gives"),
        ({"imroTbl": "(0,384)(0 0 0 500 250 1)"}, "lacks the gain"),
        ({"imroTbl": "(0,384)(0 0 0 500 250 1)(1 0 0"}, "lacks the gain"),
        ({"imroTbl": "junk"}, "its imroTbl is 'junk'"),
        ({"snsShankMap": "(1,2,480)(0:0:0:1)"}, "one site for each of 2"),
    ],
)
def test_a_wrong_meta_is_refused_with_its_key(tmp_path, changes, problem):
    with pytest.raises(InputError, match=problem):
        open_voltage_file(write_spikeglx(tmp_path, noise(9, 3), **changes))


@pytest.mark.parametrize(
    ("names", "advice"),
    [
        (["a.imec0.lf.bin"], r"Name the \.ap\.bin"),
        (["a.imec0.ap.cbin"], "mtsdecomp"),
        (["a.imec0.ap.meta", "a.imec0.ap.cbin"], "mtsdecomp"),
        (["a.imec0.ap.bin"], r"without a\.imec0\.ap\.meta"),
        (["a.imec0.ap.meta"], r"without a\.imec0\.ap\.bin"),
        (["a.nidq.bin"], "other inputs than a probe"),
        ([".", "i0/a.imec0.ap.bin", "i1/a.imec1.ap.bin"], r"several files of voltage: i0.*, i1"),
    ],
)
def test_spikeglx_s_other_files_are_refused_with_the_way_out(tmp_path, names, advice):
    for path in (tmp_path / name for name in names if name != "."):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(bytes(100))
    with pytest.raises(InputError, match=advice):
        read_recording(tmp_path / names[0])


# Open Ephys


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


# Blackrock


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


# Flat binary


@pytest.mark.parametrize(("dtype", "zero"), [("int16", 0), ("uint16", 32_768), ("float32", 0)])
def test_flat_binary_is_read_as_its_keys_say(tmp_path, dtype, zero):
    counts = noise(20, 5)
    (path := tmp_path / "a.anything").write_bytes(
        b"abc" + (counts.astype(int) + zero).astype(dtype).tobytes()
    )
    raw = RawSettings(channels=4, rate_hz=HZ, dtype=dtype, extra_columns=1, header_bytes=3)
    file = open_voltage_file(path, raw)
    found, times_ns = samples_of(file)
    assert (found.tolist(), times_ns, file.warnings) == (counts[:, :4].tolist(), ns(range(20)), [])
    assert found.dtype == file.probe.dtype


def test_a_missing_or_wrong_layout_is_told(tmp_path):
    # Small positive counts have the zero bytes of text in UTF-16.
    abs(noise(999, 3)).tofile(path := tmp_path / "a.dat")
    with pytest.raises(InputError, match=r"layout: --set raw\.channels=N --set raw\.rate_hz=HZ\."):
        read_recording(path)
    with pytest.raises(InputError, match=r"layout: --set raw\.channels=N\."):
        read_recording(path, sample_rate_hz=HZ)
    assert "2 bytes are left over" in open_voltage_file(path, FLAT).warnings[0]


@pytest.mark.parametrize(
    ("folder", "dat_path"), [(".", "'a.bin'"), ("kilosort4", r"['C:\Users\me\a.bin']")]
)
def test_a_params_py_that_names_the_file_gives_its_layout_and_is_not_run(
    tmp_path, folder, dat_path
):
    for name in ("a.bin", "aa.bin"):
        noise(20, 5).tofile(tmp_path / name)
    (tmp_path / folder).mkdir(exist_ok=True)
    np.save(tmp_path / folder / "channel_map.npy", np.int32([[0], [1], [3]]))
    (params := tmp_path / folder / "params.py").write_text(
        f"dat_path = {dat_path}\nn_channels_dat = 5\ndtype = 'int16'\noffset = 10\n"
        "sample_rate = 20000.\nraise SystemExit\n"
    )
    file = open_voltage_file(tmp_path / "a.bin")
    assert (file.n_samples, file.probe.rate_hz, file.probe.unused) == (19, 20_000, ("ch2", "ch4"))
    assert open_voltage_file(tmp_path / "a.bin", rate_hz=HZ).probe.rate_hz == HZ
    with pytest.raises(InputError, match="give its layout"):
        open_voltage_file(tmp_path / "aa.bin")
    params.write_text(params.read_text().replace("= 5", "= 4 + 1"))
    with pytest.raises(InputError, match=r"n_channels_dat = 4 \+ 1, which cannot be used"):
        open_voltage_file(tmp_path / "a.bin")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_spikes_stay_spikes_whatever_their_name_and_the_keys(tmp_path, encoding):
    (tmp_path / "a.dat").write_text("unit,time_s\na,1\n", encoding)
    for path in (tmp_path / "a.dat", write_nev(tmp_path / "a.bin", [spike(5)])):
        recording = read_recording(path, settings={"raw.channels": 4})
        assert recording.spike_counts == (1,)
        assert "raw.channels had no effect" in recording.warnings[-1]


def test_a_sorting_beside_its_voltage_is_still_what_a_folder_is_read_as(tmp_path):
    path = write_spikeglx(tmp_path, noise(9, 3))
    (tmp_path / "sorted").mkdir()
    for name in ("spike_times", "spike_clusters"):
        np.save(tmp_path / "sorted" / name, [3, 5])
    assert read_recording(tmp_path, sample_rate_hz=HZ).format == "Phy/Kilosort"
    assert open_voltage_file(tmp_path).path == path


def test_memory_does_not_grow_with_the_file(tmp_path):
    with (path := tmp_path / "a.dat").open("wb") as file:
        file.truncate(40_000_000)
    voltage = open_voltage_file(path, FLAT)
    tracemalloc.start()
    n_samples = sum(len(chunk.counts) for chunk in voltage.chunks(voltage.batch_samples))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_samples == 5_000_000 and peak_bytes < 1_000_000
