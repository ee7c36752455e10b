"""Flat binary voltage, and how it is told from files of spikes."""

import tracemalloc

import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.protocol.voltage import RawSettings
from bmiloop.readers import read_recording
from bmiloop.readers.voltage import open_voltage_file
from support.formats.voltage import (
    HZ,
    noise,
    write_spikeglx,
)
from support.nev import spike, write_nev
from support.voltage_files import ns, samples_of

FLAT = RawSettings(channels=4, rate_hz=HZ)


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
