import csv
import io
from itertools import pairwise
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from bmiloop.readers.table.cells import split_line, split_rows

tables = st.lists(st.lists(st.text('a1é,;" \n', max_size=5), max_size=4), max_size=6)


def trimmed(row):
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@given(
    table=tables,
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    cuts=st.lists(st.integers(0, 60), max_size=5),
)
def test_what_the_csv_module_writes_is_read_back_however_it_is_cut(table, separator, quoting, cuts):
    file, expected = io.StringIO(), []
    for row in table:
        if trimmed(row):
            expected.append((file.getvalue().count("\n") + 1, trimmed(row)))
        csv.writer(file, delimiter=separator, quoting=quoting, lineterminator="\n").writerow(row)
    pieces = [file.getvalue()[start:stop] for start, stop in pairwise([0, *sorted(cuts), None])]

    assert expected == [
        (line, rows.cells(row))
        for rows in split_rows(Path("table"), pieces, separator, first_line=1)
        for row, line in enumerate(rows.line)
    ]


def test_a_space_separator_is_any_run_of_blanks():
    assert split_line('  a \t "b c"  ""  d ', " ") == ["a", "b c", "", "d"]


def test_a_quote_inside_a_cell_is_an_ordinary_character():
    assert split_line('5" screen, "a" ,b', ",") == ['5" screen', "a", "b"]
