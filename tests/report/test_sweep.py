import json

import pytest

from support.cli import bmiloop, sets
from support.cortex import SMALL

pytestmark = pytest.mark.long


def sweep_plasticity(folder, seeds, *options):
    varied = "--vary", "sim.plasticity=true,false"
    bmiloop("sweep", "demo", *options, *varied, "--seeds", seeds, "--out", folder)
    return json.loads((folder / "results.json").read_text())["settings"]


def test_each_value_is_tried_with_each_seed(tmp_path):
    blocks = '[{kind="rest", duration_s=20}, {kind="bmi", duration_s=90}]'
    keys = sets(SMALL | {"blocks": blocks, "sim.learning_time_s": 5, "draw.max_hz": 15})
    found = sweep_plasticity(tmp_path / "s", 1, *keys)
    assert [(row["runs"], row["learned"]) for row in found] == [(1, 1), (1, 0)]


@pytest.mark.timeout(1800)
def test_the_demo_learns_with_plasticity_and_not_without(tmp_path):
    learning, control = sweep_plasticity(tmp_path / "s", 6)
    assert learning["learned"] >= 4  # about one seed in five fails; which, depends on the processor
    assert control["learned"] == 0
