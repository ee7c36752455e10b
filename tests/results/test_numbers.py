from dataclasses import dataclass

import numpy as np
import pytest

from bmiloop.analysis import NotEnoughData
from bmiloop.errors import InputError
from bmiloop.results.numbers import Detail, IfKnown, Results
from bmiloop.results.parts import Part, Skipped, try_part


@dataclass(frozen=True)
class Rates:
    rates_hz: np.ndarray
    verdict: bool | None
    raster: Detail[np.ndarray]
    index: IfKnown[float | Skipped]


@dataclass(frozen=True)
class Several(Results):
    parts: list[Part[Rates]]

    def claims(self):
        return {"faster": True, "sooner": None}

    def entries(self):
        return {part.title: part for part in self.parts}


def fail(error):
    raise error


def test_results_become_plain_numbers_with_a_reason_for_all_that_was_skipped():
    rates_hz = np.array([2.0, np.nan])
    parts = [
        Part("whole", Rates(rates_hz, np.True_, rates_hz, np.float64(0.5))),
        Part("unknown", Rates(rates_hz, None, rates_hz, None)),
        Part("halfway", Rates(rates_hz, None, rates_hz, Skipped("no rewards."))),
        try_part("none", fail, NotEnoughData("no blocks.")),
    ]
    expected = {
        "claims": {"faster": True, "sooner": None},
        "whole": {"rates_hz": [2.0, None], "verdict": True, "index": 0.5},
        "unknown": {"rates_hz": [2.0, None], "verdict": None},
        "halfway": {"rates_hz": [2.0, None], "verdict": None},
        "skipped": {"halfway": "no rewards.", "none": "no blocks."},
    }
    assert repr(Several(parts).numbers()) == repr(expected)  # repr tells NumPy's types apart


def test_bad_input_is_an_error_and_not_a_skipped_part():
    with pytest.raises(InputError, match="no column"):
        try_part("words", fail, InputError("no column x"))
