"""Continuous groups as voltage: the whole source on an emulated device, on virtual time."""

import json
import random
import struct
from itertools import pairwise

import numpy as np
import pytest

from bmiloop.detection.voltage import Voltage
from bmiloop.drivers.cerebus.framing import LAYOUTS, SAMPLES, SYSTEM
from bmiloop.drivers.cerebus.packets import CHANINFO, FILTINFO, GROUPINFO, REFERENCE_FILTER
from bmiloop.drivers.cerebus.sieve import GroupSieve
from bmiloop.errors import InputError
from bmiloop.messages import ElectrodeSettings, Gap, Health, Reward, Samples, Spikes
from bmiloop.rig.addresses import open_source
from bmiloop.rig.rendering import as_voltage
from bmiloop.rig.source import Setup
from bmiloop.rig.voltage import VoltageSource, open_finder
from support.bench import protocol
from support.cerebus import ADDRESS, VirtualEmulator, examine, pulses_ms, rewriting
from support.ramp import Ramp, ramp
from support.reference import MS, S

GEMINI = "&model=gemini-hub"
GEMINI_NS = 1_700_000_000 * S


class Rig:
    """A source that is read for its voltage, on a device that serves a ramp."""

    def __init__(self, plug_in, model="", group=6, prepare=None, keys=None, **faults):
        self.emulator = plug_in(
            VirtualEmulator(Ramp(), [f"&electrodes=4&voltage={group}{model}"], **faults)
        )
        self.nsp, self.items = self.emulator.rig.devices[0], []
        if prepare:
            prepare(self)
        setup = Setup(f"{ADDRESS}&voltage={group}", protocol(**keys or {}), wants_voltage=True)
        self.source = open_source(setup)

    def run_until(self, until_ms):
        while self.emulator.now_ns < until_ms * MS:
            self.items += self.source.read_voltage()
        return self

    def change(self, channel, **settings):
        self.nsp.change(self.emulator.now_ns, channel, **settings)

    def rewrite(self, change):
        self.emulator.carry = rewriting(self.nsp.layout, change)

    def all(self, kind):
        return [item for item in self.items if isinstance(item, kind)]

    def jumps(self):
        """Wherever the voltage does not follow on: how many samples are missing, and why."""
        return [
            (n_lost, after.lost_because)
            for before, after in pairwise(self.all(Voltage))
            if (n_lost := after.first_sample - before.first_sample - len(before.counts))
        ]

    def assert_is_ramp(self, origin=0):
        assert self.all(Voltage)
        for first, counts, *_ in self.all(Voltage):
            assert counts.flags.c_contiguous
            assert (counts[:, :3] == ramp(first - origin, len(counts), 3)).all()

    def health(self):
        return [
            (each.level, each.text) for each in self.all(Health) if each.part == "source voltage"
        ]


@pytest.mark.parametrize("version", LAYOUTS)
def test_the_sieve_reads_packets_made_from_cerelink_s_structs(shared, version):
    every = json.loads((shared / "reference/cerebus-packets.json").read_text())["datagrams"]
    layout, n_read = LAYOUTS[version], 0
    for example in (each for each in every if each["protocol"] == version):
        datagram = bytes.fromhex(example["hex"])
        stated = [each for each in example["packets"] if each["kind"] == "sample_group"]
        group, n_members = (
            (stated[0]["type"], len(stated[0]["fields"]["data"])) if stated else (6, 1)
        )
        stated = [each for each in stated if each["type"] == group]
        sieve, packets = GroupSieve(layout, group, n_members), layout.split(datagram)
        ours = [packet for packet in packets if packet[1:3] == (SAMPLES, group)]
        assert (
            layout.split(sieve.sift(datagram)) == [p for p in packets if p not in ours] + ours[-1:]
        )
        stamps, counts = sieve.take()
        assert stamps.tolist() == [each["time"] for each in stated]
        assert counts[:, :n_members].tolist() == [each["fields"]["data"] for each in stated]
        n_read += len(stated)
    assert n_read >= 3


@pytest.mark.parametrize("version", ["3.11", "4.0", "4.1"])
def test_the_sieve_keeps_nothing_of_a_spoilt_datagram_and_cannot_be_overfilled(version):
    layout, rng = LAYOUTS[version], random.Random(1)
    sieve = GroupSieve(layout, 6, 3)
    whole = b"".join(layout.pack(n, SAMPLES, 6, bytes(6)) for n in range(40))
    for _ in range(300):
        spoilt = bytearray(whole[: rng.choice([len(whole), rng.randrange(len(whole))])])
        for place in rng.choices(range(len(spoilt)), k=bool(spoilt) * rng.randrange(4)):
            spoilt[place] = rng.choice([1, 2, 7, 255])
        rest, packets = sieve.sift(bytes(spoilt)), layout.split(bytes(spoilt))
        assert (layout.split(rest) is None) == (packets is None)
        fitting = [p[0] for p in packets or () if (*p[1:3], len(p[3])) == (SAMPLES, 6, 8)]
        assert sieve.take()[0].view(np.uint64).tolist() == fitting
    for _ in range(300):
        sieve.sift(whole)
    assert sieve.take()[0][-40:].tolist() == list(range(40))


@pytest.mark.parametrize(("version", "group"), [("3.11", 6), ("4.0", 5), ("4.1", 6)])
def test_every_sample_comes_once_and_the_device_s_spikes_do_not(plug_in, version, group):
    rig = Rig(plug_in, f"&version={version}", group).run_until(150)
    rig.nsp.spike(rig.emulator.now_ns, 1, 1)
    rig.change(1, sorted_units=(1, 2))
    rig.run_until(250).assert_is_ramp()
    probe = rig.source.probe
    assert isinstance(rig.source, VoltageSource) and rig.source.hardware
    assert (probe.electrodes, probe.rate_hz) == (("ch1", "ch2", "ch3"), 30_000)
    assert probe.uv_per_count.tolist() == [0.25] * 3
    assert not (rig.jumps() or rig.all(Spikes | Gap | ElectrodeSettings))
    assert not [each for each in rig.source.greeting if isinstance(each, ElectrodeSettings)]


def test_the_32_bit_wrap_is_no_gap(plug_in):
    origin_s = 2**32 // 30_000
    rig = Rig(plug_in, f"&version=3.11&clock_s={origin_s}").run_until(620)
    rig.assert_is_ramp(origin_s * 30_000)
    assert rig.all(Voltage)[0].first_sample < 2**32 < rig.all(Voltage)[-1].first_sample
    assert not rig.jumps()


def test_one_lost_sample_is_found_by_the_stamp_and_an_odd_stamp_costs_only_its_sample(plug_in):
    def spoil(packet):
        time, *rest = packet
        if rest[:2] != [SAMPLES, 6]:
            return packet
        odd = {5010: time + 20_000, 5500: time - 3000, 5700: 2**63 + 5}
        return None if time == 4507 or 6000 < time <= 6090 else (odd.get(time, time), *rest)

    rig = Rig(plug_in).run_until(130)
    rig.rewrite(spoil)
    rig.run_until(250).assert_is_ramp()
    assert rig.jumps() == [*[(1, "a sample was lost")] * 4, (90, "90 samples were lost")]


def test_doubled_and_late_datagrams_never_put_a_sample_in_the_wrong_place(plug_in):
    rig = Rig(plug_in)
    rig.emulator.carry = lambda datagrams: datagrams * 2
    rig.run_until(200).assert_is_ramp()
    assert not rig.jumps()
    rig = Rig(plug_in, reorder=0.1)
    rig.run_until(rig.emulator.now_ns // MS + 250).assert_is_ramp()
    assert min(n_lost for n_lost, _ in rig.jumps()) == 30


@pytest.mark.parametrize("model", ["&version=3.11&clock_s=100000", GEMINI])
def test_a_reset_moves_time_on_by_whole_steps(plug_in, model):
    rig = Rig(plug_in, model, reset_s=0.2).run_until(260)
    ((_, reason),), last = rig.jumps(), rig.all(Voltage)[-1]
    origin_ns = GEMINI_NS if model == GEMINI else 100_000 * S
    assert "the clock was reset" in reason
    assert last.offset_ns == origin_ns + 200 * MS
    assert (last.counts[:, :3] == ramp(last.first_sample + 6000, len(last.counts), 3)).all()
    if model == GEMINI:
        assert last.time_ns[0] == last.first_sample * S // 30_000


def test_a_gemini_s_samples_keep_their_own_uneven_stamps_and_a_long_step_is_loss(plug_in):
    def stamp(sample):
        """Steps of 33,320 ns, but for one of just under 50,000 and one of just over."""
        return GEMINI_NS + sample * 33_320 + 16_679 * (sample >= 4500) + 16_681 * (sample >= 5000)

    def restamp(packet):
        time, *rest = packet
        return (stamp(round((time - GEMINI_NS) * 3 / 100_000)), *rest) if not rest[0] else packet

    rig = Rig(plug_in, GEMINI, prepare=lambda rig: rig.rewrite(restamp)).run_until(220)
    time_ns = np.concatenate([each.time_ns for each in rig.all(Voltage)]).tolist()
    first = (time_ns[0] - GEMINI_NS) // 33_320
    assert time_ns == [stamp(first + n) for n in range(len(time_ns))]
    assert (
        np.concatenate([v.counts for v in rig.all(Voltage)])[:, :3] == ramp(first, len(time_ns), 3)
    ).all()
    assert rig.jumps() == [(1, "a sample was lost")]
    assert stamp(5000) in [each.time_ns[0] for each in rig.all(Voltage) if each.lost_because]


def test_a_change_of_electrodes_is_a_gap_and_a_fault_until_it_is_undone(plug_in):
    rig = Rig(plug_in).run_until(150)
    rig.change(2, raw=False)
    rig.change(4, raw=True)  # so the packets are as long as before
    rig.run_until(200)
    assert rig.health()[-1][0] == "fault" and "(ch2, ch4)" in rig.health()[-1][1]
    assert rig.all(Gap)[0].start_ns < 150 * MS < rig.all(Gap)[0].stop_ns
    assert "fault" in [each.level for each in rig.source.greeting if isinstance(each, Health)]
    rig.change(2, raw=True)
    rig.change(4, raw=False)
    rig.run_until(250).assert_is_ramp()
    assert rig.health()[-1][0] == "ok"
    assert [reason for n, reason in rig.jumps() if n >= 1500] == [
        "the group's channels were changed"
    ]


@pytest.mark.parametrize(
    ("lost", "level", "words"),
    [
        ({(SYSTEM, GROUPINFO)}, "fault", "were changed in Central"),
        ({(SYSTEM, GROUPINFO), (SYSTEM, CHANINFO)}, "fault", "no longer fit"),
        ({(SYSTEM, GROUPINFO), (SYSTEM, CHANINFO), (SAMPLES, 6)}, "alarm", "sends no voltage"),
    ],
)
def test_a_change_is_noticed_though_word_of_it_is_lost(plug_in, lost, level, words):
    rig = Rig(plug_in).run_until(150)
    rig.rewrite(lambda packet: None if packet[1:3] in lost else packet)
    rig.change(1, raw=False)
    rig.run_until(380).assert_is_ramp()
    assert [(each, words in text) for each, text in rig.health()] == [(level, True)]


def test_an_analog_input_in_the_group_is_the_hand_and_no_electrode(plug_in):
    def sample_raw(rig):
        rig.change(5, raw=True, group=0)
        rig.rewrite(put_input_first)

    def put_input_first(packet):
        time, channel, kind, payload, instrument = packet
        if (channel, kind) == (SAMPLES, 6):
            payload = struct.pack("<h", 32767) + payload[:6] + payload[8:]
        elif (channel, kind) == (SYSTEM, GROUPINFO) and payload[4] == 6:
            payload = payload[:32] + payload[38:40] + payload[32:38] + payload[40:]
        return time, channel, kind, payload, instrument

    rig = Rig(plug_in, prepare=sample_raw, keys={"hand": {"x_mm": {"channel": 1}}}).run_until(160)
    rig.change(6, raw=True)  # another input joins, which changes the packets and is no fault
    rig.run_until(220).assert_is_ramp()
    assert rig.source.probe.electrodes == ("ch1", "ch2", "ch3")
    assert (
        rig.all(Samples)[0].data[0].tolist()
        == rig.all(Samples)[-1].data[0].tolist()
        == [5000, 0, 0, 0]
    )
    assert rig.all(Voltage)[-1].first_sample > 6000
    assert (rig.health(), len(rig.all(Gap))) == ([], 1)


def test_a_new_reference_or_filter_is_a_gap(plug_in):
    rig = Rig(plug_in, group=5).run_until(130)
    rig.change(1, reference=3, spike_options=0)
    rig.change(2, filter=7)
    rig.change(4, reference=3)  # not in the group
    rig.nsp.tell(130 * MS, REFERENCE_FILTER, struct.pack("<3I", 1, 1, 3))
    assert [(gap.electrode, gap.reason) for gap in rig.run_until(160).all(Gap)] == [
        ("ch1", "ch1 got a new reference"),
        ("ch2", "ch2 got a new filter"),
        ("", "every electrode got a new common reference"),
    ]


def test_the_settings_are_asked_for_again_if_the_group_s_list_was_lost(plug_in):
    def lose_it_once(rig):
        rig.rewrite(lambda p: None if p[2] == GROUPINFO and p[3][4] == 6 and p[0] < 9000 else p)

    assert len(Rig(plug_in, prepare=lose_it_once).source.probe.electrodes) == 3


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("&voltage=5", "&voltage=6", '"Raw data".*Or use voltage=5, which has 3'),
        ("&voltage=6", "&voltage=5", "30 kS/s.*never changes"),
        ("&voltage=6&model=gemini-nsp", "&voltage=6", "name a hub"),
        ("&voltage=6", "&voltage=4", "voltage"),
        ("&voltage=6", "&voltage=6&receive_only=true", "leave out receive_only"),
        ("&voltage=6", "", "Add voltage=6"),
    ],
)
def test_what_cannot_give_voltage_is_refused_and_nothing_is_changed(plug_in, model, options, words):
    emulator = plug_in(VirtualEmulator(Ramp(), [f"&electrodes=4{model}"]))
    with pytest.raises(InputError, match=words):
        open_source(Setup(ADDRESS + options, protocol(), wants_voltage=True))
    assert emulator.output == ""


def test_the_emulator_refuses_voltage_of_another_rate():
    with pytest.raises(InputError, match="sampled at 15000 Hz"):
        VirtualEmulator(Ramp(rate_hz=15_000), ["&voltage=6"])


@pytest.mark.long
@pytest.mark.parametrize(("model", "origin_ns"), [("&version=3.11", 0), (GEMINI, GEMINI_NS)])
def test_the_spikes_are_those_of_the_voltage_itself_and_no_window_waits(
    plug_in, table, model, origin_ns
):
    emulator = plug_in(VirtualEmulator(table, [f"&voltage=6{model}"]))
    setup = Setup(f"{ADDRESS}&voltage=6", protocol(target="ch1#0"))
    source, batches = open_source(setup), []
    taken, read_voltage = [], source.read_voltage
    source.read_voltage = lambda: (taken.extend(items := read_voltage()), items)[1]
    source.cue(Reward(0, 1, None, "manual", 0, None))
    assert emulator.rig._last_comment == "bmiloop 0.0 reward 1 manual"
    while emulator.now_ns < 3 * S:
        messages = source.read()
        assert not [message for message in messages if isinstance(message, Gap)]
        batches += ((emulator.now_ns, each) for each in messages if isinstance(each, Spikes))
    start_ns = origin_ns + emulator.rig._start_ns
    for (_, before), (now_ns, after) in pairwise(batches):
        if before.watermark_ns < (tick_ns := after.watermark_ns // (100 * MS) * 100 * MS):
            assert start_ns + now_ns - tick_ns <= source.guard_ns + MS

    first = next(item for item in taken if isinstance(item, Voltage)).first_sample
    first -= origin_ns // S * 30_000
    original, finder = (
        as_voltage(open_source(Setup(str(table), protocol()))),
        open_finder(setup, source.probe),
    )
    found = []
    while not found or found[-1].watermark_ns + origin_ns < batches[-1][1].watermark_ns:
        for start, counts, *_ in original.read_voltage():
            voltage = Voltage(max(start, first), counts[max(first - start, 0) :])
            found += (each for each in finder.take(voltage) if isinstance(each, Spikes))
    live = [spike for _, b in batches for spike in zip(b.time_ns - origin_ns, b.unit, strict=True)]
    direct = [spike for b in found for spike in zip(b.time_ns, b.unit, strict=True)]
    assert len(live) > 100 and live == direct[: len(live)]


@pytest.mark.long
def test_the_doctor_describes_the_group_pulses_and_warns_of_a_narrow_filter(plug_in, table):
    emulator = plug_in(VirtualEmulator(table, ["&voltage=5"]))
    nsp = emulator.rig.devices[0]
    nsp.change(0, 2, filter=6)
    low_pass = struct.pack("<II16s12xII76x", 1, 6, b"LFP", 250_000, 4)
    emulator.carry = rewriting(
        nsp.layout, lambda p: (*p[:3], low_pass, p[4]) if p[1:3] == (SYSTEM, FILTINFO) else p
    )
    given = "--reward", "cerebus", "--pulse", "--seconds", 2, "--set", "target=ch1#0"
    report = examine(*given, options="&voltage=5")
    for words in ("group 5, on 3 of the 96", "No loss", "lasted 80 ms", "WARNING source filter"):
        assert words in report
    assert pulses_ms(emulator) == [80]
