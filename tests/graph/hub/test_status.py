"""The status that the operator is given."""

from bmiloop.graph.hub.status import StatusBoard
from bmiloop.messages import Health, Phase, Tick
from support.bench import Bench, spikes
from support.reference import S


def test_it_has_the_engine_s_alarms_and_a_well_part_s_text_as_a_remark():
    bench, remark = Bench(target="random"), Health("source", "ok", "A Cerebus.")
    board = StatusBoard(bench.engine)
    for message in (remark, Health("a", "ok"), Health("b", "alarm", "!"), spikes(S)):
        for entry in (message, *bench.feed(message)):
            board.notice(entry)
    status = board.status()
    assert ([alarm.part for alarm in status.alarms], status.remarks) == (["b", "target"], [remark])
    assert (status.tick, status.phase) == (bench.all(Tick)[-1], bench.all(Phase)[-1])
