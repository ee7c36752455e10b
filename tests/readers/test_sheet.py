import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers.sheet import read_sheet


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", times=("start", "stop")):
        (tmp_path / "trials.csv").write_text(text, encoding)
        return read_sheet(tmp_path / "trials.csv", times)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("label,start_s,stop_s\nréveil,0.3,1200.5\n", "utf-8"),
        ("Day 3\n\nLabel;Start (s);End (s)\n;;\nréveil;0,3;1.200,5\n# done\n", "cp1252"),
        ("LABEL\tstart_time\tstopTime\r\nréveil \t3e-1\t1200.50\r\n", "utf-16"),
        ("label startMs stop_ms\nréveil 300 1200500\nlabel startMs stop_ms\n", "utf-8-sig"),
    ],
)
def test_one_table_however_it_is_saved(read, text, encoding):
    sheet = read(text, encoding)
    assert sheet.text("label") == ["réveil"]
    assert sheet.spans_ns() == [(300_000_000, 1_200_500_000_000)]


@pytest.mark.parametrize(("label", "encoding"), [("жизнь", "cp1251"), ("睡眠", "gbk")])
def test_a_label_in_another_code_page_is_refused(read, label, encoding):
    sheet = read(f"label,start_s,stop_s\npre,0,1\n{label},1,2\n", encoding)
    assert len(sheet.spans_ns()) == 2
    with pytest.raises(InputError, match=r"line 3: .*Save it as UTF-8"):
        sheet.text("label")


def test_blanks_and_exact_times(read):
    sheet = read(
        "time_s,reward_s,x,rewards\n1688252801.471195295,NA,,1\n2,2.5,-1e30,2\n", times=["time"]
    )
    assert sheet.times_ns("time") == [1688252801471195295, 2_000_000_000]
    assert sheet.times_ns("reward") == [None, 2_500_000_000]
    np.testing.assert_array_equal(sheet.numbers("X"), [np.nan, -1e30])
    assert not sheet.has_time("x")


def test_the_times_settle_another_columns_decimal_mark(read):
    assert read("start_s;stop_s;x\n0,5;1;1,234\n1;2;7\n").numbers("x").tolist() == [1.234, 7]


def test_whole_numbers_beside_times_with_three_decimals(read):
    sheet = read("start_s\tstop_s\tcue\n2.000\t6.125\t3\n")
    assert (sheet.spans_ns(), sheet.numbers("cue")) == ([(2_000_000_000, 6_125_000_000)], [3])


def test_a_table_of_many_blocks(read):
    sheet = read("time_ms,x,\n" + "".join(f"{n},{n}.5,\n" for n in range(50_000)), times=["time"])
    np.testing.assert_array_equal(sheet.numbers("x"), np.arange(50_000) + 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,stop\n1,2\n", "Line 1 reads 'start,stop'.*start_s and stop_s"),
        ("start_s,stop_s\n1,2\n\n3,\n", "line 4: a start or a stop is blank"),
        ("start_s,stop_s\n2,1\n", "line 2: the stop is before the start"),
        ("start_s,stop_s\n1,2\nlate,2\n", "line 3: in the column start_s, 'late' is not"),
        ("label,start_s,stop_s\na,1,2\nTotal,1,2\n", "line 3: 'Total' looks like a summary"),
        ("start_s,stop_s\n1,5,2,5\n", "line 2: .* does not have the header's 2 cells"),
        ("start_s;stop_s\n5;7\n1,234;2,000\n", "line 3: .*'1,234' is ambiguous"),
        ("start_s,start_ms,stop_s\n1,1,2\n", "start_s and start_ms give the same thing"),
        ("start_s,stop_s\n1,2\n", "has no column label. It has: start_s, stop_s"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        sheet = read(text)
        sheet.spans_ns()
        sheet.text("label")
