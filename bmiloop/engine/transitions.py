"""The states of a trial, and every way from one to the next.

A trial is in one phase at a time, which the subject sees on the screen. The block's logic only
says what has just happened; these tables say what follows from that: another phase, a loss with
its outcome, or a win.

A win ends the trial as "rewarded" if the gate passes its reward, and as "refused" if not. It ends
as "withheld" if no reward is due, by the block's contingency or by `reward.probability`. With
`reward.delay_ms`, a won BMI trial stays open until its reward is due. Any won trial stays open
while a manual reward keeps its own from passing the gate.

In any phase, a trial can also be cut short: "paused" by the operator, "interrupted" by an outage,
a fault, a restart or a cap, or "block_ended". Each is followed by the phase "interval".
"""

from typing import Final, Literal, TypeAlias

from bmiloop.messages import Outcome, PhaseName, ReachError

Win: TypeAlias = Literal["win"]
WIN: Final = "win"

# The centre-out reach of Engelhard et al. (2019). It begins in "origin".

HandAction = Literal["arrived", "held", "left", "let_go", "timed_out", "lost"]

REACH_PHASES: dict[tuple[PhaseName, HandAction], PhaseName] = {
    ("origin", "arrived"): "hold",  # at the origin, and gripping
    ("hold", "held"): "target",  # the target appears
    ("target", "held"): "go",  # the origin disappears
    ("go", "arrived"): "target_hold",
}
REACH_ENDINGS: dict[PhaseName, dict[HandAction, ReachError | Win]] = {
    "origin": {"timed_out": "no_start", "lost": "hand_lost"},
    "hold": {"left": "left_origin", "let_go": "grip_released", "lost": "hand_lost"},
    "target": {"left": "early_start", "let_go": "grip_released", "lost": "hand_lost"},
    "go": {"timed_out": "too_slow", "let_go": "grip_released", "lost": "hand_lost"},
    "target_hold": {
        "held": WIN,
        "left": "left_target",
        "let_go": "grip_released",
        "lost": "hand_lost",
    },
}

# A trial in which the cursor is not moved by hand has the one phase "go". In an observation or a
# yoked block it ends when the computer says so. In a BMI block, it ends by one of these.

CursorAction = Literal["hit", "wrong_target", "timeout"]

BMI_ENDINGS: dict[CursorAction, Outcome | Win] = {
    "hit": WIN,
    "wrong_target": "wrong_target",
    "timeout": "timeout",
}
OMISSION_ENDINGS: dict[CursorAction, Outcome | Win] = {
    "hit": "omitted",
    "wrong_target": "wrong_target",
    "timeout": WIN,
}

PHASES_THAT_SHOW_THE_TARGET: tuple[PhaseName, ...] = "target", "go", "target_hold"
