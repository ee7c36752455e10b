"""Seeded kills, freezes, delays, lost frames and bad targets, on virtual time.

To run one schedule again: pytest tests/graph/test_virtual_faults.py --fault-seed 1234
"""

import pytest

from support.virtual.faults import FIRST_AILING_SEED, Ordeal
from support.virtual.promises import PROMISES

# Schedules that once broke a promise: a backlog to a new engine, holes among the frames that wait
# for a greeting, a lost `Go`, a second reward while the first is unrecorded, and a backlog after
# lost frames that was taken for a reset of the clock. The last showed no alarm after a freeze.
ONCE_FAILED = [432, 609, 700, 202, 590, 790, 343, 665, 478, 613, 9769, 7631, 2109]
ONCE_FAILED += [3348, 5253]  # the engine dies while a win waits for the gate


def pytest_generate_tests(metafunc):
    if "seeds" in metafunc.fixturenames:
        one = metafunc.config.getoption("--fault-seed")
        quick = [range(first, first + 10) for first in range(0, 100, 10)] + [ONCE_FAILED]
        quick += [range(FIRST_AILING_SEED + n, FIRST_AILING_SEED + n + 5) for n in range(0, 10, 5)]
        long = [range(first, first + 250) for first in range(0, 12_000, 250)]
        cases = [*quick, *(pytest.param(seeds, marks=pytest.mark.long) for seeds in long)]
        metafunc.parametrize("seeds", cases if one is None else [[one]], ids=str)


def test_every_promise_holds_through_the_faults(seeds):
    for seed in seeds:
        ordeal = Ordeal(seed)
        try:
            ordeal.run()
            for promise in PROMISES:
                promise(ordeal)
        except Exception as error:
            error.add_note("\n".join([f"Run it again with --fault-seed {seed}", *ordeal.story]))
            raise


def test_a_seed_gives_the_same_session_every_time():
    first, second, other = (Ordeal(seed).run() for seed in (3, 3, 4))
    assert first.story == second.story != other.story
    assert first.rig.valve.openings == second.rig.valve.openings != []
    assert repr(first.rig.disk.log) == repr(second.rig.disk.log)
