import contextlib
import json
import struct
from collections import Counter
from fractions import Fraction
from math import floor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from neo.rawio import BlackrockRawIO

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.nev import packets as packets_module
from bmiloop.readers.recording import Break
from support import nev
from support.nev import Packet, comment, digital, recording_event, spike, write_nev
from support.recordings import counts_of, spikes_of, times_of
from support.reference import S

HZ = 30_000
WRAP = 2**32
PTP_NS = 1_688_252_801_471_195_295
REAL_FILES = ["example_1.nev", "testData.nev", "20231027-125608-001.nev"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("nev") / "test.nev"


def ns(tick, clock_hz=HZ):
    return floor(Fraction(tick, clock_hz) * S)


def read_ticks(path, ticks, **options):
    return read_recording(write_nev(path, [spike(tick) for tick in ticks]), **options)


def blocks_of(packet_count):
    return mock.patch.object(packets_module, "_BLOCK_PACKETS", packet_count)


def spikes_by_neo(path, clock_hz):
    reader = BlackrockRawIO(str(path), nsx_to_load=[])
    reader.parse_header()
    return sorted(
        (ns(int(tick), clock_hz), str(name))
        for index, name in enumerate(reader.header["spike_channels"]["name"])
        for tick in reader.get_spike_timestamps(0, 0, index)
    )


@pytest.mark.filterwarnings("ignore:::neo")  # it regrets that there is no NSx file
@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files_match_their_published_figures_and_neo(shared, name):
    expected = json.loads((shared / "data/expected.json").read_text())[f"blackrock-nev/{name}"]
    recording = read_recording(shared / "data/blackrock-nev" / name)
    spikes = spikes_of(recording)
    counts = counts_of(recording)

    assert recording.format == f"Blackrock NEV {expected['spec']}"
    assert (len(spikes), len(counts)) == (expected["n_spikes"], expected["n_units"])
    assert expected["spike_counts"].items() <= counts.items()
    assert counts == Counter(name for _, name in spikes)
    assert sum(unit.kind == "sorted" for unit in recording.units) == expected["n_sorted_units"]
    assert spikes[0][0] == ns(expected["first_spike_tick"], expected["clock_hz"])
    assert spikes[-1][0] == ns(expected["last_spike_tick"], expected["clock_hz"])
    assert recording.stop_ns == ns(expected["last_packet_tick"], expected["clock_hz"]) + 1
    assert recording.breaks == recording.warnings == ()
    assert sorted(spikes) == spikes_by_neo(recording.path, expected["clock_hz"])


@pytest.mark.filterwarnings("ignore:::neo")
@pytest.mark.parametrize("version", ["2.1", "2.2", "2.3", "3.0"])
def test_every_version_reads_as_neo_reads_it(path, version):
    packets = [spike(1, 10, 0), digital(2), spike(31, 2, 255), spike(29_999, 2, 2), digital(HZ)]
    recording = read_recording(write_nev(path, packets, version=version))
    expected = [(33_333, "ch10#0"), (1_033_333, "ch2#255"), (999_966_666, "ch2#2")]
    assert spikes_of(recording) == expected == spikes_by_neo(path, HZ)
    assert [unit.name for unit in recording.units] == ["ch2#2", "ch2#255", "ch10#0"]
    assert (recording.start_ns, recording.stop_ns) == (0, S + 1)


def test_a_nanosecond_clock_keeps_every_digit(path):
    packets = [spike(PTP_NS), spike(PTP_NS + 1)]
    recording = read_recording(write_nev(path, packets, version="3.0", clock_hz=S))
    assert times_of(recording) == [PTP_NS, PTP_NS + 1]
    assert recording.start_ns == PTP_NS


@pytest.mark.parametrize(
    ("version", "writer", "units"),
    [("2.2", "Trellis", 1), ("2.2", "Sorter", 1), ("3.0", "Trellis", 1), ("3.0", "Central", 2)],
)
def test_ripple_stimulation_is_not_a_spike(path, version, writer, units):
    write_nev(path, [spike(1, 5120), spike(2, 5121)], version=version, writer=writer)
    assert len(read_recording(path).units) == units


@pytest.mark.parametrize(
    "other",
    [Packet(0xFFFF_FFFF, 7), Packet(3, 0x8001), comment(3, "late note"), Packet(0, 0)],
    ids=["continuation", "preview", "comment", "zeros"],
)
@pytest.mark.parametrize("version", ["2.3", "3.0"])
def test_packets_that_do_not_follow_the_clock_are_passed_over(path, version, other):
    packets = [spike(20 * HZ), other, spike(21 * HZ), other]
    recording = read_recording(write_nev(path, packets, version=version))
    assert times_of(recording) == [20 * S, 21 * S]
    assert (recording.start_ns, recording.stop_ns, recording.breaks) == (20 * S, 21 * S + 1, ())


@settings(max_examples=40)
@given(
    origin=st.sampled_from([0, 50 * HZ, WRAP - 2 * HZ]),
    moves=st.lists(st.tuples(st.integers(0, HZ), st.integers(0, HZ // 2)), min_size=1, max_size=30),
    block_packets=st.integers(1, 8),
)
def test_disorder_and_wraps_leave_the_true_times(path, origin, moves, block_packets):
    steps, jitters = np.array(moves).T
    ticks = [origin, *(origin + np.cumsum(steps) + jitters).tolist()]
    with blocks_of(block_packets):
        recording = read_ticks(path, [tick % WRAP for tick in ticks if tick != WRAP - 1])
    assert times_of(recording) == sorted(ns(tick) for tick in ticks if tick != WRAP - 1)
    assert recording.breaks == ()


@pytest.mark.parametrize("block_packets", [1, 2, 100])
def test_a_packet_from_before_the_wrap_saved_after_it(path, block_packets):
    with blocks_of(block_packets):
        recording = read_ticks(path, [WRAP - 9, 3, WRAP - 6, 6])
    assert times_of(recording) == [ns(WRAP + tick) for tick in (-9, -6, 3, 6)]


@pytest.mark.parametrize("block_packets", [2, 3, 100])
def test_a_few_packets_held_up_for_seconds_are_not_a_reset(path, block_packets):
    ticks = [9 * HZ, 9 * HZ + 3, 4 * HZ, 4 * HZ + 3, 9 * HZ + 6]
    with blocks_of(block_packets):
        recording = read_ticks(path, ticks)
    assert times_of(recording) == sorted(map(ns, ticks))
    assert recording.breaks == ()


def test_a_reset_moves_later_times_on_by_whole_steps(path):
    recording = read_ticks(path, [HZ, 5 * HZ + 300, 60, 30, HZ], step_ns=S // 4)
    assert times_of(recording) == [S, 5_010_000_000, 5_251_000_000, 5_252_000_000, 6_250_000_000]
    reason = "clock reset; 5.25 s added to later times"
    assert recording.breaks == (Break(5_010_000_001, 5_251_000_000, reason),)
    assert "reset once, after 5.01 s" in recording.warnings[0]


@settings(max_examples=40)
@given(
    lengths_s=st.lists(st.integers(3, 6), min_size=2, max_size=5),
    origin=st.sampled_from([0, WRAP - HZ]),
    block_packets=st.integers(1, 20),
)
def test_resets_keep_intervals_and_phase_wherever_blocks_end(
    path, lengths_s, origin, block_packets
):
    clocks = [list(range(7, length_s * HZ, HZ // 2)) for length_s in lengths_s]
    clocks[0] = [origin + tick for tick in clocks[0]]
    ticks = [tick for clock in clocks for tick in clock]
    with blocks_of(block_packets):
        recording = read_ticks(path, [tick % WRAP for tick in ticks])
    offsets = [time - ns(tick) for time, tick in zip(times_of(recording), ticks, strict=True)]
    assert list(Counter(offsets).values()) == [len(clock) for clock in clocks]
    assert offsets[0] == 0
    assert all(offset % (S // 10) == 0 for offset in offsets)
    assert all(0 < gap.stop_ns - gap.start_ns <= S // 10 for gap in recording.breaks)
    assert len(recording.breaks) == len(clocks) - 1


def test_an_announced_restart_is_a_reset_however_soon_it_comes(path):
    packets = [spike(HZ // 2), comment(0, "critical load restart"), spike(30)]
    assert times_of(read_recording(write_nev(path, packets))) == [500_000_000, 601_000_000]


def test_a_marked_pause_is_a_break(path):
    packets = [
        recording_event(0, nev.START),
        spike(HZ),
        recording_event(2 * HZ, nev.PAUSE),
        recording_event(9 * HZ, nev.RESUME),
        spike(10 * HZ),
        recording_event(11 * HZ, nev.STOP),
    ]
    recording = read_recording(write_nev(path, packets, version="3.0"))
    assert times_of(recording) == [S, 10 * S]
    assert recording.breaks == (Break(2 * S, 9 * S, "recording paused"),)


def test_an_unmarked_pause_shows_as_silence_in_a_busy_file(path):
    recording = read_ticks(path, [*range(0, HZ + 1, 30), *range(6 * HZ, 7 * HZ, 30)])
    assert [gap[:2] for gap in recording.breaks] == [(S + 1, 6 * S)]


def test_the_silences_of_a_slow_unit_are_not_pauses(path):
    ticks = np.cumsum(np.random.default_rng(0).exponential(HZ, 2000)).astype(int)
    assert read_ticks(path, ticks.tolist()).breaks == ()


def test_a_file_cut_off_gives_every_whole_packet(path):
    path.write_bytes(write_nev(path, [spike(3), spike(6), spike(9)]).read_bytes()[:-1])
    recording = read_recording(path)
    assert times_of(recording) == [100_000, 200_000]
    assert "Its 2 whole packets were read, and the last 39 bytes" in recording.warnings[0]


@pytest.mark.parametrize(
    ("offset", "field", "message"),
    [
        (0, b"X", "does not begin with NEURALEV"),
        (8, b"\x04\x00", "version 4.0"),
        (12, struct.pack("<I", 340), "do not make 340 bytes"),
        (16, struct.pack("<I", 0), "packets of 0 bytes"),
        (16, struct.pack("<I", 2**31), "packets of 2147483648 bytes"),
        (20, struct.pack("<I", 0), "clock of 0 Hz"),
    ],
)
def test_damaged_headers(path, offset, field, message):
    content = write_nev(path, [spike(1)]).read_bytes()
    path.write_bytes(content[:offset] + field + content[offset + len(field) :])
    with pytest.raises(InputError, match=message):
        read_recording(path)


@pytest.mark.parametrize("size", [8, 335, 350])
def test_a_file_that_ends_in_its_header(path, size):
    path.write_bytes(write_nev(path, [spike(1)]).read_bytes()[:size])
    with pytest.raises(InputError, match="ends inside its header"):
        read_recording(path)


@pytest.mark.parametrize(
    ("packets", "message"),
    [
        ([], "holds no spikes"),
        ([digital(5)], "holds no spikes"),
        ([spike(1), spike(2**63)], "packet 2 has the impossible timestamp"),
        ([spike(1), spike(2), spike(73 * 3600 * HZ)], "72 hours. The time in packet 3"),
        ([spike(tick * HZ) for tick in range(2100, 0, -2)], "gone back more than 1,000 times"),
    ],
)
def test_files_beyond_the_limits(path, packets, message):
    with pytest.raises(InputError, match=message):
        read_recording(write_nev(path, packets, version="3.0"))


@settings(max_examples=40)
@given(
    version=st.sampled_from(["2.3", "3.0"]),
    damage=st.lists(st.tuples(st.integers(0, 24) | st.integers(400, 599), st.integers(0, 255))),
)
def test_any_damage_gives_a_consistent_recording_or_a_message(path, version, damage):
    content = bytearray(
        write_nev(path, [spike(k * HZ) for k in range(5)], version=version).read_bytes()
    )
    for offset, byte in damage:
        content[offset] = byte
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        recording = read_recording(path)
        times = times_of(recording)
        assert times == sorted(times)
        assert recording.start_ns <= times[0] <= times[-1] < recording.stop_ns
