"""A protocol as a whole: its top keys, its blocks, and what must hold between its tables."""

import re
from collections import Counter
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from bmiloop.clock import NS_PER_MS, round_up_to_step
from bmiloop.messages import BlockKind, Side
from bmiloop.protocol.conditions import (
    MAX_THRESHOLD_HZ,
    RANDOM_TARGET,
    Contingency,
    CustomSettings,
    EnsembleSettings,
    RateHz,
    RuleSettings,
    StimulationSettings,
    ToneSettings,
    VetoSettings,
    WordSettings,
)
from bmiloop.protocol.dotted import flatten, put
from bmiloop.protocol.explain import explain_invalid
from bmiloop.protocol.keys import TARGET_KEYS, drop_other_size, why_not_for_a_block
from bmiloop.protocol.reward import RewardSettings
from bmiloop.protocol.section import Milliseconds, Name, Positive, Section
from bmiloop.protocol.sim import SimSettings
from bmiloop.protocol.tables import (
    AccelerationSettings,
    AutoSettings,
    DrawSettings,
    HandSettings,
    MovementSettings,
    ObservationSettings,
)
from bmiloop.protocol.voltage import DetectSettings, RawSettings

_REPEAT = re.compile(r"(.*) \(\d+\)", re.DOTALL)  # the label of a block that is run again


class Block(Section):
    """`[[blocks]]`: one stretch of a session, with its task, its length and its contingency.

    A protocol has one or more, which run in order. A block ends after `duration_s`, after so many
    successful `trials`, or on the operator's `next`, whichever comes first. In `--set`, a block
    goes by its label: `blocks.bmi.duration_s=300`.
    """

    label: Name
    """The block's name, which no other block may have. If it is left out, it is the kind."""
    kind: BlockKind
    """In `"movement"`, the cursor follows the hand and a completed reach is rewarded. In
    `"observation"`, the cursor is placed at random on every tick and rewards come at random. In
    `"bmi"`, the cursor follows the target's rate and is rewarded at the threshold. `"rest"` has no
    cursor, and only manual rewards.
    """
    duration_s: Positive | None = None
    """The block ends after this long."""
    trials: Annotated[int, Field(ge=1)] | None = None
    """The block ends after this many successful trials. A rest has none."""
    contingency: Contingency = "normal"
    """What a hit earns, in a BMI block. `"normal"`: a reward. `"extinction"`: nothing.
    `"omission"`: a hit ends the trial as `omitted`, and a trial that runs to `rule.limit_ms` is
    rewarded, if all of it was seen. `"degraded"`: nothing, while free rewards come at random.
    `"reversal"`: the other side of the threshold counts. There a fixed threshold is mirrored about
    `rule.origin_hz`, and any other, or one whose mirror is out of range, is fitted anew. An
    automatic threshold stands still in extinction, omission and degradation.
    """
    free_per_min: Annotated[float, Field(ge=0, le=600)] = 12.0
    """The mean number of free rewards a minute in a degraded block. One that is too soon for the
    gate waits.
    """
    feedback: bool = True
    """If this is `false`, the subject gets no cursor and no tone, except for the cursor that it
    moves by hand.
    """
    stimulation: bool = True
    """If this is `false`, the block has no stimulation."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Values that other keys have during this block, such as
    `{ threshold_hz = 40, reward.pulse_ms = 120 }`. When it ends, the usual values come back. A
    block with its own `target` or `ensemble` also begins with a threshold of its own.
    """

    @model_validator(mode="before")
    @classmethod
    def _label_by_kind(cls, given: Any) -> Any:
        return {"label": given.get("kind", "?"), **given} if isinstance(given, dict) else given

    @field_validator("set")
    @classmethod
    def _nest(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A dotted key means the same in quotes as without."""
        return put({}, dict(flatten(given)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "rest" and self.trials:
            raise ValueError("a rest block has no trials; end it with duration_s")
        if self.kind != "bmi" and self.contingency != "normal":
            raise ValueError("only a bmi block has a contingency; remove it")
        return self

    @property
    def own_values(self) -> dict[str, Any]:
        """What `set` gives, by dotted key."""
        return dict(flatten(self.set))

    @property
    def has_own_target(self) -> bool:
        return not self.own_values.keys().isdisjoint(TARGET_KEYS)

    @property
    def pays_for_hits(self) -> bool:
        """Whether a hit earns a reward in this block.

        Where it does not, an automatic threshold must stand still. If it moved to hold the rate of
        hits, it would undo the control.
        """
        return self.kind == "bmi" and self.contingency in ("normal", "reversal")


class Protocol(Section):
    """A whole experiment: its target, threshold, timing, tables and blocks.

    In the file, these keys go above the first `[table]`.
    """

    name: Name
    """What the session calls its protocol. If it is left out, it is the file's name."""
    subject: Name | None = None
    """The animal's name. Its record keeps its fluid and the electrodes that it has been conditioned
    on.
    """
    target: Name = RANDOM_TARGET
    """The unit to condition, such as `"ch71#2"`. With `"random"`, one is drawn when the first BMI
    block starts, as `[draw]` says. An unsorted unit (`#0`) can be named but is never drawn. Noise
    (`#255`) is never a target.
    """
    keep_target: bool = False
    """Take the animal's last target that earned a reward, in place of a random one."""
    threshold_hz: RateHz | Literal["baseline", "auto"] = "auto"
    """The rate that earns a reward. A number fixes it. `"baseline"` fits one value to the block
    before. `"auto"` starts from that value and keeps adjusting it, as `[auto]` says.
    """
    duration_s: Positive | None = None
    """The session ends after this long, whichever block it is in."""
    wait_for_operator: bool = False
    """Begin the first block only when the operator starts it, as with `--wait`."""
    window_ms: Annotated[int, Field(ge=1, le=60_000)] = 400
    """The rate is the count of spikes in this window, divided by its length. The tick at `t` counts
    those in `[t - window_ms, t)`.
    """
    step_ms: Annotated[int, Field(ge=1, le=10_000)] = 100
    """The time from one tick to the next. Ticks fall on whole multiples of it, on the source's
    clock.
    """
    iti_ms: Milliseconds = 1500
    """The interval from the end of one trial to the start of the next."""
    yoke: Annotated[str, Field(min_length=1)] | None = None
    """The folder of another session, for a yoked control. The BMI blocks play that session's
    cursor, trials and rewards, and end with them. Its pauses, outages and manual rewards are left
    out.
    """
    ensemble: EnsembleSettings = EnsembleSettings()
    word: WordSettings = WordSettings()
    custom: CustomSettings = CustomSettings()
    rule: RuleSettings = RuleSettings()
    veto: VetoSettings = VetoSettings()
    tone: ToneSettings = ToneSettings()
    stimulation: StimulationSettings = StimulationSettings()
    reward: RewardSettings = RewardSettings()
    draw: DrawSettings = DrawSettings()
    auto: AutoSettings = AutoSettings()
    observation: ObservationSettings = ObservationSettings()
    movement: MovementSettings = MovementSettings()
    hand: HandSettings = HandSettings()
    acceleration: AccelerationSettings = AccelerationSettings()
    detect: DetectSettings = DetectSettings()
    raw: RawSettings = RawSettings()
    sim: SimSettings = SimSettings()
    blocks: tuple[Block, ...]

    @field_validator("threshold_hz", mode="wrap")
    @classmethod
    def _one_error_for_all_forms(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """Give one message, where pydantic would give one for each member of the union."""
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(
                f'give a rate of up to {MAX_THRESHOLD_HZ} Hz, or "baseline" or "auto"'
            ) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.blocks:
            raise ValueError("there are no blocks; add at least one [[blocks]] table")
        label, uses = Counter(block.label for block in self.blocks).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"{uses} blocks are labelled {label!r}; give each its own label")
        most_per_min = 60_000 / self.shortest_cycle_ms
        if self.has_block("observation") and self.observation.rewards_per_min > most_per_min:
            raise ValueError(
                f"iti_ms leaves room for {most_per_min:.3g} rewards a minute; "
                "lower observation.rewards_per_min"
            )
        return self

    @model_validator(mode="after")
    def _check_measure(self) -> Self:
        kinds = (
            self.target != RANDOM_TARGET,
            self.ensemble.up or self.ensemble.down,
            self.word.units,
            self.custom.units,
        )
        if sum(map(bool, kinds)) > 1:
            raise ValueError(
                'give one of target, ensemble, word and custom; set target to "random"'
            )
        if twice := [name for name, uses in Counter(self.named_units).items() if uses > 1]:
            raise ValueError(f"unit {twice[0]} is named twice; name it once")
        if self.word.units and (
            self.step_ms % self.word.bin_ms or self.window_ms % self.word.bin_ms
        ):
            raise ValueError("word.bin_ms must divide step_ms and window_ms; change it")
        return self

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        rule, hz = self.rule, self.threshold_hz
        if not isinstance(hz, str) and (need := self.threshold_needs(hz, rule.side)):
            raise ValueError(f"threshold_hz is {hz:g}; give {need}")
        contingencies = {block.contingency for block in self.blocks}
        if "omission" in contingencies and rule.limit_ms is None:
            raise ValueError("omission rewards a trial that runs out; add rule.limit_ms")
        if "reversal" in contingencies:
            if rule.side not in ("above", "below"):
                raise ValueError('a reversal needs rule.side to be "above" or "below"')
            other: Side = "above" if rule.side == "below" else "below"
            if not isinstance(hz, str) and self.threshold_needs(2 * rule.origin_hz - hz, other):
                raise ValueError(
                    "a reversal mirrors threshold_hz about rule.origin_hz, which leaves it out of "
                    "reach; set rule.origin_hz to the target's usual rate"
                )
        return self

    @model_validator(mode="after")
    def _check_own_values(self) -> Self:
        for block in self.blocks:
            try:
                own = self.during(block)
            except ValidationError as error:
                where = f"in the set of block {block.label}"
                raise ValueError(explain_invalid(Protocol, error, where, {}).rstrip(".")) from None
            for key in block.own_values:
                if reason := why_not_for_a_block(key):
                    raise ValueError(f"block {block.label} cannot set {key}: {reason}")
            if own.sides != self.sides:
                raise ValueError(f"block {block.label} {self.describe_sides()}")
        return self

    def during(self, block: Block | None) -> "Protocol":
        """The protocol as it is in this block, with the block's own values in place."""
        if block is None or not block.set:
            return self
        tables = put(self.model_dump(exclude={"blocks"}), block.own_values)
        drop_other_size(tables, block.own_values)
        alone = Protocol.model_validate(tables | {"blocks": [block.model_dump(exclude={"set"})]})
        return alone.model_copy(update={"blocks": self.blocks})

    def find_block(self, label: str | None) -> Block | None:
        """The block that runs under this label. A second run of "bmi" is labelled "bmi (2)"."""
        blocks = {block.label: block for block in self.blocks}
        if label in blocks:
            return blocks[label]
        again = _REPEAT.fullmatch(label or "")
        return blocks.get(again[1]) if again else None

    def threshold_needs(self, hz: float, side: Side) -> str | None:
        """None if `hz` can be the threshold for this side; otherwise, in words, what can."""
        if side == "both":
            is_high_enough = hz > self.rule.origin_hz
            lowest = "above rule.origin_hz"
        elif self.ensemble.down or self.custom.units:  # these counts can be negative
            # The 1 Hz of slack is as released, and a stored session's commands are judged by it.
            is_high_enough = hz > -MAX_THRESHOLD_HZ - 1
            lowest = f"from -{MAX_THRESHOLD_HZ}"
        elif side == "below":
            is_high_enough = hz >= 0
            lowest = "from 0"
        else:
            is_high_enough = hz > 0
            lowest = "above 0"
        if is_high_enough and hz <= MAX_THRESHOLD_HZ:
            return None
        return f"a rate {lowest} and up to {MAX_THRESHOLD_HZ} Hz"

    def start_threshold_hz(self, side: Side) -> float:
        """The threshold to begin with when there is no baseline to fit one to.

        It lies `auto.start_hz` from the origin, on the side that counts.
        """
        if side == "below":
            return max(self.rule.origin_hz - self.auto.start_hz, -inf if self.ensemble.down else 0)
        return self.rule.origin_hz + self.auto.start_hz

    @property
    def members(self) -> list[tuple[str, int]]:
        """The conditioned units, each with its sign."""
        up = self.ensemble.up or self.word.units or self.custom.units
        signed = [(name, 1) for name in up] + [(name, -1) for name in self.ensemble.down]
        return signed or [(self.target, 1)]

    @property
    def named_units(self) -> list[str]:
        """The conditioned units that are given by name, and not drawn at random."""
        return [name for name, _ in self.members if name != RANDOM_TARGET]

    @property
    def needed_units(self) -> list[str]:
        """The units that the source must have: those named for the session, or for any block."""
        of_blocks = (self.during(block) for block in self.blocks if block.has_own_target)
        return list(dict.fromkeys(n for each in (self, *of_blocks) for n in each.named_units))

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether it has an ensemble's up units, and its down units. That cannot change."""
        return bool(self.ensemble.up), bool(self.ensemble.down)

    def describe_sides(self) -> str:
        """What a new target must be like, as the end of a sentence such as "Block b ..."."""
        up, down = self.sides
        if not (up or down):
            return "cannot have an ensemble, since the session began without one"
        kinds = "both up and down" if up and down else f"only {'up' if up else 'down'}"
        return f"must have {kinds} units, as the session's ensemble has"

    @property
    def fewer_spikes_can_earn(self) -> bool:
        """Whether lost spikes could look like success, so that a window must wait for losses."""
        downward = any(block.contingency in ("omission", "reversal") for block in self.blocks)
        return (
            downward or self.rule.side != "above" or bool(self.ensemble.down or self.custom.units)
        )

    @property
    def has_one_target(self) -> bool:
        """Whether a single unit is conditioned, and not an ensemble, a word or a function."""
        return not (self.ensemble.up or self.ensemble.down or self.word.units or self.custom.units)

    @property
    def is_summed(self) -> bool:
        """Whether the target's count is just the signed sum of its units' counts."""
        return not (self.word.units or self.custom.units)

    def gives_feedback(self, label: str | None) -> bool:
        """Whether a cursor that the subject does not move by hand is shown in this block."""
        block = self.find_block(label)
        return block is not None and block.feedback and block.kind != "movement"

    def can_reward(self, block: Block) -> bool:
        """Whether anything but the operator can give a reward in this block."""
        if block.kind == "observation":
            return self.observation.rewards_per_min > 0
        return block.kind != "rest" and (block.contingency != "extinction" or bool(self.yoke))

    def has_block(self, kind: BlockKind) -> bool:
        """Whether any block is of this kind."""
        return any(block.kind == kind for block in self.blocks)

    @property
    def step_ns(self) -> int:
        """The time from one tick to the next."""
        return self.step_ms * NS_PER_MS

    @property
    def window_ns(self) -> int:
        """How far back each tick counts spikes."""
        return self.window_ms * NS_PER_MS

    @property
    def iti_ns(self) -> int:
        """The interval between trials."""
        return self.iti_ms * NS_PER_MS

    @property
    def shortest_cycle_ms(self) -> int:
        """The least time from a reward to the first tick of the next trial."""
        return max(self.step_ms, round_up_to_step(self.iti_ns, self.step_ns) // NS_PER_MS)
