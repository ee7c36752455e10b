"""What a threshold would earn. The real block logic and gate are run over past readings."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle

from bmiloop.engine.blocks import BlockContext
from bmiloop.engine.bmi import BmiLogic
from bmiloop.engine.chance import Chance
from bmiloop.engine.gate import Gate
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import Goal
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.silence import SilenceVeto
from bmiloop.engine.trials import Trials
from bmiloop.messages import Decision, Reward
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_PLAIN_BLOCK = Block(label="bmi", kind="bmi")


def block_to_predict(protocol: Protocol, label: str | None = None) -> Block:
    """The BMI block with this label, or else the protocol's first, or else a plain one."""
    blocks = protocol.find_block(label), *protocol.blocks
    return next((block for block in blocks if block and block.kind == "bmi"), _PLAIN_BLOCK)


def predict_rewards(
    protocol: Protocol, block: Block, goal: Goal, readings: Sequence[Reading], seed: int
) -> list[Reward]:
    """The rewards that a session with this seed would pay, if these were its only BMI block.

    The goal stays fixed, the block lasts as long as the readings do, and the gate starts with
    nothing given. Nobody pauses, and the rig has no fault.
    """
    decisions: list[Decision] = []
    choose_direction = Chance(seed, "direction").below
    _BlockRun(protocol, block, goal, seed, choose_direction, decisions.append).run(readings)
    return [decision for decision in decisions if isinstance(decision, Reward)]


class _BlockRun:
    """One BMI block at a fixed goal, with nothing else of a session around it."""

    def __init__(
        self,
        protocol: Protocol,
        block: Block,
        goal: Goal,
        seed: int,
        choose_direction: Callable[[int], int],
        emit: Callable[[Decision], None],
    ) -> None:
        schedule = Schedule(protocol)
        schedule.block, schedule.label = block, block.label
        self._block, self._goal = block, goal
        self._silence = SilenceVeto(protocol)
        self._trials = Trials(protocol.iti_ns, choose_direction, emit)
        context = BlockContext(protocol, seed, schedule, self._trials, Gate(protocol.reward), emit)
        self._logic = BmiLogic(context, lambda: goal, self._silence)

    def run(self, readings: Iterable[Reading]) -> int:
        """Go on through these readings, and give the number of hits so far."""
        block, trials, logic = self._block, self._trials, self._logic
        for reading in readings:
            if reading.electrode_is_active:
                reading = self._silence.apply(reading, block, self._goal)
            if reading.in_outage:
                trials.end(reading.time_ns, "interrupted")
                continue
            if not trials.current:
                logic.begin_trial(reading, block)
            logic.judge(reading, block)
        return logic.hits


class HitCounter(_BlockRun):
    """How often the cursor would reach its target, which is what an automatic threshold holds.

    A threshold should not depend on luck, so every win is due, and two targets take turns.
    """

    def __init__(self, protocol: Protocol, goal: Goal) -> None:
        if protocol.reward.probability < 1:
            always = protocol.reward.model_copy(update={"probability": 1.0})
            protocol = protocol.model_copy(update={"reward": always})
        turns = cycle((0, 1))
        super().__init__(protocol, _PLAIN_BLOCK, goal, 0, lambda _: next(turns), lambda _: None)
