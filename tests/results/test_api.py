"""`bmiloop.analyze`, as a notebook calls it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bmiloop
from bmiloop.results.keywords import read_keywords
from bmiloop.results.options import Options
from support.cli import write_table


@pytest.fixture
def spikes(tmp_path):
    (tmp_path / "blocks.csv").write_text("kind,start_s,stop_s\nrest,0,20\nbmi,20,80")
    return write_table(tmp_path / "spikes.csv", {"1": 5, "2": 5}, duration_s=80)


@pytest.mark.long
def test_it_loads_late_never_loads_matplotlib_and_writes_nothing(spikes, tmp_path):
    script = """
import pkgutil, sys
import bmiloop

assert "analyze" in dir(bmiloop) and not {"scipy", "bmiloop.results"} & set(sys.modules)
for kind in ("conditioning", "states", "dictionary", "decoding"):
    assert bmiloop.analyze(kind, "spikes.csv", target=1, blocks="blocks.csv", resamples=20)
assert bmiloop.analyze("conditioning", ["spikes.csv"] * 2, target=1, blocks="blocks.csv")
for module in pkgutil.walk_packages(bmiloop.results.__path__, "bmiloop.results."):
    __import__(module.name)
print(sorted({"matplotlib", "bmiloop.report"} & set(sys.modules)))
"""
    before = set(tmp_path.rglob("*"))
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"[]"
    assert set(tmp_path.rglob("*")) == before


def test_one_path_may_come_in_any_form_and_several_make_a_cohort(spikes, tmp_path):
    def analyze(paths):
        return bmiloop.analyze("conditioning", paths, target=1, blocks=tmp_path / "blocks.csv")

    alone = analyze(spikes)
    assert alone["target"]["name"] == "1"
    assert analyze(str(spikes)) == analyze([spikes]) == analyze(tmp_path.glob("spikes.*")) == alone
    with pytest.warns(UserWarning, match=r"absent.csv was left out"):
        cohort = analyze([spikes, str(tmp_path / "absent.csv")])
    assert (cohort["sessions"], list(cohort["failed"])) == (["spikes.csv"], ["absent.csv"])
    index = alone["target"]["delta_fr_last_third"]
    assert cohort["target"]["delta_fr_last_third"]["values"] == [index]


@pytest.mark.parametrize(
    ("keywords", "fields"),
    [
        ({"target": np.int64(12), "during": 2}, {"target": "12", "during": "2"}),
        ({"units": range(1, 4)}, {"units": "1,2,3"}),
        ({"units": ["ch3#1", 7]}, {"units": "ch3#1,7"}),
        ({"units": "1-20,25"}, {"units": "1-20,25"}),
        ({"feature": "x_cm"}, {"features": ("x_cm",)}),
        ({"features": ["x", "y"]}, {"features": ("x", "y")}),
        ({"sample_rate": 30_000}, {"sample_rate_hz": 30_000.0}),
        ({"epochs": Path("epochs.csv"), "bin_ms": 2}, {"epochs": "epochs.csv", "bin_ms": 2.0}),
        ({"gpfa": False, "seed": None}, {"gpfa": False}),
    ],
)
def test_options_come_in_the_forms_that_python_has(keywords, fields):
    assert repr(read_keywords(keywords)) == repr((Options(**fields), None))


@pytest.mark.parametrize(
    ("kind", "paths", "options", "advice"),
    [
        ("learning", "S", {}, "no analysis learning. Choose from: conditioning, states"),
        ("states", [], {}, "list of paths is empty"),
        ("states", None, {}, "Give the path of a session or a recording, not a NoneType"),
        ("states", "absent", {}, "absent does not exist"),
        ("states", ["absent", "gone"], {}, "No session could be analysed"),
        ("states", "S", {"out": "report"}, "no option out. Choose from: target, side"),
        ("states", "S", {"resamples": 5}, "resamples must be a whole number from 20 to 100,000"),
        ("states", "S", {"seed": 1.5}, "seed must be a whole number"),
        ("states", "S", {"gpfa": "no"}, "gpfa must be True or False, not 'no'"),
        ("states", "S", {"units": []}, "units must be at least one unit"),
        ("states", "S", {"target": 1.0}, "target must be a name or a whole number"),
        ("states", "S", {"blocks": [(0, 1)]}, "blocks must be the path of a CSV file"),
        ("decoding", "S", {"bin_ms": 0.002}, "bin_ms must be from 0.1 to 60,000 ms"),
        ("decoding", "S", {"bin_ms": np.nan}, "bin_ms must be a number above 0"),
        ("decoding", "S", {"feature": "x", "features": "y"}, "are the same option"),
    ],
)
def test_a_mistake_is_named(kind, paths, options, advice):
    with pytest.raises(bmiloop.InputError, match=advice):
        bmiloop.analyze(kind, paths, **options)


def test_an_option_of_another_analysis_gets_a_warning(spikes):
    with pytest.warns(UserWarning, match="does not use --during"):
        bmiloop.analyze("states", spikes, during="rest")
