"""When a quiet or lost unit of the target vetoes a window."""

import pytest

from bmiloop.engine.reading import QuietMember, Reading
from bmiloop.engine.rule import make_goal
from bmiloop.engine.silence import LOST, UNIT_UNPROVEN, SilenceVeto
from bmiloop.protocol.schema import Block
from support.bench import protocol
from support.reference import S


def veto_of(members, side, contingency="normal", wins_s=(), **keys):
    experiment = protocol(veto=keys)
    silence = SilenceVeto(experiment)
    for time_s in wins_s:
        silence.note_win(time_s * S)
    reading = Reading(9 * S, 0, 0.0, None, True, False, {"e": True}, tuple(members))
    block = Block(kind="bmi", contingency=contingency)
    return silence.apply(reading, block, make_goal(experiment, side, 10)).veto


@pytest.mark.parametrize(
    ("side", "contingency", "harmless_sign"),
    [
        ("above", "normal", 1),
        ("below", "normal", -1),
        ("above", "omission", -1),
        ("below", "omission", 1),
        ("band", "normal", None),
        ("both", "normal", None),
    ],
)
@pytest.mark.parametrize("sign", [1, 0, -1])
def test_a_lost_unit_vetoes_unless_its_spikes_could_only_have_helped(
    side, contingency, harmless_sign, sign
):
    lost = [QuietMember(sign, 0, is_lost=True)]
    assert veto_of(lost, side, contingency) == (None if sign == harmless_sign else LOST)
    assert veto_of(lost, side, contingency, silent_ms=0) is None


@pytest.mark.parametrize(
    ("last_spikes_ns", "wins_s", "side", "veto"),
    [
        ([2 * S - 1, 8 * S], [1, 2, 4], "below", UNIT_UNPROVEN),
        ([2 * S, 8 * S], [1, 2, 4], "below", None),
        ([0], [4], "below", None),
        ([0], [2, 4], "band", None),  # where silence does not earn
    ],
)
def test_silence_earns_twice_for_each_spike(last_spikes_ns, wins_s, side, veto):
    members = [QuietMember(1, time_ns, is_lost=False) for time_ns in last_spikes_ns]
    assert veto_of(members, side, wins_s=wins_s) == veto
