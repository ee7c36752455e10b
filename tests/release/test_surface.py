"""A program written against a release must keep working. Add to the surface; never take away."""

import json

import pytest

from bmiloop.protocol import load_protocol
from bmiloop.rig.device import NoDevice
from bmiloop.rig.source import Setup, Source
from support.promises import RELEASES, public_surface


def breaks(released, present):
    """Each released name that is gone, or can no longer be used as it was."""
    return [
        f"{name}: was {use}, is {present.get(name, 'gone')}"
        for name, use in released.items()
        if name not in present or not _still_serves(name, use, present[name])
    ]


def _still_serves(name, old, new):
    if name.startswith("option ") and old[-1]:  # One that was required need not stay so.
        return old[:-1] == new[:-1]
    if not (name.startswith("python ") and old is not None and new is not None):
        return old == new
    added = [parameter for parameter in new if parameter not in old]
    positional = [parameter for parameter in old if not parameter.startswith("*")]
    return (
        set(old) <= set(new)
        and new[: len(positional)] == positional
        and all("=" in parameter for parameter in added)
    )


@pytest.mark.parametrize(
    "path", sorted(RELEASES.glob("*/surface.json")), ids=lambda p: p.parent.name
)
def test_every_released_option_key_and_name_still_works(path):
    assert breaks(json.loads(path.read_text()), public_surface()) == []


@pytest.mark.parametrize(
    ("now", "is_a_break"),
    [
        (["trains", "bin_ns=5"], False),
        (["trains", "bin_ns=5", "rng=None"], False),
        (["trains", "bin_ns=5", "rng"], True),
        (["trains", "rng=None", "bin_ns=5"], True),
        (["trains_ns", "bin_ns=5"], True),
        (["trains", "bin_ns=2"], True),
    ],
)
def test_only_an_optional_parameter_at_the_end_is_no_break(now, is_a_break):
    assert bool(breaks({"python f": ["trains", "bin_ns=5"]}, {"python f": now})) == is_a_break


def test_a_driver_still_has_the_attributes_that_its_base_class_gave_it():
    class Mine(Source):
        def read(self):
            return []

    setup = Setup("mine://", load_protocol("bmi-only"))
    assert vars(Mine(setup)).keys() >= {"setup", "units", "guard_ns", "greeting"}
    assert NoDevice(setup).setup is setup
