import pytest

from bmiloop.messages import BlockStart, BlockStop, Reward, Tick
from support.bench import Bench


def test_a_pause_stops_trials_and_the_blocks_clock_but_not_ticks_or_manual_rewards():
    bench = Bench(blocks=[{"kind": "bmi", "duration_s": 3}])
    bench.fire(50, until_s=1)
    bench.command("pause")
    bench.fire(50, until_s=5)
    bench.command("reward")
    bench.fire(50, until_s=11)
    bench.command("resume")
    bench.fire(50, until_s=20)
    assert bench.times_s(Reward) == [0.4, 5.0, 11.1, 12.6]
    assert bench.times_s(BlockStop) == [13.4]
    assert len(bench.all(Tick)) == 130


def test_a_protocol_can_wait_for_the_operator():
    bench = Bench(wait_for_operator=True)
    bench.fire(50, until_s=3)
    assert bench.command("next").kind == "rejected"
    assert {(tick.block, tick.rate_hz) for tick in bench.all(Tick)} == {(None, 50)}
    bench.command("start")
    bench.fire(50, until_s=4)
    assert bench.times_s(BlockStart) == bench.times_s(Reward) == [3.1]


def test_stop_ends_the_session_at_once():
    bench = Bench()
    bench.fire(0, until_s=1.25)
    bench.command("stop")
    assert bench.times_s(BlockStop) == [1.25]
    assert bench.fire(50, until_s=3) == []


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        *(("threshold", text) for text in ["", "0", "-5", "nan", "inf", "1e99", "22,5", "high"]),
        *(("reward", text) for text in ["0", "-1", "1.5", "long", "9" * 5000]),
        *(("target", text) for text in ["", "random", "z"]),
        ("note", " "),
        ("start", ""),
    ],
    ids=lambda text: text[:10],
)
def test_a_senseless_command_is_rejected_and_changes_nothing(name, argument):
    bench, untouched = Bench(), Bench()
    assert bench.command(name, argument).kind == "rejected"
    assert bench.fire(50, until_s=3) == untouched.fire(50, until_s=3)
    assert len(bench.all(Reward)) == 2
