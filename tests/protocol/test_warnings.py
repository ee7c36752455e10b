import numpy as np
import pytest

from bmiloop.messages import Refusal
from bmiloop.protocol import load_protocol
from bmiloop.protocol.load import shipped_protocols
from bmiloop.protocol.warnings import find_warnings
from support.bench import Bench, poisson_train, protocol

OMISSION = {"blocks": [{"kind": "bmi", "contingency": "omission"}], "threshold_hz": 900}
OBSERVATION = {"blocks": [{"kind": "observation"}], "observation": {"rewards_per_min": 55}}


@pytest.mark.parametrize("name", shipped_protocols())
def test_no_shipped_protocol_has_a_warning(name):
    assert list(find_warnings(load_protocol(name))) == []


@pytest.mark.parametrize("iti_ms", [0, 500, 600, 700, 900, 901, 1000])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"rule": {"hold_ms": 300}},
        {"rule": {"hold_ms": 250}},
        {"reward": {"delay_ms": 400}},
        {"reward": {"min_interval_ms": 0, "pulse_ms": 500}},
        {"blocks": [{"kind": "bmi", "contingency": "extinction"}]},
        OMISSION | {"rule": {"limit_ms": 400}},
        OBSERVATION,
    ],
    ids=str,
)
def test_there_is_a_warning_exactly_if_the_engine_refuses_a_tireless_neuron(keys, iti_ms):
    bench = Bench(iti_ms=iti_ms, **keys)
    bench.feed_trains(
        60 if keys is OBSERVATION else 5, poisson_train(np.random.default_rng(0), 90, 0, 60)
    )
    assert bool(list(find_warnings(bench.engine.protocol))) == bool(bench.all(Refusal))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reward": {"max_count": 0}}, "no trial will run"),
        ({"blocks": [{"kind": "bmi", "contingency": "degraded", "free_per_min": 61}]}, "allows 60"),
        ({"blocks": [{"kind": "movement"}]}, "no hand"),
        ({"blocks": [{"kind": "movement"}], "reward": {"min_interval_ms": 5000}}, "3900 ms apart"),
    ],
)
def test_a_protocol_that_cannot_pay_says_why(keys, words):
    assert words in next(find_warnings(protocol(**keys), may_have_hand=False))
