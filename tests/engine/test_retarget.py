"""The operator's choice of target: trying one, drawing again, and changing an ensemble."""

import numpy as np
import pytest

from bmiloop.messages import Reward, UsedElectrodes
from support.bench import Bench, poisson_train
from support.reference import MS, S

EVEN = range(0, 60 * S, 100 * MS)
RESTING = [{"kind": "rest"}, {"kind": "bmi"}]


def after_a_baseline(units, **keys):
    bench = Bench(units, blocks=RESTING, **keys)
    bench.feed_trains(2, *[EVEN] * len(units))
    return bench


def test_a_tried_candidate_does_not_forfeit_the_draw_which_never_gives_the_same_twice():
    bench, drawn = after_a_baseline("abcd", target="random"), ["a"]
    bench.feed(UsedElectrodes(("d",)))
    bench.command("target", "a")
    for _ in range(30):
        assert bench.command("target", "random").text.endswith("(drawn at random).")
        drawn.append(bench.engine.state().target)
        assert drawn[-1] != drawn[-2]
    assert set(drawn) == {"a", "b", "c"}


def test_the_only_eligible_unit_is_drawn_again_and_with_none_the_target_stays():
    bench = after_a_baseline("a")
    assert bench.command("target", "random").kind == "target"
    bench.feed(UsedElectrodes(("a",)))
    assert "The target stays" in bench.command("target", "random").text
    assert bench.engine.state().target == "a"


def test_a_new_target_gets_a_threshold_of_its_own():
    rng = np.random.default_rng(0)
    trains = poisson_train(rng, 4, 0, 90), poisson_train(rng, 60, 0, 90)
    bench = Bench(
        "ab", threshold_hz="baseline", blocks=[{"kind": "rest", "duration_s": 30}, RESTING[1]]
    )
    bench.feed_trains(40, *trains)
    bench.command("target", "b")
    bench.feed_trains(70, *trains)
    # At the slow unit's threshold, the fast one would earn all 20 that there is time for.
    assert 2 <= sum(time_s > 40 for time_s in bench.times_s(Reward)) <= 11


def test_an_ensemble_s_members_are_named_a_side_at_a_time_or_drawn_again():
    bench = after_a_baseline("abcdef", ensemble={"up": "a,b", "down": "c"})
    bench.command("set", "ensemble.down=d,e")
    bench.command("set", "ensemble.up=c")
    assert bench.engine.state().members == {"c": 1, "d": -1, "e": -1}
    bench.command("target", "random")
    members = bench.engine.state().members
    assert (set(members), list(members.values())) == ({"a", "b", "f"}, [1, -1, -1])


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (("target", "b"), "set ensemble.up="),
        (("set", "ensemble.up=b"), "on both sides"),
        (("set", "ensemble.down=[]"), "must have both up and down"),
        (("set", "ensemble.up=a,z"), "not one of the source's units"),
    ],
)
def test_an_ensemble_that_could_not_be_is_refused(command, reason):
    bench = after_a_baseline("ab", ensemble={"up": "a", "down": "b"})
    assert reason in bench.command(*command).text
    assert bench.engine.state().members == {"a": 1, "b": -1}


def test_an_ensemble_with_no_electrodes_left_can_be_named():
    bench = Bench("ab", ensemble={"up": "random", "down": "random"})
    bench.feed(UsedElectrodes(("a", "b")))
    bench.feed_trains(1, EVEN, EVEN)
    assert bench.alarms == ["target"]
    bench.command("set", "ensemble.up=b ensemble.down=a")
    assert (bench.alarms, bench.engine.state().target) == ([], "b - a")


def test_the_first_rules_still_refuse_to_draw_again():
    assert after_a_baseline("ab", rules_version=1).command("target", "random").kind == "rejected"
