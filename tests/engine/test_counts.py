import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bmiloop.engine.counts import WindowCounts
from bmiloop.messages import Connected, Gap, Reward, Tick
from support.bench import Bench, new_unit, spikes
from support.reference import MS, S

ORIGINS_NS = st.sampled_from([0, -3 * S, 1_688_252_801_327_128_558])


@given(
    origin_ns=ORIGINS_NS,
    window=st.integers(1, 50),
    step=st.integers(1, 50),
    events=st.lists(st.tuples(st.integers(-60, 360), st.integers(0, 4))),
    watermarks=st.lists(st.integers(0, 300)),
)
def test_every_unit_is_counted_as_a_plain_loop_counts_it(
    origin_ns, window, step, events, watermarks
):
    windows = WindowCounts(window, step)
    windows.start(origin_ns)
    events = [(origin_ns + time, unit) for time, unit in events]
    windows.add(np.array([e[0] for e in events], "i8"), np.array([e[1] for e in events], "i4"))
    counted = {}
    for watermark in [*sorted(watermarks), 300]:
        counted |= {t: row.tolist() for t, row in windows.until(origin_ns + watermark, 5)}
    ticks = [t for t in range(origin_ns + window, origin_ns + 301) if t % step == 0]
    assert counted == {
        t: [sum(t - window <= time < t and u == unit for time, u in events) for unit in range(5)]
        for t in ticks
    }


@given(
    window=st.integers(1, 30),
    step=st.integers(1, 12),
    batches=st.lists(
        st.tuples(st.integers(0, 25), st.lists(st.tuples(st.integers(-30, 30), st.integers(0, 5))))
    ),
)
def test_a_tick_counts_the_spikes_that_had_come_by_then_as_units_appear(window, step, batches):
    windows = WindowCounts(window, step)
    windows.start(0)
    watermark, n_units, events, decided = 0, 1, [], -(10**9)
    for advance, offsets in batches:
        before, watermark = watermark, watermark + advance
        new = [(watermark + offset, unit) for offset, unit in offsets]
        events += new
        n_units = max([n_units, *(unit + 1 for _, unit in new)])
        windows.add(np.array([e[0] for e in new], "i8"), np.array([e[1] for e in new], "i4"))
        assert windows.take_late() == sum(time < decided for time, _ in new)
        ticks = [t for t in range(before + 1, watermark + 1) if t >= window and t % step == 0]
        assert [(t, row.tolist()) for t, row in windows.until(watermark, n_units)] == [
            (t, [sum(t - window <= at < t and u == n for at, u in events) for n in range(n_units)])
            for t in ticks
        ]
        decided = max([decided, *ticks])


def test_a_window_holds_its_left_edge_and_not_its_right():
    bench = Bench()
    bench.feed(spikes(1 * S, [500 * MS]))
    assert [t.time_ns // MS for t in bench.all(Tick) if t.count] == [600, 700, 800, 900]


def test_a_tick_is_decided_as_soon_as_the_watermark_reaches_it():
    bench = Bench(start_ns=30 * MS)
    assert bench.feed(spikes(500 * MS - 1)) == []
    bench.feed(spikes(500 * MS))
    assert bench.times_s(Tick) == [0.5]


def test_a_late_spike_is_counted_as_late_and_joins_its_later_windows():
    bench = Bench()
    bench.feed(spikes(600 * MS), spikes(1 * S, [450 * MS, 0]))
    ticks = [(t.time_ns // MS, t.count, t.late_spikes) for t in bench.all(Tick)]
    assert ticks[2:6] == [(600, 0, 0), (700, 1, 2), (800, 1, 0), (900, 0, 0)]


def test_a_target_that_appears_mid_session_is_conditioned():
    bench = Bench(units=["b"])
    bench.fire(100, until_s=2)
    bench.feed(*(new_unit(f"u{n}") for n in range(50)), new_unit("a"))
    bench.feed(spikes(3 * S, [2050 * MS] * 10, unit=51))
    assert bench.times_s(Reward) == [2.1]
    assert len(bench.events("no_target")) == len(bench.events("target")) == 1


def test_ticks_wait_for_the_slower_of_two_spike_sources():
    bench = Bench(start_ns=None)
    bench.feed(*(Connected(name, "", "spikes") for name in ("hub1", "hub2")))
    bench.feed(Connected("hand", "", "hand"))
    assert bench.feed(spikes(0, source="hub1"), spikes(5 * S, source="hub1")) == []
    bench.feed(spikes(1 * S, source="hub2"), spikes(1500 * MS, source="hub2"))
    assert bench.times_s(Tick) == [1.4, 1.5]


def test_a_flood_of_spikes_is_counted_whole():
    bench = Bench(units="ab")
    for unit in (0, 1, 0):
        bench.feed(spikes(0, np.full(20_000, 350 * MS), unit))
    bench.feed(spikes(400 * MS))
    assert bench.all(Tick)[0].count == 40_000


def test_a_spike_that_a_damaged_log_has_made_impossible_is_left_out():
    windows = WindowCounts(window_ns=1, step_ns=1)
    windows.start(-(2**62))
    windows.add(np.full(3, -(2**62)), np.int32([-1, 1, 2]))
    windows.add(np.array([2**62 + 5]), np.int32([0]))  # so far on that its tick overflows
    assert [counts.tolist() for _, counts in windows.until(2 - 2**62, 2)] == [[0, 1], [0, 0]]


def test_the_engine_s_time_is_the_first_watermark_while_another_source_is_awaited():
    bench = Bench(start_ns=None)
    assert bench.engine.now_ns == 0
    bench.feed(*(Connected(name, "", "spikes") for name in ("hub1", "hub2")))
    bench.feed(spikes(5 * S, source="hub1"))
    assert bench.engine.now_ns == 5 * S


def test_a_source_that_joins_late_holds_the_ticks_back_but_never_moves_the_clock():
    bench = Bench()
    bench.feed(Connected("late", "", "spikes"), spikes(500 * MS))
    bench.feed(spikes(9 * S, source="late"))
    assert (bench.times_s(Tick), bench.engine.now_ns) == ([0.4, 0.5], 500 * MS)


def test_a_gap_that_comes_before_a_source_s_first_watermark_counts():
    bench = Bench(start_ns=None)
    bench.feed(Connected("source", "", "spikes"), Gap("source", 0, S, "lost"), spikes(0))
    bench.fire(50, until_s=1)
    assert (len(bench.all(Tick)), bench.all(Reward)) == (7, [])


def test_no_spike_is_late_before_the_first_tick():
    bench = Bench()
    bench.feed(spikes(400 * MS, [-5]))
    assert bench.all(Tick)[0].late_spikes == 0


def test_spikes_that_come_with_the_first_watermark_are_counted():
    bench = Bench(start_ns=None)
    bench.feed(spikes(0, [-100 * MS, 100 * MS, 200 * MS]), spikes(400 * MS))
    assert bench.all(Tick)[0].count == 2
