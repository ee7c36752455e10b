"""A lab's own measure."""

from types import SimpleNamespace

import pytest

from bmiloop.errors import InputError
from bmiloop.messages import Tick
from support.digits import bench_of, play, ticks_of

CUSTOM = {"function": "mine", "units": "a,b"}


def install(monkeypatch, function):
    entry_point = SimpleNamespace(load=lambda: function)
    monkeypatch.setattr("bmiloop.engine.measure.installed", lambda group: {"mine": entry_point})


def test_its_count_is_rounded_and_a_failure_vetoes_the_tick(monkeypatch):
    install(
        monkeypatch, lambda counts: {8: 2**31, 9: 2**31 - 1}.get(counts[0], counts[0] / counts[1])
    )
    bench = play(bench_of("ab", custom=CUSTOM), "17898", "10113")
    assert [(tick.count, tick.veto) for tick in bench.all(Tick)] == [
        (1, None),
        (0, "function failed"),
        (0, "function failed"),
        (2**31 - 1, None),
        (0, "function failed"),
    ]
    assert (ticks_of(bench), bench.engine.state().target) == ([3], "mine(a, b)")


def test_a_threshold_is_fitted_to_the_ticks_in_which_it_did_not_fail(monkeypatch):
    install(monkeypatch, lambda counts: counts[0] // counts[1])
    blocks = [{"kind": "rest", "duration_s": 20}, {"kind": "bmi"}]
    bench = bench_of("ab", custom=CUSTOM, threshold_hz="baseline", blocks=blocks)
    play(bench, ("1" * 79 + "7" + "9" * 20) * 2 + "1", ("1" * 80 + "0" * 20) * 2 + "1")
    assert bench.engine.state().threshold_hz == 70


def test_one_that_is_not_installed_is_named(monkeypatch):
    install(monkeypatch, min)
    with pytest.raises(InputError, match=r"yours, which is not installed.*There are: mine"):
        bench_of("ab", custom=CUSTOM | {"function": "yours"})


def test_its_failure_is_the_veto_that_is_logged_even_on_a_silent_electrode(monkeypatch):
    install(monkeypatch, lambda counts: counts[0] / counts[1])
    bench = play(bench_of("ab", custom=CUSTOM, veto={"silent_ms": 100}), "0", "0")
    assert bench.all(Tick)[0].veto == "function failed"
