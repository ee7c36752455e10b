"""Times, events and bins, with no network."""

import numpy as np
import pytest

from bmiloop.drivers.lsl.counts import CountReader
from bmiloop.drivers.lsl.events import EventReader
from bmiloop.drivers.lsl.faults import Fault, Incident
from bmiloop.drivers.lsl.options import SourceOptions
from bmiloop.drivers.lsl.samples import NO_TIME, Chunk, Layout, Timed, floor_ns
from bmiloop.drivers.lsl.timeline import Timeline
from bmiloop.errors import InputError
from support.bench import protocol
from support.reference import MS, S

STEP = 100 * MS


def layout(labels, rate_hz=0, sample_format="double64", measure=""):
    return Layout(rate_hz, sample_format, tuple(labels), (measure,) * len(labels))


def timed(values, time_ns):
    return Timed(np.array(values, float), np.array(time_ns, np.int64))


def chunk(values):
    return Chunk(np.array(values), np.zeros(len(values)), 0, 0, 0, True, "", False)


def counts(rate_hz=50, measure="", **options):
    columns = layout(["", ""], rate_hz, measure=measure)
    return CountReader("lsl://x", SourceOptions(**options), columns, protocol())


def test_times_round_down_exactly():
    assert floor_ns(np.array([2, 2**31 - 1], np.int32), 30_000).tolist() == [
        66_666,
        (2**31 - 1) * S // 30_000,
    ]
    assert floor_ns(np.array([1_800_000_000 * S + 1]), S).tolist() == [1_800_000_000 * S + 1]
    seconds = np.array([1.0000000019, np.nan, np.inf, 1e30])
    assert floor_ns(seconds).tolist() == [S + 1, NO_TIME, NO_TIME, NO_TIME]


def test_columns_are_found_by_label_or_number():
    options = SourceOptions(channel="electrode", unit="1", time="tick", time_hz=30_000)
    reader = EventReader("lsl://x", options, layout(["", "tick", "electrode"]), [])
    rows = [[2, 45_000, 71]]
    reader.read(timed(rows, [0]))
    assert [unit.name for unit in reader.units] == ["ch71#2"]
    assert reader.times_ns(chunk(rows)).tolist() == [1500 * MS]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"unit": "9"}, "from 1 to 3"), ({"channel": "2"}, "both"), ({"time": "3"}, "too narrow")],
)
def test_a_mapping_that_cannot_work_is_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        EventReader("lsl://x", SourceOptions(**options), layout([""] * 3, 0, "float32"), [])


def test_garbage_ids_are_dropped_with_a_gap():
    reader = EventReader("lsl://x", SourceOptions(), layout(["", ""]), [])
    rows = [[1, 1], [np.nan, 1], [-1, 1], [1e18, 1], [1.5, 1], [1, 256], [1, np.inf], [1, 1]]
    reading = reader.read(timed(rows, range(8)))
    assert reading.time_ns.tolist() == [0, 7]
    assert reading.incidents == [Incident(Fault.VALUES, 1, 7)]
    assert len(reader.units) == 1


def test_a_repeated_or_missing_sequence_number_is_a_gap():
    reader = EventReader("lsl://x", SourceOptions(), layout(["", "", "sequence"]), [])
    faults = [
        reader.read(timed([[1, 1, number]], [10 * n])).incidents
        for n, number in enumerate([5, 6, 8, 8, 9])
    ]
    assert faults == [[], [], [(Fault.LOSS, 10, 21)], [(Fault.LOSS, 20, 31)], []]


def test_jitter_moves_no_bin_but_a_missing_bin_is_a_gap():
    kept = np.delete(np.arange(200), 120)
    jitter_ns = np.random.default_rng(0).integers(-4 * MS, 4 * MS, len(kept))
    stamps_ns = S + (kept + 1) * 20 * MS + 3 * MS + jitter_ns
    reading = counts().read(timed([[2, 0]] * len(kept), stamps_ns))
    assert reading.time_ns.tolist() == np.repeat(S + kept * 20 * MS, 2).tolist()
    assert reading.incidents == [(Fault.BINS, S + 2400 * MS, S + 2420 * MS)]


@pytest.mark.parametrize("drift", [-0.001, 0.001])
def test_a_drifting_sender_slips_seldom_and_stays_on_its_clock(drift):
    stamps_ns = S + np.arange(10_000) * 20 * MS * (1 + drift)
    reader = counts()
    reading = reader.read(timed([[1, 0]] * len(stamps_ns), stamps_ns))
    assert len(reading.incidents) in (9, 10)
    assert abs(reader.binned_until_ns - stamps_ns[-1]) < 25 * MS
    for doubled_ns in reading.time_ns[1:][np.diff(reading.time_ns) == 0]:
        assert any(start <= doubled_ns < stop for _, start, stop in reading.incidents)


def test_a_stamp_may_be_the_start_of_its_bin():
    assert counts(stamp="start").times_ns(chunk([[0, 0]])).tolist() == [20 * MS]


def test_what_is_not_counts_in_fitting_bins_is_refused():
    with pytest.raises(InputError, match=r"bins of 40 ms.*step_ms \(100\)"):
        counts(rate_hz=25)
    with pytest.raises(InputError, match="rates"):
        counts(measure="Hz")
    for value in (-1, 0.5, np.nan, 5000):
        with pytest.raises(InputError, match="column 2 has"):
            counts().check(chunk([[1, value]]))
        reading = counts().read(timed([[1, value]], [S]))
        assert reading.unit.tolist() == [0]
        assert reading.incidents == [(Fault.VALUES, S - 20 * MS, S)]


def follow(sender_ns, correction_ns=lambda host_ns: 0, stamped=True):
    """A sample every 10 ms for 2 s. Gives the session's times, and the faults."""
    timeline, times, faults = Timeline(STEP, stamped), [], []
    for host_ns in range(1000 * S, 1002 * S, 10 * MS):
        sample = timed([[0]], [sender_ns(host_ns)])
        placed, incidents = timeline.place(sample, host_ns, correction_ns(host_ns))
        timeline.begun = True
        times += placed.time_ns.tolist()
        faults += [incident.fault for incident in incidents]
    return np.array(times), faults


@pytest.mark.parametrize("jump_ns", [-1000 * S - 37 * MS, 3600 * S + 37 * MS])
@pytest.mark.parametrize("what", ["stamps", "column", "computer"])
def test_after_a_clock_jump_time_goes_on_by_whole_steps(what, jump_ns):
    def jumped_ns(host_ns):
        return jump_ns if host_ns >= 1001 * S else 0

    times, faults = follow(
        lambda host_ns: host_ns + jumped_ns(host_ns),
        lambda host_ns: -jumped_ns(host_ns) if what == "computer" else 0,
        stamped=what != "column",
    )
    assert faults == [Fault.RESET]
    assert len(times) == 200
    assert times[0] == 1000 * S
    assert 0 < np.diff(times).min() <= np.diff(times).max() <= STEP + 10 * MS
    assert (times[-1] - (1002 * S - 10 * MS + jump_ns)) % STEP == 0


@pytest.mark.parametrize("wild_ns", [5, 10**15])
@pytest.mark.parametrize("how_many", [1, 20])
def test_a_wild_or_stuck_time_is_no_new_clock(wild_ns, how_many):
    wild = range(1001 * S, 1001 * S + how_many * 10 * MS)
    times, faults = follow(lambda host_ns: wild_ns if host_ns in wild else host_ns)
    assert set(faults) == {Fault.TIMES}
    assert times.tolist() == [t for t in range(1000 * S, 1002 * S, 10 * MS) if t not in wild]
