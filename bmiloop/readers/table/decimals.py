"""Decimal text to whole nanoseconds, exactly: a float would move spikes across a window's edge."""

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import MAX_TIME_NS
from bmiloop.jit import inlined, lean_kernel
from bmiloop.readers.table.cells import Bytes, Column

# What a cell turned out to be.
NUMBER = 0
ONE_GROUP = 1  # such as 1,234: read as 1234, but it would be 1.234 if the comma were decimal
TOO_LARGE = 2
NOT_A_NUMBER = 3

_ZERO, _NINE, _PLUS, _MINUS, _DOT, _COMMA, _SPACE, _APOSTROPHE, _LOWER_E, _UPPER_E = b"09+-., 'eE"
_MAX_EXPONENT = 1_000_000  # more than a row has digits, so larger ones give the same result
_SAFE_DIGITS = len(str(MAX_TIME_NS)) - 1


def parse_decimals(column: Column, mark: str, ns_digits: int) -> tuple[Int64s, Bytes]:
    """Each cell times 10 ** ns_digits, rounded down, and what kind of cell it is.

    `mark` is the decimal mark, "." or ",". The other one, a space or an apostrophe may separate
    thousands.
    """
    values = np.zeros(len(column.start), np.int64)
    kinds = np.full(len(column.start), NOT_A_NUMBER, np.uint8)
    _parse(*column, ord(mark), ns_digits, values, kinds)
    return values, kinds


@lean_kernel
def _parse(
    text: Bytes,
    starts: Int64s,
    stops: Int64s,
    mark: int,
    ns_digits: int,
    values: Int64s,
    kinds: Bytes,
) -> None:
    """Fill `values` and `kinds`. A cell that is no number is left as it was: NOT_A_NUMBER."""
    other_mark = _DOT + _COMMA - mark
    for row in range(len(starts)):
        at, stop = starts[row], stops[row]
        value = _parse_plain(text, at, stop, mark, ns_digits)
        if value >= 0:
            values[row], kinds[row] = value, NUMBER
            continue

        negative = at < stop and text[at] == _MINUS
        if negative or (at < stop and text[at] == _PLUS):
            at += 1

        # The whole part, in groups of three digits if it is grouped at all.
        digits_start = at
        whole_digits = run = 0  # `run` counts the digits since the last thousands separator
        groups = grouper = 0  # how many such separators there were, and which character
        while at < stop:
            byte = text[at]
            if _ZERO <= byte <= _NINE:
                whole_digits += 1
                run += 1
            elif groups and byte == grouper and run == 3:
                groups, run = groups + 1, 0
            elif groups or not 1 <= run <= 3 or text[digits_start] == _ZERO:
                break
            elif byte == other_mark or byte == _SPACE or byte == _APOSTROPHE:  # noqa: SIM109
                groups, run, grouper = 1, 0, byte
            else:
                break
            at += 1

        has_mark = at < stop and text[at] == mark
        if has_mark:
            at += 1
        fraction_start = at
        while has_mark and at < stop and _ZERO <= text[at] <= _NINE:
            at += 1
        digits_stop = at
        if (groups and run != 3) or (not whole_digits and at == fraction_start):
            continue

        exponent = 0
        if not groups and at + 1 < stop and (text[at] == _LOWER_E or text[at] == _UPPER_E):
            sign = -1 if text[at + 1] == _MINUS else 1
            has_sign = at + 2 < stop and (sign < 0 or text[at + 1] == _PLUS)
            at += 2 if has_sign else 1
            while at < stop and _ZERO <= text[at] <= _NINE:
                if exponent < _MAX_EXPONENT:
                    exponent = exponent * 10 + text[at] - _ZERO
                at += 1
            exponent *= sign
        if at < stop:
            continue

        # Take digits down to the nanosecond, with zeros once they run out.
        wanted = whole_digits + exponent + ns_digits
        value, inexact = 0, False
        for at in range(digits_start, digits_stop):
            if _ZERO <= text[at] <= _NINE:
                if wanted > 0 and value <= MAX_TIME_NS // 10:
                    value = value * 10 + text[at] - _ZERO
                    wanted -= 1
                elif text[at] != _ZERO:
                    inexact = True
        while wanted > 0 and 0 < value <= MAX_TIME_NS // 10:
            value *= 10
            wanted -= 1

        if value > MAX_TIME_NS or (value and wanted > 0):
            kinds[row] = TOO_LARGE
        else:
            if negative and inexact:
                value += 1  # rounding down takes a negative number away from zero
            values[row] = -value if negative else value
            one_group = groups == 1 and grouper == other_mark and not has_mark
            kinds[row] = ONE_GROUP if one_group else NUMBER


@inlined
def _parse_plain(text: Bytes, start: int, stop: int, mark: int, ns_digits: int) -> int:
    """Read a number such as 12.345 in one pass. Give -1 if it needs any more thought than that."""
    value, mark_at = 0, -1
    for at in range(start, stop):
        byte = text[np.uint64(at)]  # An unsigned index spares numba its test for a negative one.
        if _ZERO <= byte <= _NINE:
            value = value * 10 + byte - _ZERO
        elif byte == mark and mark_at < 0:
            mark_at = at
        else:
            return -1
    whole_digits = (stop if mark_at < 0 else mark_at) - start
    zeros = ns_digits - (0 if mark_at < 0 else stop - mark_at - 1)
    if whole_digits == 0 or whole_digits + ns_digits > _SAFE_DIGITS or zeros < 0:
        return -1
    for _ in range(zeros):
        value *= 10
    return value
