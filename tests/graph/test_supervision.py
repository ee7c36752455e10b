"""The supervisor's decisions, one review at a time."""

import pytest
from msgspec.structs import replace

from bmiloop.engine.engine import Engine
from bmiloop.errors import BmiloopError
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.graph.supervision import ForceOutputsLow, Kill, ProcessState, Say, Start, Supervision
from bmiloop.graph.wire import ENGINE, RECORDER, Reply
from bmiloop.messages import Tick
from support.bench import protocol

ALIVE, ENDED, CRASHED = (
    ProcessState(True),
    ProcessState(False),
    ProcessState(False, BmiloopError("Oh.")),
)
STARTING = StatusBoard(Engine(protocol(), 0)).status()
RESTART = [Kill(ENGINE), ForceOutputsLow(), Kill(RECORDER, 0.15), Start(ENGINE), Start(RECORDER)]


def reply(state="running", tick_ns=1, **unheard_s):
    tick = Tick(tick_ns, None, None, 0, 0, 0, 0, 0)
    status = replace(STARTING, state=state, tick=tick)
    return Reply(0, status, 0, {RECORDER: 0, "source": 0} | unheard_s)


def review(supervision, now_s, answer, **states):
    processes = dict.fromkeys([ENGINE, RECORDER, "source"], ALIVE) | states
    return list(supervision.review(processes, answer, now_s))


def started(waits_for_remote=False):
    supervision = Supervision([RECORDER, "source"], "S", waits_for_remote)
    assert supervision.start(100) == [Start(ENGINE), Start(RECORDER), Start("source")]
    return supervision


@pytest.fixture
def begun():
    supervision = started()
    assert review(supervision, 102, reply()) == []
    assert (supervision.has_begun, supervision.is_over) == (True, False)
    return supervision


@pytest.mark.parametrize("name", [ENGINE, RECORDER, "source"])
def test_a_failure_before_the_session_begins_is_not_retried(name):
    with pytest.raises(BmiloopError, match="Oh"):
        review(started(), 101, reply("starting"), **{name: CRASHED})


def test_a_rig_has_three_minutes_to_start_unless_it_waits_for_another_machine():
    assert review(started(), 280, reply("starting")) == []
    assert review(started(waits_for_remote=True), 9000, reply("starting")) == []
    with pytest.raises(BmiloopError, match="not ready after 180 s"):
        review(started(), 280.1, reply("starting"))


def test_the_outputs_go_low_at_each_silence_and_the_engine_is_replaced_after_ten_in_a_row(begun):
    for answer in [None] * 10 + [reply()] + [None] * 10:
        assert review(begun, 9000, answer) == ([] if answer else [ForceOutputsLow()])
    frozen = Say("The engine froze. Restarting it.")
    assert review(begun, 9000, None) == [ForceOutputsLow(), frozen, *RESTART]
    assert review(begun, 9180, None) == [ForceOutputsLow()]  # the new one is still starting
    assert review(begun, 9181, None) == [ForceOutputsLow(), frozen, *RESTART]


def test_it_gives_up_after_three_restarts_with_no_tick_between(begun):
    for tick_ns in (1, 1, 1, 2, 2, 2):
        review(begun, 103, reply(tick_ns=tick_ns))
        orders = review(begun, 103, None, engine=CRASHED)
        assert orders == [ForceOutputsLow(), Say("Oh. Restarting it."), *RESTART]
    with pytest.raises(BmiloopError, match=r"Oh\. Mend that, then run: bmiloop resume S"):
        review(begun, 103, None, engine=CRASHED)


def test_a_process_that_is_silent_for_five_seconds_is_replaced_and_given_time_to_start(begun):
    assert review(begun, 110, reply(source=5)) == []
    frozen = [Say("The source froze. Restarting it."), Kill("source"), Start("source")]
    assert review(begun, 110, reply(source=5.1)) == frozen
    assert review(begun, 290, reply(source=185)) == []
    assert review(begun, 291, reply(source=186)) == frozen


def test_a_recorder_that_is_replaced_after_a_rescue_is_given_time_to_start(begun):
    assert begun.restart_recorder(110) == [Kill(RECORDER), Start(RECORDER)]
    assert review(begun, 111, reply(recorder=9)) == []


def test_a_process_that_keeps_crashing_is_restarted_once_a_second(begun):
    crashed = [Say("Oh. Restarting it."), Kill("source"), Start("source")]
    assert review(begun, 110, reply(), source=CRASHED) == crashed
    assert review(begun, 111, reply(source=1), source=CRASHED) == []
    assert review(begun, 111.1, None, source=CRASHED) == [ForceOutputsLow(), *crashed]


def test_a_process_that_ends_well_is_restarted_only_if_the_engine_goes_on(begun):
    ended = [Say("The source ended. Restarting it."), Kill("source"), Start("source")]
    for now_s in (110, 120):
        assert review(begun, now_s, reply(), source=ENDED) == []
        assert review(begun, now_s, None, source=ENDED) == [ForceOutputsLow()]
        assert review(begun, now_s, reply(), source=ENDED) == ended


def test_once_the_session_has_finished_only_the_recorder_is_kept_alive(begun):
    orders = review(begun, 110, reply("finished"), source=CRASHED, recorder=CRASHED)
    assert orders == [Say("Oh. Restarting it."), Kill(RECORDER), Start(RECORDER)]
    with pytest.raises(BmiloopError, match="Oh"):
        review(begun, 110, None, engine=CRASHED)


def test_an_engine_that_ends_well_ends_the_session(begun):
    assert review(begun, 110, None, engine=ENDED) == [ForceOutputsLow()]
    assert begun.is_over


def test_an_engine_that_keeps_freezing_before_its_first_tick_is_given_up_on(begun):
    with pytest.raises(BmiloopError, match=r"^The engine froze\. Mend that"):
        for _ in range(4):
            review(begun, 103, Reply(0, STARTING, 0, {}))
            orders = [review(begun, 103, None) for _ in range(11)]
            assert orders[-1][2:] == RESTART
