"""SpikeGLX's files of voltage: their samples, scale and clock."""

import numpy as np
import pytest
from neo.rawio import SpikeGLXRawIO

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.voltage import open_voltage_file
from support.formats.voltage import (
    noise,
    write_spikeglx,
)
from support.voltage_files import assert_as_neo_reads_it, ns, samples_of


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
