"""Spike tables with channels, trials or labels, or a column for each unit; and workbooks."""

import numpy as np
import pytest
from openpyxl import Workbook

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.sheet import read_sheet
from support.formats.tables import save_rows
from support.recordings import counts_of, kinds_of

TIMES = (np.unique(np.random.default_rng(0).integers(1, 2000, 40)) / 1000).tolist()


@pytest.fixture(params=[".csv", ".xlsx"])
def read(request, tmp_path):
    return lambda *rows, **options: read_recording(
        save_rows(tmp_path / f"a{request.param}", rows), **options
    )


@pytest.mark.parametrize(
    ("header", "rows", "names"),
    [
        (["channel", "unit"], [(3, 1), (4, 1), (4, 2)], ["ch3#1", "ch4#1", "ch4#2"]),
        (
            ["Channel Name", "Channel (raw)", "Unit"],
            [("sig1", 1, 1), ("sig2", 2, 1)],
            ["ch1#1", "ch2#1"],
        ),
        (["brain_area", "unit"], [("M1", 1), ("S1", 1)], ["M1_1", "S1_1"]),
        (["tetrode", "cluster"], [(1, 2), (2, 2)], ["tt1#2", "tt2#2"]),
        (["probe", "cluster_id"], [(0, 0), (1, 0)], ["probe0_0", "probe1_0"]),
        (
            ["channel", "probe", "unit"],
            [(1, "a", 1), (1, "b", 1), (2, "b", 1)],
            ["a/ch1#1", "b/ch1#1", "b/ch2#1"],
        ),
        (["channel", "unit"], [(3, 7), (4, 8)], ["7", "8"]),
        (["channel", "unit"], [(3, "ch3#1"), (4, "ch3#1")], ["ch3#1"]),
    ],
)
def test_units_are_named_by_their_place_only_if_numbered_within_it(read, header, rows, names):
    assert list(kinds_of(read([*header, "time_s"], *([*row, 1.5] for row in rows)))) == names


def test_a_dense_probes_unit_may_peak_on_several_channels(read):
    rows = [(unit, 3 * unit + step, 1.5) for unit in range(40) for step in (0, 1)]
    recording = read(["unit", "channel", "time_s"], *rows)
    assert len(recording.units) == 40 and "more than one channel" in recording.warnings[0]


def test_kinds_come_from_a_column_of_labels_or_from_names(read):
    labelled = read(["unit", "quality", "time_s"], (1, "good", 1), (2, "noise", 1), (3, "MUA", 1))
    assert list(kinds_of(labelled).values()) == ["sorted", "noise", "unsorted"]
    assert kinds_of(read(["unit", "time_s"], ("SPK01a", 1), ("SPK01U", 1)))["SPK01U"] == "unsorted"
    assert kinds_of(read(["Channel", "Unit", "time_s"], (5, 0, 1), (5, 1, 2)))["0"] == "unsorted"
    assert kinds_of(read(["unit", "label", "time_s"], (1, "pyramidal", 1))) == {"1": "sorted"}
    assert kinds_of(read(["unit", "my verdict", "time_s"], (1, "noise", 1))) == {"1": "noise"}
    assert kinds_of(read(["unit", "time_s"], (-1, 1), (0, 1))) == {"-1": "unsorted", "0": "sorted"}


def test_a_label_that_differs_from_spike_to_spike_is_not_the_units(read):
    recording = read(["unit", "is_noise", "time_s"], (1, 1, 1), (1, 0, 2))
    assert kinds_of(recording) == {"1": "sorted"} and "differs among" in recording.warnings[0]


def test_a_label_such_as_number_1_makes_no_comment(tmp_path):
    rows = [("label", "start_s", "stop_s"), ("#1 rest", 0, 1), ("# old", 1, 2), ("last", 2, 3)]
    sheet = read_sheet(save_rows(tmp_path / "a.csv", rows), ["start", "stop"])
    assert sheet.text("label") == ["#1 rest", "last"]


@pytest.mark.parametrize(
    ("column", "value", "options"),
    [
        ("spike_time_ms", 1500, {}),
        ("Time (us)", 1_500_000, {}),
        ("Timestamp", 1500, {"time_unit": "ms"}),
        ("time_s", 1500, {"time_unit": "ms"}),
        ("sample_index", 45_000, {"sample_rate_hz": 30_000}),
    ],
)
def test_units_of_time(read, column, value, options):
    assert read(["unit", column], (1, value), **options).stop_ns == 1_500_000_001


@pytest.mark.parametrize(
    ("times", "warning"),
    [
        ([round(t * 30_000) for t in TIMES], "whole numbers of seconds"),
        ([t * 10_000 + 0.5 for t in TIMES], "fires faster than"),
        ([t / 1000 for t in TIMES], "Check the unit of its times"),
        (TIMES * 2, "go back and start again"),
        (sorted(TIMES * 4), "at the same instant"),
    ],
    ids=["samples", "fractions of ms", "seconds as ms", "two recordings", "four wires"],
)
def test_times_that_cannot_be_meant_give_a_warning(read, times, warning):
    (found,) = read(["unit", "time_s"], *((1, time) for time in times)).warnings
    assert warning in found


@pytest.mark.parametrize(
    "order",
    [
        TIMES[::-1],
        TIMES[20:] + TIMES[:20],
        TIMES[::7] + TIMES[:0:-7],
        np.random.default_rng(0).permutation(TIMES).tolist(),
    ],
)
def test_rows_in_another_order_do_not(read, order):
    assert read(["unit", "time_s"], *((1, time) for time in order)).warnings == ()


@pytest.mark.parametrize("by_time", [False, True])
def test_trials_must_be_on_one_clock(read, by_time):
    def table(trial_s):
        rows = [(n % 3, 1, time + trial_s * n + n / 1e4) for n in range(6) for time in TIMES]
        return ["Trial", "unit", "time_s"], *(
            sorted(rows, key=lambda row: row[2]) if by_time else rows
        )

    assert read(*table(3)).warnings == ()
    with pytest.raises(InputError, match="restart with each trial"):
        read(*table(0))


@pytest.mark.parametrize(
    ("header", "padding", "scale", "names"),
    [
        (["a", "b"], None, 1, ["a", "b"]),
        (["a", "b"], "NaN", 1, ["a", "b"]),
        (["a", "b"], 0, 1, ["a", "b"]),
        ([12, 15], None, 1, ["12", "15"]),
        (["a (ms)", "b (ms)"], None, 1000, ["a", "b"]),
    ],
)
def test_a_column_for_each_unit(read, header, padding, scale, names):
    rows = [(t * scale if n < 9 else padding, (t + 1) * scale) for n, t in enumerate(TIMES)]
    recording = read(["Day 3"], header, *rows)
    assert counts_of(recording) == {names[0]: 9, names[1]: len(TIMES)}
    assert recording.stop_ns == pytest.approx((TIMES[-1] + 1) * 1e9, abs=2)


def test_its_events_waveforms_and_index_are_no_units(read):
    header = [None, "sig001a", "sig001a_wf_ts", "sig001i", "Event002", "Strobed"]
    recording = read(header, *((n, t, t, t + 1, t, t) for n, t in enumerate(TIMES)))
    assert kinds_of(recording) == {"sig001a": "sorted", "sig001i": "unsorted"}
    assert "Event002, Strobed, sig001a_wf_ts" in recording.notes[-1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["a", "b"], *((t, t) for t in TIMES * 2)], "the column 'a' goes back"),
        ([["a", "b"], (0.001, "about 2"), *((t, t) for t in TIMES)], "not a number"),
        ([["a", "a"], *((t, t) for t in TIMES)], "two columns have one name"),
        ([["who", "when"], *((1, t) for t in TIMES)], "name one column unit"),
        ([["time", "x"], *((t, t) for t in TIMES)], "name one column unit"),
        ([[1, t] for t in TIMES], "name one column unit"),
    ],
)
def test_other_tables_of_numbers_are_not_taken_for_one(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(*rows)


def test_a_workbook_with_every_table(tmp_path):
    spans = [("start_s", "stop_s"), (1, 0.1 + 0.2 + 2)]
    path = save_rows(
        tmp_path / "a.xlsx", [("unit", "time_s"), (1, 0.7 - 0.4)], Blocks=spans, trials=spans * 2
    )
    assert read_recording(path).stop_ns == 300_000_001
    assert read_sheet(path, ["start", "stop"], title="blocks").spans_ns() == [
        (10**9, 2_300_000_000)
    ]
    assert len(read_sheet(path, ["start", "stop"], title="trials")) == 2
    with pytest.raises(
        InputError, match=r"sheets with these columns: Blocks, trials. Name the right one epochs"
    ):
        read_sheet(path, ["start", "stop"], title="epochs")


def test_a_workbook_with_two_days_needs_select(tmp_path):
    path = save_rows(
        tmp_path / "a.xlsx", [("unit", "time_s"), (1, 1)], second=[("unit", "time_s"), (2, "x")]
    )
    with pytest.raises(InputError, match=r"first, second. Choose with --select"):
        read_recording(path)
    assert kinds_of(read_recording(path, select="first")) == {"1": "sorted"}
    with pytest.raises(InputError, match="second, row 2: the time 'x'"):
        read_recording(path, select="second")


@pytest.mark.parametrize(
    ("cell", "message"), [("XFD1048576", "10,000,000 cells"), ("B3", "row 3: '1' has no time")]
)
def test_a_stray_cell_and_a_formula_without_its_value(tmp_path, cell, message):
    book = Workbook()
    for row in [("unit", "time_s"), (1, 1), (1, 2)]:
        book.active.append(row)
    book.active[cell] = "=B2+1"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "a.xlsx")
