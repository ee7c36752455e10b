"""Under a released version of the rules, the engine must decide exactly as that release did."""

import json

import pytest

from bmiloop.engine.engine import Engine
from bmiloop.engine.versions import RULES_VERSION
from bmiloop.errors import BmiloopError
from support.bench import protocol
from support.promises import RELEASES, VERSIONS
from support.scenarios import Scenario, digest

N_QUICK = 80
DECIDED = [
    pytest.param(
        VERSIONS[path.parent.name][1],
        int(seed),
        decided,
        id=f"{path.parent.name}-{seed}",
        marks=() if int(seed) < N_QUICK else pytest.mark.long,
    )
    for path in sorted(RELEASES.glob("*/decisions.json"))
    for seed, decided in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("rules_version", "seed", "decided"), DECIDED)
def test_a_release_s_rules_decide_as_it_did(rules_version, seed, decided):
    assert digest(Scenario(seed, rules_version=rules_version).run()) == decided


@pytest.mark.parametrize("rules_version", [0, RULES_VERSION + 1])
def test_unknown_rules_are_refused(rules_version):
    with pytest.raises(BmiloopError, match=f"version {rules_version} of the rules.*Upgrade"):
        Engine(protocol(), 0, rules_version)
