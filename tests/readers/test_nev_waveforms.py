"""The waveforms of NEV files, as their reader and a playback give them."""

import struct

import numpy as np
import pytest
from neo.rawio import BlackrockRawIO

from bmiloop.messages import Spikes, Waveforms
from bmiloop.protocol import load_protocol
from bmiloop.readers import read_recording
from bmiloop.readers.nev import packets as packets_module
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup, batches
from support.nev import Packet, write_nev
from support.reference import S

BASIC_BYTES, ELECTRODE_BYTES = 336, 64


def shaped(tick, channel, unit=1):
    """Its waveform tells which spike it is."""
    return Packet(tick, channel, struct.pack("<Bx3h", unit, tick % 30_000, channel, unit))


@pytest.mark.parametrize(
    "name", [pytest.param("example_1", marks=pytest.mark.long), "testData", "20231027-125608-001"]
)
def test_those_of_real_files_are_neo_s(shared, name):
    recording = read_recording(shared / f"data/blackrock-nev/{name}.nev")
    io = BlackrockRawIO(str(recording.path.with_suffix("")))
    io.parse_header()
    found, names = list(recording.waveforms()), [unit.name for unit in recording.units]
    assert sum(len(batch.unit) for batch in found) == sum(recording.spike_counts)
    for index, channel in list(enumerate(io.header["spike_channels"]))[::7]:
        if channel["name"] in names:
            expected = io.get_spike_raw_waveforms(0, 0, index) * channel["wf_gain"]
            unit = names.index(channel["name"])
            own = [batch.select(rows) for batch in found if (rows := batch.unit == unit).any()]
            np.testing.assert_allclose(np.concatenate([b.in_uv() for b in own]), expected, 1e-6)
            assert own[0].rate_hz == channel["wf_sampling_rate"]
            names[unit] = "checked"
    assert "checked" in names


@pytest.mark.parametrize("version", ["2.1", "2.2", "2.3", "3.0"])
def test_each_electrode_has_its_own_scale_sample_size_and_length(tmp_path, version):
    packets = [shaped(0x0302, channel) for channel in (1, 2, 3, 4)] + [Packet(900, 1, b"\1")]
    data = bytearray(write_nev(path := tmp_path / "a.nev", packets, version=version).read_bytes())
    data[10] = 0  # not all samples have 16 bits
    for n, (nv, n_bytes, width) in enumerate([(250, 2, 3), (1000, 0, 3), (250, 4, 3), (0, 2, 3)]):
        struct.pack_into("<H", data, (start := BASIC_BYTES + n * ELECTRODE_BYTES) + 12, nv)
        struct.pack_into("<BH", data, start + 21, n_bytes, width)
    path.write_bytes(data)
    wide, narrow = (batch.in_uv().ravel().tolist() for batch in read_recording(path).waveforms())
    assert (wide[:3], narrow[:3]) == ([0x0302 / 4, 0.25, 0.25], [2, 3, 2])
    assert (len(wide), len(narrow)) == ((16, 32) if version < "2.3" else (3, 3))


@pytest.mark.parametrize("skip_s", [0, 2])
def test_a_playback_gives_each_waveform_with_its_spike(tmp_path, monkeypatch, skip_s):
    monkeypatch.setattr(packets_module, "_BLOCK_PACKETS", 70)
    rng = np.random.default_rng(0)
    ticks = np.tile(np.arange(300, 45_000, 150), 2)  # the clock is reset halfway
    ticks += rng.integers(0, 400, len(ticks))  # and packets are out of order
    packets = [shaped(int(tick), *rng.integers(1, 12, 2).tolist()) for tick in ticks]
    setup = Setup(str(write_nev(tmp_path / "a.nev", packets)), load_protocol("bmi-only"), name="n")
    source, n_spikes = open_source(setup), 0
    source.skip_to(skip_s * S)
    for batch in batches(source):
        fired = [zip(m.time_ns, m.unit, strict=True) for m in batch if isinstance(m, Spikes)]
        shown = []
        for shapes in (message for message in batch if isinstance(message, Waveforms)):
            shown += zip(shapes.time_ns, shapes.unit, strict=True)
            told = (shapes.in_uv()[:, 0, :3] * 4).astype(int)
            names = [source.units[unit].name for unit in shapes.unit]
            assert (shapes.source, names) == ("n", [f"ch{c}#{u}" for _, c, u in told])
            assert (told[:, 0] % 3000 == np.round(shapes.time_ns * 3e-5) % 3000).all()
        assert sorted(shown) == sorted(spike for each in fired for spike in each)
        n_spikes += len(shown)
    if skip_s:
        assert 100 < n_spikes < 300
    else:
        assert n_spikes == len(packets)
