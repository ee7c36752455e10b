"""Spike packets' waveforms: what the client makes of them, and what the emulator sends."""

import json
import struct
from contextlib import closing

import numpy as np
import pytest

from bmiloop.drivers.cerebus.framing import LAYOUTS
from bmiloop.messages import End, Spikes, Waveforms
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup, Source
from bmiloop.units import Unit
from support.bench import protocol, spikes
from support.cerebus import ADDRESS, VirtualEmulator, Wire
from support.reference import MS, S


def payload(samples):
    return struct.pack(f"<3f2h{len(samples)}h", 1, 2, 3, 4, 5, *samples)


def heard(wire):
    wire.run(200)
    names = [unit.name for unit in wire.stream.units]
    return {
        (names[unit], time_ns): uv[0].tolist()
        for each in wire.stream.waveforms.take_due()
        for unit, time_ns, uv in zip(each.unit, each.time_ns, each.in_uv(), strict=True)
    }


def test_each_has_its_packet_s_length_and_its_channel_s_scale_and_none_is_made_up():
    wire = Wire()
    short, long = [4, -400] * 15, list(range(128))
    wire.nsp.spike(29 * MS, 1, 1, payload(short))
    wire.nsp.spike(29 * MS, 2, 0, payload(long))
    wire.nsp.spike(30 * MS, 3, 0, payload(short))  # an analog input, whose range is 5 V
    wire.nsp.spike(30 * MS, 2, 1, payload([]))
    wire.nsp.spike(30 * MS, 2, 2, payload([0] * 48))  # blanked, as in a capture
    wire.nsp.spike(30 * MS, 99, 1, payload(short))  # of no known scale
    assert heard(wire) == {
        ("ch1#1", 29 * MS): [1, -100] * 15,
        ("ch2#0", 29 * MS): [n / 4 for n in long],
        ("ch3#0", 30 * MS): pytest.approx([n * 5e6 / 32767 for n in short]),
    }
    assert sum(len(batch.unit) for batch in wire.all(Spikes)) == 6 + 10


@pytest.mark.parametrize("version", LAYOUTS)
def test_a_packet_made_from_cerelink_s_struct_gives_its_wave(shared, version):
    every = json.loads((shared / "reference/cerebus-packets.json").read_text())["datagrams"]
    ours = (e for e in every if e["protocol"] == version and len(e["packets"]) == 1)
    example = next(e for e in ours if e["packets"][0]["fields"].get("wave"))
    wire = Wire(version)
    wire.nsp.spike(30 * MS, 2, 1, bytes.fromhex(example["hex"])[LAYOUTS[version].header.size :])
    assert heard(wire) == {
        ("ch2#1", 30 * MS): [n / 4 for n in example["packets"][0]["fields"]["wave"]]
    }


class Shaped(Source):
    """Two units fire every 10 ms. Only the first has waveforms, which come once in 100 ms."""

    def __init__(self, uv, rate_hz=30_000):
        super().__init__(Setup("shaped", protocol()))
        self.units += [Unit.named("ch1#1"), Unit.named("ch2#1")]
        self._uv, self._rate_hz, self._now_ns = np.array(uv, np.int16), rate_hz, 0

    def read(self):
        self._now_ns += 10 * MS
        messages = [spikes(self._now_ns, [self._now_ns - 5 * MS] * 2, [0, 1])]
        if self._now_ns % (100 * MS) == 0:
            time_ns, data = self._now_ns - np.arange(5, 100, 10) * MS, np.tile(self._uv.ravel(), 10)
            form = 1, self._rate_hz, len(self._uv)
            messages.append(Waveforms("source", time_ns, np.zeros(10, np.int32), data, *form))
        return messages


def listen(emulator, until_s, **keys):
    with closing(open_source(Setup(ADDRESS, protocol(target="ch1#0", **keys)))) as source:
        reads = []
        while emulator.now_ns < until_s * S:
            reads += filter(None, [source.read()])
        return source.units, reads


def test_they_come_after_their_spikes_by_themselves_and_midway_between_ticks(plug_in):
    units, reads = listen(plug_in(VirtualEmulator(Shaped([range(48)]))), 1.2)
    sent, shaped, watermark_ns = set(), [], 0
    for messages in reads:
        if isinstance(last := messages[-1], Spikes):
            sent |= set(zip(last.time_ns.tolist(), last.unit.tolist(), strict=True))
            watermark_ns = last.watermark_ns
        if any(isinstance(message, Waveforms) for message in messages):
            (waveforms,) = messages
            assert watermark_ns % (100 * MS) == 50 * MS
            assert sent >= set(zip(waveforms.time_ns, waveforms.unit, strict=True))
            assert {units[unit].name for unit in waveforms.unit} == {"ch1#1"}
            assert (waveforms.in_uv() == np.arange(48)).all()
            shaped += waveforms.time_ns.tolist()
    assert len(shaped) > 40 and set(np.diff(shaped)) == {10 * MS}


def test_the_emulator_sends_a_tetrode_s_largest_channel_at_30_khz(plug_in):
    uv = np.outer([1, -3, 2, 0], np.arange(40))
    _, reads = listen(plug_in(VirtualEmulator(Shaped(uv, rate_hz=40_000))), 0.9)
    waveforms = next(read[0] for read in reads if isinstance(read[0], Waveforms))
    assert (waveforms.rate_hz, waveforms.in_uv()[0].tolist()) == (
        30_000,
        [list(range(0, -120, -4))],
    )


@pytest.mark.long
def test_a_real_nev_file_s_waveforms_cross_the_emulator_unchanged(plug_in, shared):
    path, given = shared / "data/blackrock-nev/testData.nev", {}
    with closing(open_source(Setup(str(path), protocol()))) as file:
        while not isinstance((messages := file.read() or [None])[-1], End):
            for each in (message for message in messages if isinstance(message, Waveforms)):
                keys = zip(each.time_ns, (file.units[unit].name for unit in each.unit), strict=True)
                given |= zip(keys, each.in_uv(), strict=True)
    units, reads = listen(plug_in(VirtualEmulator(path)), 3)
    n_compared = 0
    for each in (message for read in reads for message in read if isinstance(message, Waveforms)):
        for time_ns, unit, uv in zip(each.time_ns, each.unit, each.in_uv(), strict=True):
            assert uv == pytest.approx(given[time_ns, units[unit].name], abs=0.125)
            n_compared += 1
    assert n_compared > 10
