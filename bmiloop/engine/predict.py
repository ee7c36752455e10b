"""What a threshold would earn. The real block logic and gate are run over past readings."""

from collections.abc import Callable, Sequence
from itertools import cycle

from bmiloop.engine.blocks import BlockContext
from bmiloop.engine.bmi import BmiLogic
from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import Goal
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.silence import SilenceVeto
from bmiloop.engine.threshold import Threshold
from bmiloop.engine.trials import Trials
from bmiloop.messages import Decision, Reward
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_PLAIN_BLOCK = Block(label="bmi", kind="bmi")


def block_to_predict(protocol: Protocol, label: str | None = None) -> Block:
    """The BMI block with this label, or else the protocol's first, or else a plain one."""
    blocks = [block for block in protocol.blocks if block.kind == "bmi"] or [_PLAIN_BLOCK]
    return next((block for block in blocks if block.label == label), blocks[0])


def predict_rewards(
    protocol: Protocol, block: Block, goal: Goal, readings: Sequence[Reading], seed: int
) -> list[Reward]:
    """The rewards that a session with this seed would pay, if these were its only BMI block.

    The goal stays fixed, the block lasts as long as the readings do, and the gate starts with
    nothing given. Nobody pauses, and the rig has no fault.
    """
    decisions: list[Decision] = []
    choose_direction = Chance(seed, "direction").below
    _run_block(protocol, block, goal, readings, seed, choose_direction, decisions.append)
    return [decision for decision in decisions if isinstance(decision, Reward)]


def count_hits(protocol: Protocol, goal: Goal, readings: Sequence[Reading]) -> int:
    """How often the cursor would reach its target, which is what an automatic threshold holds.

    A threshold should not depend on luck, so every win is due, and two targets take turns.
    """
    if protocol.reward.probability < 1:
        always = protocol.reward.model_copy(update={"probability": 1.0})
        protocol = protocol.model_copy(update={"reward": always})
    turns = cycle((0, 1))
    return _run_block(
        protocol, _PLAIN_BLOCK, goal, readings, 0, lambda _: next(turns), lambda decision: None
    )


def _run_block(
    protocol: Protocol,
    block: Block,
    goal: Goal,
    readings: Sequence[Reading],
    seed: int,
    choose_direction: Callable[[int], int],
    emit: Callable[[Decision], None],
) -> int:
    schedule, threshold, silence = Schedule(protocol), Threshold(protocol), SilenceVeto(protocol)
    schedule.block, threshold.goal = block, goal
    trials = Trials(protocol.iti_ns, choose_direction, emit)
    context = BlockContext(protocol, seed, schedule, trials, Gate(protocol.reward), emit)
    logic = BmiLogic(context, threshold, silence)
    for reading in readings:
        if reading.electrode_is_active:
            reading = silence.apply(reading, block, goal)
        if reading.in_outage:
            trials.end(reading.time_ns, "interrupted")
            continue
        if not trials.current:
            logic.begin_trial(reading, block)
        logic.judge(reading, block)
    return logic.hits
