import contextlib
import csv
import json
from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.units import Unit
from support.recordings import counts_of, spikes_of, times_of
from support.reference import S

SPIKES = [(S // 2, "7"), (1_234_250_000_000, "b")]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "spikes.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_recording(path)

    return read


@pytest.mark.parametrize(
    "folder", ["monkey-m1-riehle", "monkey-reach-datahigh", "rat-linear-track"]
)
def test_real_tables_match_their_published_figures_and_decimal(shared, folder):
    expected = json.loads((shared / "data/expected.json").read_text())[f"{folder}/spikes.csv"]
    recording = read_recording(shared / "data" / folder / "spikes.csv")
    with recording.path.open(newline="") as file:
        rows = [(int(Decimal(row["time_s"]) * S), row["unit"]) for row in csv.DictReader(file)]
    counts = counts_of(recording)

    assert sorted(spikes_of(recording)) == sorted(rows)
    assert counts == Counter(unit for _, unit in rows)
    assert expected["spike_counts"].items() <= counts.items()
    assert (len(rows), recording.warnings) == (expected["n_spikes"], ())


SAVED_AS = {
    "no last line end": "unit,time_s\n7,0.5\nb,1234.25",
    "other order, more columns": "n,time_s,note,unit\n1,1234.25,,b\n2,0.5,big,7\n",
    "milliseconds": "unit,time_ms\n7,500\nb,1234250\n",
    "header spelling": " Unit , Time (s) \n7,0.5\nb,1234.25\n",
    "camel case": "UNIT,timeMs\n7,5e2\nb,1.23425E+06\n",
    "commented header": "# unit time_s\n7 0.5\nb 1234.25\n",
    "aligned": "unit    time [s]\n   7      0.5\n   b   1234.25  \n",
    "pipes": "| unit | time_s |\n| 7 | 0.5 |\n| b | 1234.25 |\n",
    "declared separator": "sep=:\nunit:time_s\n7:0.5\nb:1234.25\n",
    "titles": 'Spikes by unit and time_s\n"Rig 2, day 3\n\nunit,time_s\n7,0.5\nb,1234.25\n',
    "blank rows": "\nunit,time_s,,\n,,,\n7,0.5,,\n  \nb,1234.25,,\n\n\x1a",
    "comments": "unit,time_s\n7,0.5\n# moved the drive, twice, slowly\nb,1234.25\n",
    "joined": "\ufeffDay 3\nunit,time_s\n7,0.5\n\ufeffDay 3\nUnit,Time_s\nb,1234.25\n",
    "quotes": '"unit","time_s","note"\n"7","0.5","a ""b"",\n8,9"\n"b","1234.25",""\n',
    "quoted decimal commas": 'unit,time_s\n7,"0,5"\nb,"1234,25"\n',
    "English thousands": 'unit,time_s\nb,"1,234.25"\n7,0.5\n',
    "German thousands": "unit;time_s\n7;0,5\nb;1.234,25\n",
    "French thousands": "unit;time_s\n7\xa0;0,5\nb;1\u202f234,25\n",
    "grouped milliseconds": "unit;time_ms\n7;500\nb;1.234.250\n",
}


@pytest.mark.parametrize("text", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it(read, text):
    recording = read(text)
    assert spikes_of(recording) == SPIKES
    assert recording.warnings == ()


@settings(max_examples=40)
@given(
    spikes=st.lists(
        st.tuples(st.integers(-S, 9000 * S), st.sampled_from(["1", "12", "ch3#2", "é 1"])),
        min_size=1,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    separator_and_mark=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    time_column=st.sampled_from([("time_s", 9), ("time_ms", 6)]),
)
def test_any_locale_gives_the_same_spikes(
    read, spikes, encoding, separator_and_mark, line_end, time_column
):
    (separator, mark), (name, digits) = separator_and_mark, time_column
    rows = [
        (f"{Decimal(time).scaleb(-digits):f}".replace(".", mark), unit) for time, unit in spikes
    ]
    found = spikes_of(read(line_end.join(map(separator.join, [(name, "unit"), *rows])), encoding))
    assert sorted(found) == sorted(spikes)
    assert [time for time, _ in found] == sorted(time for time, _ in spikes)


@pytest.mark.parametrize(
    ("text", "times_ns"),
    [
        ("unit,time_ms\n1,1.234\n1,2\n", [1_234_000, 2_000_000]),
        ("unit;time_s\n1;1,234\n1;2,500\n", [1_234_000_000, 2_500_000_000]),
        ("unit;time_ms\n1;1,234\n1;2,5\n", [1_234_000, 2_500_000]),
        ("unit;time_ms\n1;1,234\n1;1,000,000\n", [1_234_000_000, 1000 * S]),
    ],
)
def test_the_rest_of_the_file_settles_what_1_234_means(read, text, times_ns):
    assert times_of(read(text)) == times_ns


def test_what_settles_it_may_come_much_later(read):
    recording = read("unit;time_ms\n" + "1;20.000\n" * 40_000 + "1;1.000.000\n")
    assert (recording.start_ns, recording.stop_ns) == (20 * S, 1000 * S + 1)


@pytest.mark.parametrize(
    ("first", "start_ns"), [("0", 0), ("10", 0), ("10.000000001", 10 * S + 1), ("-1", -S)]
)
def test_a_recording_starts_at_zero_only_if_its_clock_did(read, first, start_ns):
    recording = read(f"unit,time_s\n1,20\n1,{first}\n")
    assert (recording.start_ns, recording.stop_ns) == (start_ns, 20 * S + 1)


def test_labels(read):
    labels = ["ch10#0", "ch2#1", "'=A1", "'-x", "-1", "'a", "é", "e\u0301"]
    recording = read("unit,time_s\n" + "".join(f"{label},1\n" for label in labels))
    assert dict(zip(recording.units, recording.spike_counts, strict=True)) == {
        **{Unit.named(name): 1 for name in ["ch10#0", "ch2#1", "=A1", "-x", "-1", "'a"]},
        Unit.named("é"): 2,
    }


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["12.0", "3,00"], ["3", "12"]),
        (["1.200000000000000000e+01", "3E+00"], ["3", "12"]),
        (["3.0", "3.1"], ["3.0", "3.1"]),
        (["3.0", "3.00"], ["3.0", "3.00"]),
        (["007", "9E3"], ["007", "9E3"]),
    ],
)
def test_a_number_format_on_the_unit_column_is_undone(read, labels, names):
    recording = read("unit;time_s\n" + "".join(f"{label};1\n" for label in labels))
    assert [unit.name for unit in recording.units] == names


@pytest.mark.parametrize(
    ("text", "encoding", "warning"),
    [
        ("unit,time_s\né,1\n", "cp1252", "If the unit 'é' looks wrong"),
        ("unit,time_s\n7,1\n7.0,2\n", "utf-8", "units '7' and '7.0'"),
        ("7,0.5\nunit,time_s\n8,1\n", "utf-8", "line 1: '7,0.5' is above the header"),
    ],
)
def test_what_may_not_be_meant_is_a_warning(read, text, encoding, warning):
    assert warning in read(text, encoding).warnings[0]


REFUSED = {
    "is blank": "\n \n",
    "holds no spikes": "unit,time_s\n\n",
    "Line 2 reads 'unit,times'": "Day 3\nunit,times\n1,2\n",
    "line 1: the columns time_s and time_ms": "unit,time_s,time_ms\n1,2,3\n",
    "line 2: '7,0,5' does not have the header's 2 cells": "unit,time_s\n7,0,5\n",
    "line 2: '7 2' does not have the header's 3 cells": "unit time_s depth\n7 2\n",
    "line 3: the time '1,234' is ambiguous": "unit;time_ms\n1;5\n1;1,234\n",
    "line 2: the time '1,234' is ambiguous": 'unit,time_s\n1,"1,234"\n',
    "line 3: the time '1.234' is ambiguous": "unit;time_s\n1;0,5\n1;1.234\n",
    "line 3: the time '1.5' is not a number such as 12,5": "unit;time_s\n1;0,5\n1;1.5\n",
    "line 2: the time 'NaN' is not a number": "unit,time_s\n1,NaN\n",
    "line 2: the time '#REF!' is not": "time_s,unit\n#REF!,1\n",
    "line 2: the time '####' is not": "time_s,unit\n####,1\n",
    "line 3: the time 'time_ms' is not": "unit,time_s\n1,1\nunit,time_ms\n1,2000\n",
    "line 2: the time '1e30' is too large": "unit,time_s\n1,1e30\n",
    "line 2: '7' has no time": "unit,time_s\n7,\n",
    "line 2: the unit is missing": "unit,time_s\n,1\n",
    "line 3: 'Total' looks like a summary": "unit,time_s\n1,1\nTotal,1\n",
    "line 2: 'x+...' cannot name a unit": "unit,time_s\n" + "x" * 201 + ",1\n",
    "line 2: a cell that opens with a quote": 'unit,time_s,note\n1,1,"a\n2,2,"b\n',
    "line 3: the line is longer": "unit,time_s\n1,1\n1,1" + " " * 70_000 + "\n",
    "line 2: the line is longer": "unit,time_s\n" + "1,1," * 200_000,
    "72 hours. The time in line 3 .* time_ms": "unit,time_s\n1,1\n1,259202\n1,2\n",
    "72 hours. The time in line 4": "unit,time_s\n1,1688252801\n1,1688252802\n1,0\n",
    "line 50002: the time 'x'": "unit,time_s\r\n" + "12,0.125\r\n" * 50_000 + "1,x",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_line_and_the_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_too_many_units(read, monkeypatch):
    monkeypatch.setattr("bmiloop.readers.limits.MAX_UNITS", 1000)
    text = "unit,time_s\n" + "".join(f"{unit},1\n" for unit in range(1000))
    assert len(read(text).units) == 1000
    with pytest.raises(InputError, match="limit of 1,000 units"):
        read(text + "1000,1\n")


@settings(max_examples=40)
@given(st.sampled_from(",; "), st.text("10,;. \"'\n\r\t#e-é\u2028", max_size=30))
def test_any_text_gives_a_consistent_recording_or_a_message(read, separator, body):
    with contextlib.suppress(InputError):
        recording = read(f"unit{separator}time_s\n{body}")
        assert len(spikes_of(recording)) == sum(recording.spike_counts)
