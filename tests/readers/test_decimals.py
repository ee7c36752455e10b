import re
from decimal import Decimal
from fractions import Fraction
from math import floor

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bmiloop.clock import MAX_TIME_NS
from bmiloop.readers.table.cells import Column
from bmiloop.readers.table.decimals import NOT_A_NUMBER, NUMBER, TOO_LARGE, parse_decimals

decimals = st.builds(
    "{}{}.{}{}".format,
    st.sampled_from(["", "+", "-"]),
    st.integers(0, 10**10),
    st.text("0123456789", max_size=22),
    st.sampled_from(["", "", "e0", "E+02", "e-3", "e-25", "e12"]),
)


def parse(cell, mark=".", ns_digits=9):
    text = np.frombuffer(bytearray(cell.encode()), np.uint8)
    column = Column(text, np.array([0]), np.array([len(text)]))
    values, kinds = parse_decimals(column, mark, ns_digits)
    return int(values[0]), kinds[0]


@given(decimals, st.sampled_from(".,"), st.sampled_from([6, 9]))
@example("1688252801.471195295", ".", 9)
@example("1.5E-03", ",", 9)
@example("-0.0000000001", ".", 9)
@example("0.29999999999999999", ".", 9)
@example("9223372036.854775808", ".", 9)
@example(".5", ".", 6)
@example("0e99", ".", 9)
def test_decimals_convert_exactly_and_round_down(cell, mark, ns_digits):
    exact = Fraction(Decimal(cell)) * 10**ns_digits
    expected = (floor(exact), NUMBER) if abs(exact) < MAX_TIME_NS + 1 else (0, TOO_LARGE)
    assert parse(cell.replace(".", mark), mark, ns_digits) == expected


@settings(max_examples=300)
@given(st.text("01.+-eEx", max_size=6))
def test_nothing_else_is_a_number(cell):
    is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell)
    assert (parse(cell)[1] != NOT_A_NUMBER) == bool(is_number)


@pytest.mark.parametrize(
    ("cell", "mark"),
    [("1,234,567.5", "."), ("1.234.567,5", ","), ("1 234 567,5", ","), ("1'234'567.5", ".")],
)
def test_thousands_separators(cell, mark):
    assert parse(cell, mark) == (1_234_567_500_000_000, NUMBER)


@pytest.mark.parametrize("cell", ["1,23", "1,2345", "0,123", "1234,567", "1,234 567", "1,234e3"])
def test_commas_that_cannot_separate_thousands(cell):
    assert parse(cell)[1] == NOT_A_NUMBER


def test_exponents_too_long_for_an_integer():
    assert parse("1e" + "9" * 30)[1] == TOO_LARGE
    assert parse("-1e-" + "9" * 30) == (-1, NUMBER)
