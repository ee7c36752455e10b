"""Under a released version of the rules, the engine must decide exactly as that release did."""

import json

import pytest

from bmiloop.engine.engine import Engine
from bmiloop.engine.versions import RULES_VERSION
from bmiloop.errors import BmiloopError
from support.bench import protocol
from support.promises import RELEASES
from support.scenarios import Scenario, digest

DECIDED = json.loads((RELEASES / "0.1.0" / "decisions.json").read_text())
QUICK = range(80)


@pytest.mark.parametrize(
    "seed",
    [n if n in QUICK else pytest.param(n, marks=pytest.mark.long) for n in map(int, DECIDED)],
)
def test_rules_1_decide_as_release_0_1_0_did(seed):
    assert digest(Scenario(seed, rules_version=1).run()) == DECIDED[str(seed)]


@pytest.mark.parametrize("rules_version", [0, RULES_VERSION + 1])
def test_unknown_rules_are_refused(rules_version):
    with pytest.raises(BmiloopError, match=f"version {rules_version} of the rules.*Upgrade"):
        Engine(protocol(), 0, rules_version)
