"""Cues as lines of text, for another system's recording and for an emulated subject."""

import re
from typing import cast, get_args

from bmiloop.clock import format_seconds
from bmiloop.messages import (
    BlockKind,
    BlockStart,
    Cue,
    Phase,
    PhaseName,
    Reward,
    Setting,
    Stimulation,
    is_cue,
)

_BLOCK = re.compile(rf"bmiloop \S+ block ({'|'.join(get_args(BlockKind))}) (.*)", re.DOTALL)
_PHASE = re.compile(rf"bmiloop \S+ trial (\d{{1,9}}) ({'|'.join(get_args(PhaseName))}) ?([0-7]?)")
_SETTING = re.compile(r"bmiloop \S+ setting (\S+) (\d{1,9}(?:\.\d+)?)")


def format_marker(cue: Cue) -> str:
    """Word a cue, as in 'bmiloop 12.3 trial 5 go 2'. 12.3 is the session's time in seconds."""
    match cue:
        case BlockStart():
            what = f"block {cue.kind} {cue.label}"
        case Phase():
            what = f"trial {cue.trial} {cue.name} {'' if cue.direction is None else cue.direction}"
        case Reward():
            what = f"reward {cue.number} {cue.cause}"
        case Stimulation():
            what = f"{'sham' if cue.sham else 'stimulation'} {cue.number} trial {cue.trial}"
        case Setting():
            what = f"setting {cue.key} {cue.value}"
    return f"bmiloop {format_seconds(cue.time_ns)} {what}".rstrip()


def parse_marker(text: str, now_ns: int) -> BlockStart | Phase | Setting | None:
    """Read back a cue that a subject could see.

    A reward's marker gives None, since only a pulse on the output may reward the subject.
    """
    if block := _BLOCK.fullmatch(text):
        return BlockStart(now_ns, block[2], cast(BlockKind, block[1]))
    if phase := _PHASE.fullmatch(text):
        direction = int(phase[3]) if phase[3] else None
        return Phase(now_ns, int(phase[1]), cast(PhaseName, phase[2]), direction)
    if found := _SETTING.fullmatch(text):
        setting = Setting(now_ns, found[1], found[2], found[2], "operator")
        return setting if is_cue(setting) else None
    return None
